"""Expected improvement in hypervolume, for several objectives."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from asoc_plugins.core.auto.acquisition import Term, log_expected_improvement
from asoc_plugins.core.results import is_nondominated
from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate import Posterior

# The reference point of the hypervolume lies this share of the front's extent beyond its ends.
# More favours the ends of the front over its middle.
REFERENCE_MARGIN = 0.3
MAX_EXACT = 4  # With more objectives, the exact hypervolume takes exponentially many boxes.
DIRECTIONS = 32  # Random scalarisations that then stand in for the exact hypervolume.
SCATTER = 0.3  # The spread of those directions about the front's points, in log units.


def hypervolume_improvement(models: Sequence[Posterior], rivals: Floats) -> Term:
    """The log of the volume that a point is expected to add. `rivals` are rows of targets."""
    front = rivals[is_nondominated(rivals)]
    margin = REFERENCE_MARGIN * np.maximum(np.ptp(front, axis=0), 1)
    kind = NondominatedBoxes if len(models) <= MAX_EXACT else Scalarisations
    measure = kind(front, front.max(axis=0) + margin)

    def term(coordinates: Floats) -> Floats:
        return measure.log_expected_gain(*np.stack([m.predict(coordinates) for m in models], 1))

    return term


class NondominatedBoxes:
    """What lies below a reference point and no point of a front dominates, cut into boxes."""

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
