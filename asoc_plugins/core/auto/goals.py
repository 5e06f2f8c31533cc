"""What counts as progress: a lower loss, exact or noisy, or a Pareto front's hypervolume.

The three goals come first, and then the two ways in which `FrontGoal` measures a gain in volume.
"""

import math

import numpy as np
from scipy.special import ndtr

from asoc_plugins.core.auto.acquisition import Score, log_expected_improvement
from asoc_plugins.core.auto.models import Models, Observations
from asoc_plugins.core.region import Region
from asoc_plugins.core.results import History, Ranking, is_nondominated, unscored_violations
from asoc_plugins.core.support import Floats, Indices
from asoc_plugins.core.surrogate import Posterior

# For `FrontGoal`. The reference point lies this share of the front's extent beyond its ends.
# More favours the ends of the front over its middle.
REFERENCE_MARGIN = 0.3
MAX_FRONT = 64  # Points of a Pareto front that a candidate is measured against. More take longer.
MAX_EXACT = 4  # With more objectives, the exact hypervolume takes exponentially many boxes.
DIRECTIONS = 32  # Random directions that then approximate the hypervolume.
SCATTER = 0.3  # The spread of those directions about the front's points, in log units.


class Goal:
    """What a proposal tries to beat: the least loss that was told.

    `NoisyGoal` and `FrontGoal` set other goals.
    """

    is_exact = True  # Whether the told losses alone say which point is best.
    # A kernel that is fitted to few results is too sure of itself, so while a run explores, its
    # deviations are enlarged by up to this share.
    optimism = 0.8

    def __init__(self, history: History) -> None:
        self._history = history

    def centred(self, ranking: Ranking, rng: np.random.Generator) -> Ranking:
        """The ranking, reordered to start with the result that the models are centred on."""
        return ranking

    def observations(self, ranking: Ranking) -> Observations:
        history, (order, scores) = self._history, ranking
        feasible = np.flatnonzero(np.isfinite(scores) & history.is_feasible(order))
        losses, incumbents = self._losses_and_incumbents(ranking, feasible)
        coordinates, ages = history.coordinates(order, margin=1), len(history) - order
        return Observations(coordinates, losses, history.constraints[order], ages, incumbents)

    def reranked(self, ranking: Ranking, model: Posterior) -> Ranking:
        """The results to take the pool from, in the light of the fitted surrogate."""
        return ranking

    def centres(self, ranking: Ranking) -> Indices:
        """The positions of the results that candidates are drawn about.

        They are the best one, and the infeasible ones that no other result beats in both loss and
        violation. A better feasible basin often lies beside one of those.
        """
        order, scores = ranking.take(np.flatnonzero(np.isfinite(ranking.scores)))
        if not (violations := self._history.violations(order)).any():
            return order[:1]
        is_promising = is_nondominated(np.column_stack([scores, violations])) & (violations > 0)
        return np.append(order[0], order[1:][is_promising[1:]])

    def gain(self, models: Models, region: Region) -> Score:
        """The log of the expected improvement."""
        model, to_beat = models.objectives[0], float(models.rivals().min())
        optimism = 1 + self.optimism * models.exploration
        # Fixed values may keep the candidates far from the best point. Improvement on a value
        # below all their predictions would then reward uncertainty alone.
        if region.has_fixed_values:
            reachable = region.snapped(np.nan_to_num(models.observations.coordinates))[1]
            if (least := float(model.predict(reachable)[0].min())) > to_beat:
                to_beat, optimism = least, 1

        def gain(coordinates: Floats) -> Floats:
            mean, deviation = model.predict(coordinates)
            logs = log_expected_improvement(to_beat - mean, optimism * deviation)
            return logs + self._log_discount(model, deviation)

        return gain

    def _losses_and_incumbents(
        self, ranking: Ranking, feasible: Indices
    ) -> tuple[Floats, Indices]:
        losses = ranking.scores
        if self._history.constraints.size:  # `rank` gives a score to a violation without a loss.
            losses = np.where(unscored_violations(self._history, ranking.order), np.nan, losses)
        return losses[:, None], feasible[:1]

    def _log_discount(self, model: Posterior, deviation: Floats) -> Floats | float:
        return 0.0


class NoisyGoal(Goal):
    """Under noise or a slow drift a told loss misleads, so the least prediction is to be beaten.

    The models are centred on the `favourite`, the result that the previous proposal rated best.
    """

    is_exact = False
    optimism = 0.0  # Noise makes a model unsure enough as it is.

    def __init__(self, history: History, favourite: int | None) -> None:
        self._history, self._favourite = history, favourite

    def centred(self, ranking: Ranking, rng: np.random.Generator) -> Ranking:
        return ranking.led_by(int((ranking.order == self._favourite).argmax()))

    def reranked(self, ranking: Ranking, model: Posterior) -> Ranking:
        predicted = np.full(len(ranking.order), np.inf)
        predicted[model.window.used] = model.mean(model.window.coordinates)
        violations = self._history.violations(ranking.order)
        return ranking.take(np.lexsort((predicted, violations, ~np.isfinite(ranking.scores))))

    def _losses_and_incumbents(
        self, ranking: Ranking, feasible: Indices
    ) -> tuple[Floats, Indices]:
        return super()._losses_and_incumbents(ranking, feasible)[0], feasible

    def _log_discount(self, model: Posterior, deviation: Floats) -> Floats | float:
        """The log of augmented expected improvement's discount.

        An evaluation teaches little where the model's standard deviation is below the noise.
        """
        if not model.kernel.is_declared_noisy:
            return 0.0
        discount = 1 - model.noise / np.hypot(model.noise, deviation)
        return np.asarray(np.log(np.maximum(discount, 1e-12)))


class FrontGoal(Goal):
    """With several objectives, a proposal tries to add to the volume that the front dominates.

    A result's score in a ranking is the number of its Pareto front, from 0.
    """

    is_exact = False

    def centred(self, ranking: Ranking, rng: np.random.Generator) -> Ranking:
        """Put a random point of the Pareto front first, favouring less crowded points."""
        return ranking.led_by(int(rng.random() ** 2 * np.count_nonzero(ranking.scores == 0)))

    def reranked(self, ranking: Ranking, model: Posterior) -> Ranking:
        """Only the results in the surrogate's window, if at least two of them succeeded."""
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

        def gain(coordinates: Floats) -> Floats:
            means, deviations = np.stack([model.predict(coordinates) for model in objectives], 1)
            return measure.log_expected_gain(means, deviations)

        return gain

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
            lows, highs = (np.vstack(each) for each in zip(*pieces, strict=True))
        # For each axis, its distinct edges, and each box's lower and upper one among them.
        corners = np.vstack([lows, highs])
        self._axes = [np.unique(edges, return_inverse=True) for edges in corners.T]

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
