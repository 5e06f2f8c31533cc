"""The minimum of a quadratic fitted near the best point, which finishes a smooth basin quickly."""

from functools import cache

import numpy as np
from scipy.linalg import lapack

from asoc_plugins.core.results import rank_correlation
from asoc_plugins.core.support import Floats, Indices
from asoc_plugins.core.surrogate import Posterior

# Beyond so many numbers, the terms that couple them would far outnumber the points.
MAX_COUPLED = 14
RIDGE = 1e-5  # Shrinks the terms that the points do not determine, which favours a round bowl.
SPARE = 1.3  # The fit counts as well determined with more than this many points per term.
AGREEMENT = 0.7  # The rank correlation with which it must predict points that are left out.
FINEST, REACH = 1e-7, 1.5  # The shortest and the longest step, in the points' median distance.
DAMPINGS = np.r_[0, np.geomspace(1e-8, 1e3, 34)]  # Tried in turn, as shares of the curvature.


def quadratic_minimum(model: Posterior) -> Floats | None:
    """The numbers' coordinates at the minimum of a quadratic, if one fits the model's window."""
    window, kernel = model.window, model.kernel
    choices, values = window.inputs.choices, window.values
    alike = np.flatnonzero((choices == choices[0]).all(axis=1) & np.isfinite(values))
    alike = alike[np.argsort(values[alike], kind="stable")]
    if not alike.size or alike[0] != 0 or not len(kernel.transform):
        return None
    step = _newton_step(kernel.apply(window.inputs.offsets[alike]), values[alike])
    return None if step is None else window.encoder.numbers_at(kernel.undo(step))


def _newton_step(offsets: Floats, losses: Floats) -> Floats | None:
    """The step from the best point to a fitted quadratic's minimum, or None if it fits badly.

    The offsets are from the best point, sorted by loss, in units in which the basin is about
    round. With fewer points than terms, the fit is the roundest quadratic through them.
    """
    count, dimension = offsets.shape
    gaps = losses / 2 - losses[0] / 2
    size = np.sqrt(np.sort(np.einsum("ij,ij->i", offsets, offsets))[count // 2])
    if count < dimension + 6 or not size > 0 or not gaps[count // 2] > gaps[-1] * 1e-100:
        return None
    z, gaps = offsets / size, gaps / gaps[count // 2]
    i, j = _pairs(dimension)
    terms = np.column_stack([np.ones(count), z, (z * z).sum(axis=1), z[:, i] * z[:, j]])
    weights = 1 / (1 + gaps)
    ridge = np.r_[np.full(dimension + 2, RIDGE**2), np.full(len(i), RIDGE)]
    fit = _least_squares(terms * weights[:, None], gaps * weights, ridge)
    if fit is None:
        return None
    coefficients, errors = fit
    if rank_correlation((gaps - errors / weights)[: max(count // 2, 8)]) < AGREEMENT:
        return None
    curvature = np.eye(dimension) * coefficients[dimension + 1]
    curvature[i, j] += coefficients[dimension + 2 :]
    curvatures, axes = np.linalg.eigh(curvature + curvature.T)
    # The least damping that leaves a minimum within reach.
    damped = curvatures + DAMPINGS[:, None] * np.abs(curvatures).max() - min(curvatures[0], 0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        steps = -(coefficients[1 : dimension + 1] @ axes) / damped
        lengths = np.sqrt((steps**2).sum(axis=1))
    chosen = (lengths <= REACH).argmax()
    return size * axes @ steps[chosen] if FINEST < lengths[chosen] <= REACH else None


@cache
def _pairs(dimension: int) -> tuple[Indices, ...]:
    return np.triu_indices(dimension) if dimension <= MAX_COUPLED else np.diag_indices(dimension)


def _least_squares(terms: Floats, values: Floats, ridge: Floats) -> tuple[Floats, Floats] | None:
    """The coefficients, and the error at each point of a fit that leaves that point out."""
    upper = _triangular_factor(terms, ridge)
    basis, failed = lapack.dtrtrs(upper, terms.T, trans=1)
    if failed or not np.isfinite(basis).all():
        return None
    projected = basis @ values
    freedom = np.maximum(1 - np.einsum("ij,ij->j", basis, basis), 1e-14)
    return lapack.dtrtrs(upper, projected)[0], (values - projected @ basis) / freedom


def _triangular_factor(terms: Floats, ridge: Floats) -> Floats:
    """The normal equations are several times faster, and precise enough with points to spare."""
    if len(terms) > SPARE * len(ridge):
        upper, failed = lapack.dpotrf(terms.T @ terms + np.diag(ridge**2))
        if not failed:
            return np.asarray(upper)
    return np.asarray(np.linalg.qr(np.vstack([terms, np.diag(ridge)]), mode="r"))
