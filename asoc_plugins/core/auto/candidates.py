"""The candidates for a proposal: draws from the pair Gaussian, or a quadratic's minimum."""

from functools import cache

import numpy as np
from scipy.linalg import lapack

from asoc_plugins.core.auto.acquisition import Score
from asoc_plugins.core.pairs import CategoricalModel, Gaussian, deviations, fit_numbers
from asoc_plugins.core.region import Region
from asoc_plugins.core.results import rank_correlation
from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats, Indices
from asoc_plugins.core.surrogate import Posterior

CANDIDATES = 200  # Candidates drawn for each proposal. More give a better pick, but cost time.
SCALES = (0.1, 5.0)  # Each candidate's own multiple of the Gaussian's spread, log-uniform.
PERTURBED = 50  # Candidates that are a centre with some coordinates redrawn.
REDRAWN = 0.15  # The share of their coordinates that is redrawn.
# A redrawn value may fall this share of the range outside it, and is then clipped to the bound.
OVERSHOOT = 0.6

# For the quadratic. With more numbers it has no cross terms, which would outnumber the points.
MAX_COUPLED = 14
RIDGE = 1e-5  # Shrinks the terms that the points do not determine, which favours a round bowl.
SPARE = 1.3  # The fit counts as well determined with more than this many points per term.
AGREEMENT = 0.7  # The rank correlation with which it must predict points that are left out.
FINEST, REACH = 1e-7, 1.5  # The shortest and the longest step, in the points' median distance.
DAMPINGS = np.r_[0, np.geomspace(1e-8, 1e3, 34)]  # Tried in turn, as shares of the curvature.


def pool_gaussian(space: Space, pool: Floats) -> Gaussian:
    """The pool's Gaussian, conditioned on the best point if the pool is large enough."""
    numbers = pool[:, space.numbers]
    return fit_numbers(numbers, conditional=len(pool) > numbers.shape[1] + 2).shrunk()


class Candidates:
    """The draws for one proposal, from a pool of coordinates that is sorted best first.

    Draws lie about the pool's mean, or about one of the `centres`.
    """

    def __init__(
        self,
        space: Space,
        categorical: CategoricalModel,
        region: Region,
        pool: Floats,
        centres: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._space, self._region, self._pool, self._rng = space, region, pool, rng
        self._categorical, self._centres = categorical, centres

    def ranked(self, score: Score, model: Posterior) -> Floats:
        """Coordinates in the region, from the highest `score` down.

        A `model` of a local window cannot judge distant points, so then nothing is redrawn.
        """
        gaussian = pool_gaussian(self._space, self._pool)
        drawn = self._draw(gaussian, model.shape(), 0 if model.window.is_local else PERTURBED)
        points, seen = self._region.snapped(drawn)
        return np.asarray(points[np.argsort(-score(seen))])

    def quadratic_step(self, model: Posterior) -> Floats | None:
        """The best point with its numbers at a quadratic's minimum, if one fits the results."""
        if (numbers := quadratic_minimum(model)) is None:
            return None
        drawn = self._with_choices(numbers[None])
        kept = self._space.is_choice & ~np.isnan(self._pool[0])
        return np.where(kept, self._pool[0], drawn)

    def _draw(self, gaussian: Gaussian, shape: Floats | None, perturbed: int) -> Floats:
        """Draw candidates around the Gaussian's mean or around one of the centres.

        If `shape` is given, half of the draws use it in place of the Gaussian's covariance root,
        rescaled to the same norm.
        """
        rng = self._rng
        centres = self._centres[rng.integers(len(self._centres), size=CANDIDATES)]
        best = centres[:, self._space.numbers]
        best = np.where(np.isnan(best), gaussian.mean, best)
        normal, root = rng.standard_normal(best.shape), gaussian.root()
        steps = deviations(normal, root)
        if shape is not None:
            half = CANDIDATES // 2
            steps[half:] = normal[half:] @ shape * (np.linalg.norm(root) / np.linalg.norm(shape))
        steps *= np.exp(rng.uniform(np.log(SCALES[0]), np.log(SCALES[1]), (CANDIDATES, 1)))
        origins = np.where(rng.random((CANDIDATES, 1)) < 0.5, best, gaussian.mean)
        drawn = self._with_choices(origins + steps)
        drawn[:perturbed] = self._perturb(centres[:perturbed], drawn[:perturbed])
        return drawn

    def _perturb(self, centres: Floats, drawn: Floats) -> Floats:
        best = np.where(np.isnan(centres), drawn, centres)
        chances = self._rng.random(best.shape)
        redrawn = (chances < REDRAWN) | (chances == chances.min(axis=1, keepdims=True))
        past = np.where(self._space.is_choice | self._space.is_open, 0, OVERSHOOT)
        fresh = self._region.from_cube(self._rng.random(best.shape) * (1 + 2 * past) - past)
        # On an open side the box follows the best point, and grows with the distance travelled.
        travelled = best + (fresh - 0.5) * np.maximum(1, 2 * np.abs(best - 0.5))
        return np.where(redrawn, np.where(self._space.is_open, travelled, fresh), best)

    def _with_choices(self, numbers: Floats) -> Floats:
        space = self._space
        drawn = np.zeros((len(numbers), len(space)))
        drawn[:, space.numbers] = numbers
        if space.choices.size:
            uniform = self._rng.random((len(numbers), len(space.choices)))
            counts = self._categorical.counts(self._pool)
            drawn[:, space.choices] = self._categorical.draw(counts, uniform)
        return drawn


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
    i, j = _product_terms(dimension)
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
def _product_terms(dimension: int) -> tuple[Indices, ...]:
    """The i and j of the quadratic's terms zᵢ zⱼ."""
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
    """R of the ridge problem: by Cholesky with points to spare, as it is faster, or else by QR."""
    if len(terms) > SPARE * len(ridge):
        upper, failed = lapack.dpotrf(terms.T @ terms + np.diag(ridge**2))
        if not failed:
            return np.asarray(upper)
    return np.asarray(np.linalg.qr(np.vstack([terms, np.diag(ridge)]), mode="r"))
