"""The acquisition function: expected improvement, times the probability of being feasible."""

import math

import numpy as np
from scipy.special import erfcx, log_ndtr

from asoc_plugins.core.results import NondominatedBoxes, is_nondominated
from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate.local_model import LocalModel

RULED_OUT = 1e30  # A penalty that puts a candidate behind all others, whatever they promise.
RISKY = 1e6  # The same for one near a failure, but small enough to keep their order.
# The reference point of the hypervolume lies this share of the front's extent beyond its ends.
# More favours the ends of the front over its middle.
REFERENCE_MARGIN = 0.3
# A kernel that is fitted to few results is too sure of itself, so its deviations are multiplied by
# a factor, which falls between two numbers of results. It falls sooner and further for a proposal
# that `exploits` the present basin. A search that starts from a sensible point has less to gain
# far away. It is not `optimistic`, and its factor is at most one.
OPTIMISM = {False: ((15, 100), (1.7, 1.0)), True: ((20, 55), (1.7, 0.6))}
MAX_EXACT = 4  # With more objectives, the exact hypervolume takes exponentially many boxes.
DIRECTIONS = 32  # Random scalarisations that stand in for it: accuracy against time.
SCATTER = 0.3  # Their spread about the directions of the front's points, in log units.


def log_expected_improvement(gain: Floats, deviation: Floats) -> Floats:
    """log E[max(X, 0)] for a normal X of mean `gain`, accurate far into the lower tail."""
    z = gain / deviation
    below = np.minimum(np.abs(z), 1e4)
    logs: Floats = np.log1p(-below * math.sqrt(math.pi / 2) * erfcx(below / math.sqrt(2)))
    logs -= (z**2 + math.log(2 * math.pi)) / 2
    above = z > 0  # With h(z) for a deviation of one, h(z) = z + h(-z).
    logs[above] = np.log(z[above] + np.exp(logs[above]))
    return logs + np.log(deviation)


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
        """For each point, given a row for each objective."""
        lengths = (self._reference - means.T)[:, None] / self._directions
        weakest = lengths.argmin(axis=2)
        spread = np.take_along_axis(deviations.T, weakest, axis=1)
        spread /= self._directions[np.arange(DIRECTIONS), weakest]
        logs = log_expected_improvement(lengths.min(axis=2) - self._longest, spread)
        return np.asarray(np.logaddexp.reduce(logs, axis=1))


class Acquisition:
    """Scores candidates against the incumbents and what is expected of the pending points.

    With several objectives the improvement is in hypervolume. Until a result is feasible, only
    the probability of being feasible counts. A candidate must lie `safety` standard deviations
    inside each constraint. If it `smooths`, an incumbent counts at its predicted value.
    """

    def __init__(
        self,
        objectives: list[LocalModel],
        constraints: list[LocalModel],
        incumbents: Floats,
        *,
        safety: float,
        smooths: bool,
        noisy: bool,
        exploits: bool,
        optimistic: bool,
    ) -> None:
        self._objectives, self._constraints = objectives, constraints
        self._safety, self._is_noisy = safety, noisy
        results = len(objectives[0].targets)
        optimism = 1 if noisy else np.interp(results, *OPTIMISM[exploits])
        self._optimism = optimism if optimistic else min(optimism, 1)
        pending = np.array([model.pending_targets for model in objectives])
        for model in constraints:
            pending[:, model.pending_targets > model.thresholds] = np.nan
        told = [m.predict(incumbents)[0] if smooths else m.thresholds for m in objectives]
        rivals = np.hstack([told, pending[:, ~np.isnan(pending[0])]]).T
        self._to_beat: float | NondominatedBoxes | Scalarisations | None = None
        if len(incumbents) and len(objectives) == 1:
            self._to_beat = float(rivals.min())
        elif len(incumbents):
            front = rivals[is_nondominated(rivals)]
            margin = REFERENCE_MARGIN * np.maximum(np.ptp(front, axis=0), 1)
            kind = NondominatedBoxes if len(objectives) <= MAX_EXACT else Scalarisations
            self._to_beat = kind(front, front.max(axis=0) + margin)

    def aim_at(self, target: float) -> None:
        """Improvement on a value far below all predictions would reward uncertainty alone."""
        if isinstance(self._to_beat, float) and target > self._to_beat:
            self._to_beat, self._optimism = target, 1

    def __call__(self, coordinates: Floats) -> Floats:
        """The logarithm of its value at each point."""
        scores, to_beat = self._log_feasibility(coordinates), self._to_beat
        if to_beat is None:
            return scores
        if not isinstance(to_beat, float):
            predictions = np.stack([m.predict(coordinates) for m in self._objectives], axis=1)
            return scores + to_beat.log_expected_gain(*predictions)
        mean, deviation = self._objectives[0].predict(coordinates)
        if self._is_noisy:
            # Augmented expected improvement: one more result teaches little where the model's
            # uncertainty is already below the noise.
            noise = self._objectives[0].noise
            scores += np.log(np.maximum(1 - noise / np.hypot(noise, deviation), 1e-12))
        return scores + log_expected_improvement(to_beat - mean, self._optimism * deviation)

    def _log_feasibility(self, coordinates: Floats) -> Floats:
        scores: Floats = np.where(self._objectives[0].is_risky(coordinates), -RISKY, 0.0)
        for model in self._constraints:
            mean, deviation = model.predict(coordinates)
            inside = (model.thresholds - mean) / np.hypot(deviation, model.noise)
            scores += log_ndtr(inside) - RULED_OUT * np.maximum(self._safety - inside, 0)
        return scores
