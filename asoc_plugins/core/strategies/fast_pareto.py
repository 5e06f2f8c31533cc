"""`strategy="fast"` with several objectives: a pool that is kept spread along the front."""

import numpy as np

from asoc_plugins.core.pairs import Deviates, Gaussian, deviations, fit_numbers
from asoc_plugins.core.region import Region
from asoc_plugins.core.results import rank_for_models
from asoc_plugins.core.strategies.base import PoolStrategy
from asoc_plugins.core.support import Floats, Indices

POOL_SIZE = 40  # Pool size for each objective after the first. More is finer, but slower.
MAX_POOL = 400  # Sorting a pool into fronts takes quadratic time.
FINEST = 0.05  # Each draw's multiple of the Gaussian's spread is log-uniform from this to 1.5.
MUTATED = 0.2  # The share of draws that instead redraw about one parameter uniformly.


class ParetoStrategy(PoolStrategy):
    """Draws lie about the pool's points, since one mean would sit in the middle of the front."""

    def _prepare(self) -> None:
        space = self._space
        self._size = self._options.pool_size or min(
            POOL_SIZE * (self._history.objectives - 1), MAX_POOL
        )
        self._deviates = Deviates(
            self._options.seed, len(space.numbers), 2 * len(space) + 3, mirrored=False
        )
        self._model: tuple[Floats, Floats] | None = None

    def batch_size(self) -> int:
        return max(self._size // 2, 2)

    def pool(self) -> Indices:
        told, pool, seen = len(self._history), self._pool, self._seen
        if (pool < self._drift.horizon).any():  # The latest results are the least out of date.
            pool, seen = pool[:0], max(told - 2 * self._size, self._drift.jump)
        among = np.r_[pool, self._drift.without_checks(seen, told)]
        order, scores = rank_for_models(self._history, among)
        return order[np.isfinite(scores)][: self._size]

    def gaussian(self) -> Gaussian:
        return self._fit(self.pool() if self._is_due() else self._pool)

    def leaders(self) -> Indices:
        self._advance()
        return self._pool

    def _advance(self) -> None:
        if self._is_due():
            self._pool, self._seen, self._model = self.pool(), len(self._history), None

    def _is_due(self) -> bool:
        return len(self._history) - self._seen >= self.batch_size()

    def _fit(self, pool: Indices) -> Gaussian:
        size = len(self._space.numbers)
        if len(pool) < 2:
            return Gaussian.of_cube(size)
        numbers = self._history.coordinates(pool)[:, self._space.numbers]
        return fit_numbers(numbers, conditional=False).shrunk()

    def _draw(self, first: int, normal: Floats, uniform: Floats, region: Region) -> Floats:
        space = self._space
        self._advance()
        (parent, scale, kind), (cube, chances) = uniform[:, :3].T, np.hsplit(uniform[:, 3:], 2)
        fresh = region.from_cube(cube)
        if len(self._pool) < 2:
            return fresh
        if self._model is None:
            gaussian = self._with_steps(self._fit(self._pool))
            self._model = self._history.coordinates(self._pool), gaussian.root()
        points, root = self._model
        drawn = points[(parent * len(points)).astype(np.intp)]
        scales = FINEST * (1.5 / FINEST) ** scale * (kind >= MUTATED)
        drawn[:, space.numbers] += deviations(normal, root) * scales[:, None]
        redrawn = (chances == chances.min(axis=1, keepdims=True)) & (kind < MUTATED)[:, None]
        redrawn |= space.is_choice & (chances < 0.5 / len(space))
        return np.where(redrawn | np.isnan(drawn), fresh, drawn)
