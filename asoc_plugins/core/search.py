"""The engine that `ASOC` and the adapters drive: rows and losses in, the next row out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from asoc_plugins.core.arrays import Floats, Indices
from asoc_plugins.core.auto import Auto
from asoc_plugins.core.checks import as_int
from asoc_plugins.core.conditions import Conditions
from asoc_plugins.core.discovery import MovingBounds
from asoc_plugins.core.history import Curve, History, Running
from asoc_plugins.core.paper import Paper
from asoc_plugins.core.parameters import Parameter, translate
from asoc_plugins.core.ranking import rank
from asoc_plugins.core.record import (
    Record,
    pack,
    pack_parameter,
    unpack,
    unpack_count,
    unpack_parameter,
)
from asoc_plugins.core.region import Region
from asoc_plugins.core.space import Space
from asoc_plugins.core.strategy import Strategy
from asoc_plugins.core.threads import one_blas_thread

STRATEGIES: dict[str, type[Strategy]] = {"auto": Auto, "paper": Paper}


@dataclass(frozen=True)
class Options:
    """The options that every front end takes."""

    seed: int
    strategy: str
    pool_size: int | None

    @classmethod
    def checked(cls, seed: Any, strategy: Any, pool_size: Any) -> "Options":
        """Check the options, and draw a seed if there is none."""
        if not isinstance(strategy, str) or strategy not in STRATEGIES:
            raise ValueError(f"strategy must be one of {list(STRATEGIES)}, got {strategy!r}")
        if seed is None:
            seed = np.random.default_rng().integers(2**53)
        if pool_size is not None:
            pool_size = as_int(pool_size, "pool_size", minimum=2)
        return cls(as_int(seed, "seed", minimum=0), str(strategy), pool_size)


class Search:
    """A history, the points running, and a strategy that learns from both."""

    def __init__(self, space: Space, options: Options) -> None:
        self.space = space
        self.options = options
        self.history = History(space)
        self.running = Running(space)
        self.strategy = STRATEGIES[options.strategy](self.history, options.seed, options.pool_size)
        self._conditions = Conditions(self.history, 0)
        self._leader: Indices = np.empty(0, dtype=np.intp)  # The best of the first `_compared`.
        self._compared = 0
        self._next = 0  # The least number that `propose_next` may use; zero before its first.

    def tell(self, rows: Floats, losses: Floats, curves: Mapping[int, Curve] = {}) -> None:
        self.history.extend(rows, losses, curves)
        self.running.release(rows)

    def propose(
        self,
        number: int,
        *,
        given: Floats | None = None,
        within: Mapping[str, Parameter] = {},
        bounds: Sequence[MovingBounds] = (),
        accepts: Callable[[Floats], bool] | None = None,
    ) -> Floats:
        """A row for evaluation `number`, untried if any is. It is not yet counted as running.

        The draws derive from the seed and `number`. `Region` explains the other arguments.
        """
        if given is None:
            given = np.full(len(self.space), np.nan)
        rng = np.random.default_rng([self.options.seed, number])
        with one_blas_thread(), np.errstate(under="ignore"):
            self._conditions = self._conditions.updated()
            region = Region(
                self.history, self.running, self._conditions, bounds, given, within, accepts
            )
            return region.pick(self.strategy.propose(number, region, rng), rng)

    def propose_next(self, accepts: Callable[[Floats], bool] | None = None) -> Floats:
        """For a caller that does not number its evaluations. The first has the starting values."""
        number = max(self._next, len(self.history) + len(self.running))
        is_first, self._next = self._next == 0, number + 1
        if is_first and not np.isnan(self.space.start).all():
            row = self.propose(number, given=self.space.start, accepts=accepts)
            if self.is_new(row) and (accepts is None or accepts(row)):
                return row
        return self.propose(number, accepts=accepts)

    def as_seen(self, row: Floats) -> Floats:
        """The row with NaN for what is inactive."""
        return np.asarray(self._conditions.apply(row[None])[0])

    def is_new(self, row: Floats) -> bool:
        (key,) = self.space.keys(self.as_seen(row)[None])
        return key not in self.history.tried and key not in self.running

    def best(self) -> int | None:
        """The position of the best observation, unless all have failed."""
        among = np.r_[self._leader, np.arange(self._compared, len(self.history))]
        order, scores = rank(self.history, among)
        self._leader, self._compared = order[~np.isnan(scores)][:1], len(self.history)
        return int(self._leader[0]) if self._leader.size else None

    def since_best(self) -> int:
        """How many results have come after the best one, or all of them if there is none."""
        best = self.best()
        return len(self.history) - (0 if best is None else best + 1)

    def moved_to(self, space: Space) -> "Search":
        """A search of another space that starts from this one's observations."""
        old, rows = self.space, np.full((len(self.history), len(space)), np.nan)
        for name in old.parameters.keys() & space.parameters.keys():
            values = self.history.rows[:, old.columns[name]]
            rows[:, space.columns[name]] = translate(
                values, old.parameters[name], space.parameters[name]
            )
        moved = Search(space, self.options)
        moved.tell(rows, self.history.losses, self.history.curves)
        return moved

    def to_record(self) -> Record:
        history = self.history
        return {
            "options": asdict(self.options),
            "space": [[name, pack_parameter(p)] for name, p in self.space.parameters.items()],
            "requires": {k: [list(pair) for pair in v] for k, v in self.space.requires.items()},
            "next": self._next,
            "rows": pack(history.rows),
            "losses": pack(history.losses),
            "curves": [[i, pack(c.steps), pack(c.losses)] for i, c in history.curves.items()],
            "running": pack(self.running.rows()),
            "conditions": [self._conditions.size, self._conditions.checked],
            "model": self.strategy.state(),
        }

    @classmethod
    def from_record(cls, record: Record) -> "Search":
        space = Space(
            {name: unpack_parameter(plain) for name, plain in record["space"]},
            {
                name: [(p, entry) for p, entry in pairs]
                for name, pairs in record["requires"].items()
            },
        )
        search = cls(space, Options.checked(**record["options"]))
        search._next = unpack_count(record["next"])
        told = len(record["losses"])
        curves = {
            unpack_count(index, told - 1): Curve(*unpack(curve, 2, len(curve[0]), finite=False))
            for index, *curve in record["curves"]
        }
        losses = unpack(record["losses"], told, finite=False)
        search.tell(_unpack_rows(space, record["rows"], told), losses, curves)
        search.running.add(_unpack_rows(space, record["running"], len(record["running"])))
        size, checked = (unpack_count(count, told) for count in record["conditions"])
        search._conditions = Conditions(search.history, size)
        search._conditions.checked = checked
        search.strategy.restore(record["model"])
        return search


def _unpack_rows(space: Space, plain: Any, count: int) -> Floats:
    rows = unpack(plain, count, len(space), finite=False)
    space.check_rows(rows)
    return rows
