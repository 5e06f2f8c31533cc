"""What counts as progress for several objectives: a gain in the Pareto front's hypervolume."""

import math

import numpy as np
from scipy.special import ndtr

from asoc_plugins.core.auto.acquisition import Score, log_expected_improvement
from asoc_plugins.core.auto.goals import Goal
from asoc_plugins.core.auto.models import Models
from asoc_plugins.core.region import Region
from asoc_plugins.core.results import Ranking, is_nondominated
from asoc_plugins.core.support import Floats, Indices
from asoc_plugins.core.surrogate import Posterior

# The reference point of the hypervolume lies this share of the front's extent beyond its ends.
# More favours the ends of the front over its middle.
REFERENCE_MARGIN = 0.3
MAX_FRONT = 64  # Points of a Pareto front that a candidate is measured against. More take longer.
MAX_EXACT = 4  # With more objectives, the exact hypervolume takes exponentially many boxes.
DIRECTIONS = 32  # Random scalarisations that then stand in for the exact hypervolume.
SCATTER = 0.3  # The spread of those directions about the front's points, in log units.


class FrontGoal(Goal):
    """With several objectives, a proposal tries to add to the volume that the front dominates.

    A result's score in a ranking is the number of its Pareto front, from 0.
    """

    is_exact = False

    def centred(self, ranking: Ranking, rng: np.random.Generator) -> Ranking:
        """Put a random point of the Pareto front first, favouring less crowded points."""
        return ranking.led_by(int(rng.random() ** 2 * np.count_nonzero(ranking.scores == 0)))

    def reranked(self, ranking: Ranking, model: Posterior) -> Ranking:
        """The part of the results that the surrogate knows."""
        near = ranking.take(model.window.used)
        return near if np.isfinite(near.scores).sum() > 1 else ranking

    def centres(self, ranking: Ranking) -> Indices:
        front = ranking.order[ranking.scores == 0]
        return front if front.size else ranking.order[:1]

    def gain(self, models: Models, region: Region) -> Score:
        """The log of the volume that a point is expected to add."""
        rivals, objectives = models.rivals(), models.objectives
        front = rivals[is_nondominated(rivals)]
        margin = REFERENCE_MARGIN * np.maximum(np.ptp(front, axis=0), 1)
        kind = NondominatedBoxes if len(objectives) <= MAX_EXACT else Scalarisations
        measure = kind(front, front.max(axis=0) + margin)
        return lambda x: measure.log_expected_gain(
            *np.stack([m.predict(x) for m in objectives], 1)
        )

    def _losses_and_incumbents(
        self, ranking: Ranking, feasible: Indices
    ) -> tuple[Floats, Indices]:
        losses = self._history.all_losses[ranking.order]
        return losses, _thinned(losses, feasible[ranking.scores[feasible] == 0])


def _thinned(losses: Floats, incumbents: Indices) -> Indices:
    """A large Pareto front's points nearest the first result, and its least crowded ones."""
    if len(incumbents) <= MAX_FRONT:
        return incumbents
    ranks = np.argsort(np.argsort(losses[np.r_[0, incumbents]], axis=0), axis=0)
    nearest = incumbents[np.argsort(((ranks[1:] - ranks[0]) ** 2).sum(axis=1))]
    return np.union1d(nearest[: MAX_FRONT // 2], incumbents[: MAX_FRONT // 2])


class NondominatedBoxes:
    """The region below a reference point that a Pareto front does not dominate, as boxes."""

    def __init__(self, front: Floats, reference: Floats) -> None:
        lows, highs = np.full((1, len(reference)), -np.inf), reference[None].copy()
        for point in front[np.argsort(front[:, 0])]:
            is_cut = (point < highs).all(axis=1)
            low, high = lows[is_cut], highs[is_cut]
            pieces = [(lows[~is_cut], highs[~is_cut])]
            for axis, value in enumerate(point):
                below = low[:, axis] < value
                pieces.append((low[below], high[below]))
                pieces[-1][1][:, axis] = value
                low[below, axis] = value
            lows, highs = (np.vstack(corners) for corners in zip(*pieces, strict=True))
        # For each axis, its distinct edges, and each box's lower and upper one among them.
        self._axes = [
            np.unique(edges, return_inverse=True) for edges in np.vstack([lows, highs]).T
        ]

    def log_expected_gain(self, means: Floats, deviations: Floats) -> Floats:
        """The log of the volume that each point is expected to add. Rows are objectives."""
        volumes: Floats | float = 1.0
        for (edges, places), mean, deviation in zip(self._axes, means, deviations, strict=True):
            z = np.maximum((edges[:, None] - mean) / deviation, -35)
            below = deviation * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))
            low, high = np.split(below[places], 2)
            volumes = volumes * (high - low)
        return np.asarray(np.log(np.maximum(np.sum(volumes, axis=0), 1e-300)))


class Scalarisations:
    """The gain in hypervolume along random directions, at a cost linear in the objectives.

    Along a direction from the reference point, a point dominates a length that its weakest
    objective sets. The hypervolume grows with the greatest such length in each direction.
    """

    def __init__(self, front: Floats, reference: Floats) -> None:
        rng = np.random.default_rng(len(front))
        # Directions near the front's points, since in many dimensions most others miss it.
        towards = reference - front[rng.integers(len(front), size=DIRECTIONS)]
        self._directions = towards * np.exp(SCATTER * rng.standard_normal(towards.shape))
        self._reference = reference
        self._longest = ((reference - front)[:, None] / self._directions).min(axis=2).max(axis=0)

    def log_expected_gain(self, means: Floats, deviations: Floats) -> Floats:
        """The log of the length that each point is expected to add. Rows are objectives."""
        lengths = (self._reference - means.T)[:, None] / self._directions
        weakest = lengths.argmin(axis=2)
        spread = np.take_along_axis(deviations.T, weakest, axis=1)
        spread /= self._directions[np.arange(DIRECTIONS), weakest]
        logs = log_expected_improvement(lengths.min(axis=2) - self._longest, spread)
        return np.asarray(np.logaddexp.reduce(logs, axis=1))
