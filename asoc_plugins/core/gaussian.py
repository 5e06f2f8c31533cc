"""The pair Gaussian: the paper's model of ordered pairs, in O(N d²) with no pair built.

Equation numbers are those of Jayanta Basak's paper on ASOC; docs/algorithm.md cites it.
"""

from typing import NamedTuple

import numpy as np

from asoc_plugins.core.arrays import Floats
from asoc_plugins.core.space import Space

UNIFORM_VARIANCE = 1 / 12
SHRINKAGE = 0.1  # Pull of a covariance to its diagonal: stability against correlation.


class Gaussian(NamedTuple):
    mean: Floats
    covariance: Floats

    @classmethod
    def of_cube(cls, dimension: int) -> "Gaussian":
        """The mean and covariance of uniform draws, which is all that is known at the start."""
        return cls(np.full(dimension, 0.5), UNIFORM_VARIANCE * np.eye(dimension))

    def shrunk(self) -> "Gaussian":
        """With weaker correlations, so that few points cannot confine the draws to a plane."""
        diagonal = np.diag(self.covariance.diagonal())
        return Gaussian(self.mean, (1 - SHRINKAGE) * self.covariance + SHRINKAGE * diagonal)

    def root(self) -> Floats:
        """R with RᵀR = covariance, so that normal rows times R are deviations from the mean."""
        spread, correlation = _standardise(self.covariance)
        try:
            factor = np.linalg.cholesky(correlation)
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(correlation)
            factor = vectors * np.sqrt(np.maximum(values, 0))
        return np.asarray(factor.T * spread)


def _standardise(covariance: Floats) -> tuple[Floats, Floats]:
    """Spreads and correlations: axes of very different size would defeat a factorisation."""
    spread = np.sqrt(np.maximum(covariance.diagonal(), 0))
    divisor = np.where(spread > 0, spread, 1)
    correlation = np.clip(covariance / divisor / divisor[:, None], -1, 1)
    np.fill_diagonal(correlation, 1)
    return spread, correlation


def first_slot_weights(size: int) -> Floats:
    """Each point's share of the pairs' first slots. Reversed, its share of the second slots."""
    return np.arange(size - 1.0, -1, -1) / (size * (size - 1) / 2)


def pair_gaussian(pool: Floats, *, conditional: bool) -> Gaussian:
    """Fit the pairs (better, worse) of a pool of two or more points, sorted best first.

    Returns the Gaussian of the first slot, or with `conditional` that of a point which would
    stand first in a pair with the best one.
    """
    size = len(pool)
    offsets = pool - pool[0]  # Keeps the precision when the pool has converged.
    first = first_slot_weights(size)
    mean_1 = first @ offsets  # Equation 7.
    a = offsets - mean_1
    sigma_11 = (a.T * first) @ a  # Equation 8.
    if not conditional:
        return Gaussian(pool[0] + mean_1, sigma_11)
    second = first[::-1]
    mean_2 = second @ offsets
    b = offsets - mean_2
    sigma_22 = (b.T * second) @ b
    sigma_12 = (np.cumsum(a, axis=0) - a).T @ b / (size * (size - 1) / 2)
    spread, correlation = _standardise(sigma_22)
    divisor = np.where(spread > 0, spread, np.inf)
    gain = (sigma_12 / divisor) @ np.linalg.pinv(correlation, 1e-12, hermitian=True) / divisor
    mean = pool[0] + mean_1 - gain @ mean_2  # Equation 9, with the best point at the origin.
    covariance = sigma_11 - gain @ sigma_12.T  # Equation 10.
    return Gaussian(mean, (covariance + covariance.T) / 2)


def fit_numbers(pool: Floats, *, conditional: bool) -> Gaussian:
    """The pair Gaussian of numbers that may be inactive (NaN) in some of the pool.

    An inactive entry stands at the mean of the active ones, and the variance that this hides
    is put back. A number that fewer than two points use keeps the spread of the whole range.
    """
    inactive = np.isnan(pool)
    if not inactive.any():
        return pair_gaussian(pool, conditional=conditional)
    used = (~inactive).sum(axis=0)
    centre = np.where(used > 0, np.nansum(pool, axis=0) / np.maximum(used, 1), 0.5)
    variance = np.nansum((pool - centre) ** 2, axis=0) / np.maximum(used - 1, 1)
    hidden = np.where(used < 2, UNIFORM_VARIANCE, variance * inactive.mean(axis=0))
    mean, covariance = pair_gaussian(np.where(inactive, centre, pool), conditional=conditional)
    return Gaussian(mean, covariance + np.diag(hidden))


def draw_choices(space: Space, pool: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draw each choice by its frequency in the first slot, plus one count for every option."""
    counts = len(pool) * first_slot_weights(len(pool))
    drawn = rng.random((count, len(space.choices)))
    for index, column in enumerate(space.choices):
        active = ~np.isnan(pool[:, column])
        options = pool[active, column].astype(np.intp)
        totals = np.cumsum(1 + np.bincount(options, counts[active], int(space.high[column]) + 1))
        drawn[:, index] = np.searchsorted(totals, drawn[:, index] * totals[-1])
    return drawn
