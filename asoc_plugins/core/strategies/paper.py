"""`strategy="paper"`: Steps 1 to 6 of the paper's Section 2.3."""

import math

import numpy as np

from asoc_plugins.core.pairs import Deviates, Gaussian, deviations, fit_numbers
from asoc_plugins.core.region import Region
from asoc_plugins.core.results import rank
from asoc_plugins.core.strategies.base import PoolStrategy
from asoc_plugins.core.support import Floats, Indices

POOL_SIZE = 30  # The N of the paper's experiments.


class PaperStrategy(PoolStrategy):
    """A generation ends with every N results, whichever asks they answer."""

    def _prepare(self) -> None:
        self._size = self._options.pool_size or POOL_SIZE
        self._model: tuple[Floats, Floats, Floats] | None = None
        shape = len(self._space.numbers), len(self._space)
        self._deviates = Deviates(self._options.seed, *shape, mirrored=False)

    def _draw(self, first: int, normal: Floats, uniform: Floats, region: Region) -> Floats:
        self._advance()
        space = self._space
        if len(self._pool) < 2:  # Step 1.
            return region.from_cube(uniform)
        if self._model is None:
            gaussian = self._fit(self._pool)
            counts = self._categorical.counts(self._history.coordinates(self._pool))
            self._model = gaussian.mean, gaussian.root(), counts
        mean, root, counts = self._model
        drawn = np.zeros(uniform.shape)  # Step 5.
        drawn[:, space.numbers] = mean + deviations(normal, root)
        drawn[:, space.choices] = self._categorical.draw(counts, uniform[:, space.choices])
        return drawn

    def batch_size(self) -> int:
        return self._size - len(self._history) % self._size

    def pool(self) -> Indices:
        return self._select(len(self._history))

    def leaders(self) -> Indices:
        self._advance()
        return self._pool[:1]

    def gaussian(self) -> Gaussian:
        end = self._generation_end()
        return self._fit(self._select(end) if end > self._seen else self._pool)

    def _advance(self) -> None:
        if (end := self._generation_end()) > self._seen:
            self._pool, self._seen, self._model = self._select(end), end, None

    def _generation_end(self) -> int:
        told = len(self._history)
        return told - told % self._size if told >= 2 * self._size else 0

    def _select(self, end: int) -> Indices:
        """Step 2: the best N of the pool and the new samples. A failure never enters."""
        order, scores = rank(self._history, np.r_[self._pool, np.arange(self._seen, end)])
        return order[~np.isnan(scores)][: self._size]

    def _fit(self, pool: Indices) -> Gaussian:
        """Steps 3 and 4."""
        numbers = self._history.coordinates(pool)[:, self._space.numbers]
        return fit_numbers(numbers, conditional=True, max_full=math.inf)
