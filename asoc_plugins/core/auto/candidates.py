"""Draw candidates from the pair Gaussian, and sort them by the acquisition function."""

import numpy as np

from asoc_plugins.core.auto.acquisition import Score
from asoc_plugins.core.auto.quadratic import quadratic_minimum
from asoc_plugins.core.pairs import CategoricalModel, Gaussian, deviations, fit_numbers
from asoc_plugins.core.region import Region
from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate import Posterior

CANDIDATES = 200  # Candidates drawn for each proposal. More give a better pick, but cost time.
SCALES = (0.1, 5.0)  # Each candidate's own multiple of the Gaussian's spread, log-uniform.
PERTURBED = 50  # Candidates that are a centre with some coordinates redrawn.
REDRAWN = 0.15  # The share of their coordinates that is redrawn.
# A redrawn value may fall this share of the range outside it, and is then clipped to the bound.
OVERSHOOT = 0.6


def pool_gaussian(space: Space, pool: Floats) -> Gaussian:
    """The pool's Gaussian, conditioned on the best point if the pool is large enough."""
    numbers = pool[:, space.numbers]
    if len(pool) < 2:
        return Gaussian.of_cube(numbers.shape[1])
    return fit_numbers(numbers, conditional=len(pool) > numbers.shape[1] + 2).shrunk()


class Candidates:
    """The draws for one proposal, from a pool of coordinates that is sorted best first.

    Draws lie about the pool's mean, or about one of the `centres`.
    """

    def __init__(
        self,
        space: Space,
        choices: CategoricalModel,
        region: Region,
        pool: Floats,
        centres: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._space, self._region, self._pool, self._rng = space, region, pool, rng
        self._categorical, self._centres = choices, centres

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
        past = OVERSHOOT * ~(self._space.is_choice | self._space.is_open)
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
            drawn[:, space.choices] = self._categorical.draw(
                self._categorical.counts(self._pool), uniform
            )
        return drawn
