"""A pair Gaussian that is carried from generation to generation, with its spread under control.

The distribution multiplier and the anticipated mean shift follow Bosman's AMaLGaM.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from asoc_plugins.core.pairs.gaussian import (
    MAX_FULL,
    UNIFORM_VARIANCE,
    Gaussian,
    first_slot_weights,
    pair_gaussian,
)
from asoc_plugins.core.results import rank_correlation
from asoc_plugins.core.saving import Record, pack, unpack, unpack_between, unpack_count
from asoc_plugins.core.space import FARTHEST
from asoc_plugins.core.support import Floats

RATE = 0.55  # Scales how fast the covariance follows the pool. A higher rate risks collapse.
# A `hasty` update scales the covariance by the pool's relative variance to this power, if that
# shrinks it. A higher power risks collapse.
HASTE = 0.7
NARROWING = 0.9  # The variance's factor for one generation without an improvement.
SHIFT = 2.0  # Shifted draws lie this many of the mean's recent moves ahead.
PATIENCE = 5  # The Gaussian narrows after at least this many generations without progress.
STRIDE = 0.6  # If the mean moves more than this share of a typical draw, all axes widen alike.
CATCH_UP = 3.0  # The variance's factor when the objective moves faster than the draws reach.
# The cap on the covariance's learning rate under noise, where a pool is largely chance.
NOISY_RATE = 0.15
MIN_CORRELATION = 0.4  # With noise, widen until loss and distance correlate this much by rank.
WIDEST = 1e200  # The limit on a variance, which on an endless slope would overflow.


@dataclass(frozen=True)
class AdaptiveGaussian:
    """Draws have this `mean` and `multiplier` times this `covariance`, which may be diagonal."""

    mean: Floats
    covariance: Floats
    path: Floats  # The mean's recent moves, smoothed.
    multiplier: float = 1.0
    idle: int = 0  # Generations since the last improvement.

    @classmethod
    def about(cls, pool: Floats, variance: Floats, drawn: int) -> "AdaptiveGaussian":
        """Start from the best of `drawn` points, which were spread with that `variance`."""
        pool = np.where(np.isnan(pool), 0.5, pool)
        mean = first_slot_weights(len(pool)) @ pool
        kept = 1 - _rate(drawn // 2, len(mean))
        variance = kept * variance + (1 - kept) * (pool - mean).var(axis=0)
        return cls(mean, np.diag(variance) if len(mean) <= MAX_FULL else variance, 0 * mean)

    @property
    def gaussian(self) -> Gaussian:
        return Gaussian(self.mean, self.multiplier * self.covariance)

    def patience(self, size: int) -> int:
        """Idle generations before the spread may narrow below that of a pool of that size."""
        return PATIENCE + 10 * len(self.mean) // size

    @cached_property
    def root(self) -> Floats:
        return self.gaussian.root()

    def mean_shift(self) -> Floats:
        return SHIFT * self.multiplier * self.path

    def updated(
        self, pool: Floats, improved: int, *, noisy: bool, hasty: bool
    ) -> "AdaptiveGaussian":
        """Learn from a sorted pool, of which the first `improved` beat the last best point.

        The covariance has many entries, and must follow the pools slowly. Its overall size is one
        number, which a single pool can tell. So if `hasty`, that shrinks much faster.
        """
        size, dimension = pool.shape
        covariance, inactive = self.covariance, np.isnan(pool)
        is_partial = inactive.any()
        pool = np.where(inactive, self.mean, pool) if is_partial else pool
        full = covariance.ndim == 2
        ridge = covariance * (self.multiplier * (dimension if full else 1) / size)
        target = pair_gaussian(pool, conditional=True, full=full, ridge=ridge)
        if is_partial:  # An inactive number keeps the mean and the variance that it had.
            shares = first_slot_weights(size) @ inactive
            target = target.widened(shares * Gaussian(self.mean, covariance).variances)
        mean, move = target.mean, target.mean - self.mean
        rate = min(_rate(size, dimension), NOISY_RATE if noisy else 1)
        stride = self._whitened(move)
        # On a long slope, stretching along the moves alone would make the covariance degenerate.
        excess = min(max(stride @ stride / (STRIDE**2 * (dimension + 2)), 1), 100)
        covariance, rate = covariance * excess, rate / excess**2
        covariance = (1 - rate) * covariance + rate * target.stretched(move).covariance
        if hasty and dimension and not is_partial:
            squares = (self._whitened((pool - self.mean).T).clip(-1e50, 1e50) ** 2).sum(axis=0)
            relative_size = self.multiplier * (first_slot_weights(size) @ squares) / dimension
            covariance = covariance * min(relative_size, 1) ** HASTE
        smoothing = 1 - math.exp(-1.2 * size**0.31 / max(dimension, 1) ** 0.5)
        path = self.path + smoothing * (move - self.path)
        multiplier = self._next_multiplier(pool[:improved], size)
        if multiplier * covariance.max(initial=0) > WIDEST:
            multiplier, covariance = self.multiplier, self.covariance
        idle = 0 if improved else self.idle + 1
        return AdaptiveGaussian(mean, covariance, path, multiplier, idle)

    def refreshed(self, *, is_outpaced: bool) -> "AdaptiveGaussian":
        """After the objective has changed: forget the idle generations, and widen if outpaced."""
        return self._widened(CATCH_UP if is_outpaced else 1)

    def above_noise(self, ranked: Floats) -> "AdaptiveGaussian":
        """A copy that is widened if distance from the mean correlates too little with rank.

        `ranked` has the points, best first. Where noise decides the ranks, the pool shrinks by
        chance, and without widening it would converge to an arbitrary point.
        """
        offsets = np.where(np.isnan(ranked), 0, ranked - self.mean)
        squares = (offsets**2 / np.maximum(self.gaussian.variances, 1e-300)).sum(axis=1)
        shortfall = max(MIN_CORRELATION - rank_correlation(squares), 0)
        return self._widened(math.exp(shortfall / 2))

    def _widened(self, factor: float) -> "AdaptiveGaussian":
        has_room = self.covariance.max(initial=0) < UNIFORM_VARIANCE
        covariance = self.covariance * (factor if has_room else 1)
        return replace(self, covariance=covariance, multiplier=max(self.multiplier, 1), idle=0)

    def state(self) -> Record:
        arrays = {name: pack(getattr(self, name)) for name in ("mean", "covariance", "path")}
        return {**arrays, "boost": self.multiplier, "idle": self.idle}

    @classmethod
    def from_state(cls, state: Record, dimension: int) -> "AdaptiveGaussian":
        shape = (dimension, dimension) if dimension <= MAX_FULL else (dimension,)
        model = cls(
            unpack_between(state["mean"], -2 * FARTHEST, 2 * FARTHEST, dimension),
            unpack(state["covariance"], *shape),
            unpack_between(state["path"], -2 * FARTHEST, 2 * FARTHEST, dimension),
            float(unpack_between(state["boost"], 0, np.inf)),
            unpack_count(state["idle"]),
        )
        variances = Gaussian(model.mean, model.covariance).variances
        largest = float(np.abs(model.covariance).max(initial=0))
        is_covariance = variances.min(initial=0) >= 0 and largest <= 2 * variances.max(initial=0)
        if not is_covariance or largest * model.multiplier > 100 * WIDEST:
            raise ValueError("the model's covariance is negative or too large")
        return model

    def _next_multiplier(self, improvements: Floats, size: int) -> float:
        """Widen when improvements lie over one deviation out, and narrow when there are none."""
        if not improvements.size:
            narrowed = self.multiplier * NARROWING
            return narrowed if self.idle >= self.patience(size) else max(narrowed, 1)
        offset = improvements.sum(axis=0) / len(improvements) - self.mean
        is_far = np.abs(self._whitened(offset)).max() > 1
        return max(self.multiplier, 1) / (NARROWING if is_far else 1)

    def _whitened(self, offset: Floats) -> Floats:
        """An offset, or a column of them for each point, in standard deviations of the draws."""
        if self.root.ndim == 1:
            return (offset.T / np.where(self.root > 0, self.root, np.inf)).T
        return np.asarray(lapack.dtrtrs(self.root, offset, trans=1)[0]) if offset.size else offset


def _rate(size: int, dimension: int) -> float:
    """How far one pool of that size moves the covariance. A diagonal has less to learn."""
    unknowns = max(dimension, 1) ** (1.6 if dimension <= MAX_FULL else 0.8)
    return 1 - math.exp(-RATE * size**1.2 / unknowns)
