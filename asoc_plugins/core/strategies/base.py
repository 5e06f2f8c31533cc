"""The `Options` that every front end takes, and the base classes of the strategies."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from asoc_plugins.core.pairs import CategoricalModel, Deviates, Gaussian
from asoc_plugins.core.priors import Beliefs
from asoc_plugins.core.region import BLOCK, Region
from asoc_plugins.core.results import Drift, History, Pending
from asoc_plugins.core.saving import Record, unpack_count, unpack_positions
from asoc_plugins.core.support import Floats, Indices, as_bool, as_int, as_positive

STRATEGIES = ["auto", "fast", "paper"]
BATCH = 10  # Points for one call of a vectorized objective. More would use a staler model.
SPARES = 7  # Further draws for a lone proposal, in case it was tried or not accepted.


@dataclass(frozen=True)
class Options:
    seed: int
    strategy: str
    pool_size: int | None
    noisy: bool
    drifting: bool
    max_cost: float | None

    @classmethod
    def checked(
        cls,
        seed: Any,
        strategy: Any = "auto",
        pool_size: Any = None,
        noisy: Any = False,
        drifting: Any = False,
        max_cost: Any = None,
    ) -> "Options":
        """Check the options, and draw a seed if there is none."""
        if not isinstance(strategy, str) or strategy not in STRATEGIES:
            raise ValueError(f"strategy must be one of {STRATEGIES}, got {strategy!r}")
        if seed is None:
            seed = np.random.default_rng().integers(2**53)
        if pool_size is not None:
            pool_size = as_int(pool_size, "pool_size", minimum=2)
        noisy, drifting = as_bool(noisy, "noisy"), as_bool(drifting, "drifting")
        if drifting and strategy == "paper":
            raise ValueError(
                "drifting=True needs strategy 'auto' or 'fast': "
                "the published algorithm cannot move once it has converged"
            )
        max_cost = None if max_cost is None else as_positive(max_cost, "max_cost")
        seed = as_int(seed, "seed", minimum=0)
        return cls(seed, str(strategy), pool_size, noisy, drifting, max_cost)

    def as_arguments(self) -> str:
        """The arguments for a `repr`: the seed, and the options that are not the defaults."""
        defaults = vars(self.checked(0)) | {"seed": None}
        return ", ".join(f"{k}={v!r}" for k, v in vars(self).items() if v != defaults[k])


class Strategy(ABC):
    """Reads a history and proposes points. `pool` and `gaussian` do not change its course."""

    def __init__(
        self, history: History, pending: Pending, drift: Drift, options: Options, beliefs: Beliefs
    ) -> None:
        self._history, self._pending, self._drift = history, pending, drift
        self._space = history.space
        self._options, self._beliefs = options, beliefs
        self._categorical = CategoricalModel(self._space)
        # At this rate, about one discrete parameter in a draw differs from a settled pool.
        self._mutation = 1 / (self._space.dimension + 2)
        self._prepare()

    @abstractmethod
    def _prepare(self) -> None:
        """Set up for an empty history."""

    @abstractmethod
    def propose(self, number: int, region: Region, rng: np.random.Generator) -> Floats:
        """Coordinates for evaluation `number`, the most wanted first. They may have been tried."""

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

    def parts(self) -> list[object]:
        """The objects whose attributes a rollback restores. Never mutate their arrays."""
        return [self]

    def batch_size(self) -> int:
        """How many points to ask for now, where evaluating them together is cheaper."""
        return BATCH

    def _with_steps(self, gaussian: Gaussian) -> Gaussian:
        """The Gaussian, widened so that discrete numbers sometimes draw a neighbouring value."""
        least = self._space.cells(gaussian.mean) / (2 * ndtri(1 - self._mutation / 2))
        return gaussian.widened(np.maximum(least**2 - gaussian.variances, 0))

    def _box_size(self, centre: int | None) -> Floats:
        """The widths of a run's first draws: 1, or more if an unbounded `centre` lies far out."""
        if centre is None:
            return np.ones(len(self._space))
        travelled = np.fmax(1, 2 * np.abs(self._history.coordinates(np.array([centre]))[0] - 0.5))
        return np.where(self._space.is_open, travelled, 1)

    def _recentred(self, coordinates: Floats, centre: int | None) -> Floats:
        """Move the unbounded columns of uniform draws to lie about the result at `centre`."""
        if centre is None or not self._space.is_open.any():
            return coordinates
        offsets = (coordinates - 0.5) * self._box_size(centre)
        moved = self._history.coordinates(np.array([centre])) + offsets
        return np.where(self._space.is_open & ~np.isnan(moved), moved, coordinates)


class BatchStrategy(Strategy):
    """A strategy whose proposals are independent, so that many can be drawn at once."""

    _deviates: Deviates

    @abstractmethod
    def _draw(self, first: int, normal: Floats, uniform: Floats, region: Region) -> Floats:
        """Coordinates from normal deviates for the numbers, and uniform ones for every column."""

    @abstractmethod
    def leaders(self) -> Indices:
        """The positions of the best results as of the latest whole generation."""

    def propose_ahead(self, first: int, region: Region) -> Floats:
        """Points for the evaluations from `first` to the end of its block of numbers.

        The whole block is drawn, so that not even the rounding of a point depends on `first`.
        """
        start = first - first % BLOCK
        return self._draw(start, *self._deviates.take(start, BLOCK), region)[first - start :]

    def propose_many(self, first: int, count: int, region: Region) -> Floats:
        """One point for each of the evaluations numbered from `first`."""
        return self._draw(first, *self._deviates.take(first, count), region)

    def propose(self, number: int, region: Region, rng: np.random.Generator) -> Floats:
        normal, uniform = self._deviates.take(number, 1)
        normal = np.vstack([normal, rng.standard_normal((SPARES, normal.shape[1]))])
        uniform = np.vstack([uniform, rng.random((SPARES, uniform.shape[1]))])
        return self._draw(number, normal, uniform, region)


class PoolStrategy(BatchStrategy):
    """A strategy whose whole state is its pool, chosen from the first `_seen` results."""

    _pool: Indices = np.empty(0, dtype=np.intp)
    _seen = 0

    def state(self) -> Record:
        return {"seen": self._seen, "pool": self._pool.tolist()}

    def restore(self, state: Record) -> None:
        self._seen = unpack_count(state["seen"], len(self._history))
        self._pool = unpack_positions(state["pool"], self._seen)
