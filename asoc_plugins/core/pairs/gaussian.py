"""The pair Gaussian: the paper's model of ordered pairs, in O(N d²) with no pair built.

Equation numbers are those of Jayanta Basak's paper on ASOC; docs/algorithm.md cites it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from asoc_plugins.core.support import Floats

UNIFORM_VARIANCE = 1 / 12
MAX_FULL = 50  # With more numbers a covariance is diagonal: correlations take too long to learn.
SHRINKAGE = 0.1  # The share by which correlations are weakened, to keep a covariance stable.


class Gaussian(NamedTuple):
    """A normal distribution. A diagonal covariance may be held as a vector."""

    mean: Floats
    covariance: Floats

    @classmethod
    def of_cube(cls, dimension: int) -> "Gaussian":
        """The mean and covariance of uniform draws, which is all that is known at the start."""
        return cls(np.full(dimension, 0.5), np.full(dimension, UNIFORM_VARIANCE))

    @property
    def variances(self) -> Floats:
        return self.covariance if self.covariance.ndim == 1 else self.covariance.diagonal()

    def widened(self, variances: Floats) -> "Gaussian":
        extra = variances if self.covariance.ndim == 1 else np.diag(variances)
        return Gaussian(self.mean, self.covariance + extra)

    def stretched(self, direction: Floats) -> "Gaussian":
        is_full = self.covariance.ndim == 2
        extra = direction[:, None] * direction if is_full else direction**2
        return Gaussian(self.mean, self.covariance + extra)

    def shrunk(self) -> "Gaussian":
        """A copy with weaker correlations, so that few points cannot confine draws to a plane."""
        if self.covariance.ndim == 1:
            return self
        diagonal = np.diag(self.covariance.diagonal())
        return Gaussian(self.mean, (1 - SHRINKAGE) * self.covariance + SHRINKAGE * diagonal)

    def root(self) -> Floats:
        """The upper triangular R with RᵀR = covariance, or a diagonal's square roots."""
        if self.covariance.ndim == 1 or not self.covariance.size:
            return np.sqrt(np.maximum(self.covariance, 0))
        factor, failed = lapack.dpotrf(self.covariance)
        if not failed:
            return np.asarray(factor)
        spread, correlation = _standardise(self.covariance)
        values, vectors = np.linalg.eigh(correlation)
        factor = np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0))).T, mode="r")
        return np.asarray(factor * spread)


def deviations(normal: Floats, root: Floats) -> Floats:
    return normal @ root if root.ndim == 2 else normal * root


def _standardise(covariance: Floats) -> tuple[Floats, Floats]:
    """Spreads and correlations: axes of very different size would defeat a factorisation."""
    spread = np.sqrt(np.maximum(covariance.diagonal(), 0))
    divisor = np.where(spread > 0, spread, 1)
    correlation = np.clip(covariance / divisor / divisor[:, None], -1, 1)
    np.fill_diagonal(correlation, 1)
    return spread, correlation


@lru_cache(maxsize=256)
def first_slot_weights(size: int) -> Floats:
    """Each point's share of the pairs' first slots. Reversed, its share of the second slots."""
    weights = np.arange(size - 1.0, -1, -1) / (size * (size - 1) / 2)
    weights.flags.writeable = False
    return weights


def pair_gaussian(
    pool: Floats, *, conditional: bool, full: bool = True, ridge: Floats | None = None
) -> Gaussian:
    """Fit the pairs (better, worse) of a pool of two or more points, sorted best first.

    Returns the Gaussian of the first slot, or with `conditional` that of a point which would
    stand first in a pair with the best one. Unless `full`, each axis is fitted by itself.
    A `ridge` is added to the second slot's covariance, for a pool too small to determine it.
    """

    def products(left: Floats, right: Floats) -> Floats:
        return left.T @ right if full else np.einsum("ij,ij->j", left, right)

    size = len(pool)
    offsets = pool - pool[0]  # Keeps the precision when the pool has converged.
    first = first_slot_weights(size)
    mean_1 = first @ offsets  # Equation 7.
    a = offsets - mean_1
    sigma_11 = products(a * first[:, None], a)  # Equation 8.
    if not conditional or not pool.size:
        return Gaussian(pool[0] + mean_1, sigma_11)
    second = first[::-1]
    mean_2 = second @ offsets
    b = offsets - mean_2
    sigma_22 = products(b * second[:, None], b)
    sigma_12 = products(a.cumsum(axis=0) - a, b) / (size * (size - 1) / 2)
    gain = _gain(sigma_12, sigma_22, ridge)
    if not full:
        return Gaussian(pool[0] + mean_1 - gain * mean_2, sigma_11 - gain * sigma_12)
    mean = pool[0] + mean_1 - gain @ mean_2  # Equation 9, with the best point at the origin.
    covariance = sigma_11 - gain @ sigma_12.T  # Equation 10.
    return Gaussian(mean, (covariance + covariance.T) / 2)


def _gain(sigma_12: Floats, sigma_22: Floats, ridge: Floats | None) -> Floats:
    """Σ₁₂ Σ₂₂⁻¹, with jitter added to the diagonal of Σ₂₂ in case it is singular."""
    if ridge is not None:
        sigma_22 = sigma_22 + ridge
    if sigma_22.ndim == 1:
        return sigma_12 / np.where(sigma_22 > 0, sigma_22, np.inf)
    jitter = 1e-12 * sigma_22.diagonal() + 1e-300
    _, solution, failed = lapack.dposv(sigma_22 + np.diag(jitter), sigma_12.T)
    return 0 * sigma_12 if failed else np.asarray(solution.T)


def fit_numbers(pool: Floats, *, conditional: bool, max_full: float = MAX_FULL) -> Gaussian:
    """The pair Gaussian of numbers that may be inactive (NaN) in some of the pool.

    An inactive entry stands at the mean of the active ones, and the variance that this hides
    is put back. A number that fewer than two points use keeps the spread of the whole range.
    With more than `max_full` numbers, the covariance is diagonal.
    """
    if len(pool) < 2:
        return Gaussian.of_cube(pool.shape[1])
    inactive, full = np.isnan(pool), pool.shape[1] <= max_full
    if not inactive.any():
        return pair_gaussian(pool, conditional=conditional, full=full)
    used = (~inactive).sum(axis=0)
    centre = np.where(used > 0, np.nansum(pool, axis=0) / np.maximum(used, 1), 0.5)
    variance = np.nansum((pool - centre) ** 2, axis=0) / np.maximum(used - 1, 1)
    hidden = np.where(used < 2, UNIFORM_VARIANCE, variance * inactive.mean(axis=0))
    filled = np.where(inactive, centre, pool)
    return pair_gaussian(filled, conditional=conditional, full=full).widened(hidden)
