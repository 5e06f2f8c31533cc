"""The model of the choices: a probability for each option, independent of all else."""

import numpy as np

from asoc_plugins.core.pairs.gaussian import first_slot_weights
from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats


class CategoricalModel:
    """Weights for the options of all of a space's choices, side by side in one vector."""

    def __init__(self, space: Space) -> None:
        self._columns = space.choices
        self._sizes = space.high[space.choices].astype(np.intp) + 1
        self._firsts = np.cumsum(self._sizes) - self._sizes
        self.even: Floats = 1 / np.repeat(self._sizes, self._sizes)

    def first_slot(self, pool: Floats) -> Floats:
        """Each option's share of the pool's pairs, counting a pair for its better point."""
        options = pool[:, self._columns] + self._firsts
        active = ~np.isnan(options)
        weights = first_slot_weights(len(pool))[active.nonzero()[0]]
        return np.bincount(options[active].astype(np.intp), weights, len(self.even)).astype(float)

    def counts(self, pool: Floats) -> Floats:
        """How often each option stands in the first slot, plus one so that none dies out."""
        return 1 + len(pool) * self.first_slot(pool)

    def normalised(self, weights: Floats) -> Floats:
        return np.asarray(weights / np.repeat(np.add.reduceat(weights, self._firsts), self._sizes))

    def draw(self, weights: Floats, uniform: Floats) -> Floats:
        """Turn uniform numbers, a column for each choice, into the indices of options."""
        if not self._columns.size:
            return uniform
        edges = np.cumsum(self.normalised(weights))
        indices = edges.searchsorted(uniform + np.arange(len(self._sizes))) - self._firsts
        return np.asarray(np.clip(indices, 0.0, self._sizes - 1.0))
