"""What a strategy owes the search that runs it."""

from abc import ABC, abstractmethod

import numpy as np

from asoc_plugins.core.arrays import Floats, Indices
from asoc_plugins.core.gaussian import Gaussian
from asoc_plugins.core.history import History
from asoc_plugins.core.record import Record
from asoc_plugins.core.region import Region


class Strategy(ABC):
    """Reads a history and proposes rows. Only `propose` and `restore` may change its course."""

    def __init__(self, history: History, seed: int, pool_size: int | None) -> None:
        self._history = history
        self._space = history.space
        self._seed = seed
        self._pool_size = pool_size

    @abstractmethod
    def propose(self, number: int, region: Region, rng: np.random.Generator) -> Floats:
        """Rows for evaluation `number`, the most wanted first. They may have been tried."""

    @abstractmethod
    def pool(self) -> Indices:
        """Positions in the history, best first."""

    @abstractmethod
    def gaussian(self) -> Gaussian:
        """The model behind the next proposal, over the coordinates of the space's numbers."""

    @abstractmethod
    def state(self) -> Record:
        """Whatever it has learned that the history alone would not give back."""

    @abstractmethod
    def restore(self, state: Record) -> None:
        """Take up a `state`, on the history that it was learned from."""

    def _points(self, indices: Indices, margin: float = 0) -> Floats:
        """Observations' coordinates, with any told from outside brought back to the bounds."""
        space = self._space
        return np.clip(
            self._history.coordinates[indices], space.lower - margin, space.upper + margin
        )
