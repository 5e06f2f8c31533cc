"""The engine that `ASOC` and the adapters drive: rows and losses in, the next row out."""

from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from asoc_plugins.core.engine.proposing import (
    is_prior_due,
    is_start_due,
    propose_ahead,
    propose_many,
    propose_one,
)
from asoc_plugins.core.engine.state import State, pack_state, unpack_state
from asoc_plugins.core.pairs import Gaussian
from asoc_plugins.core.priors import Prior, matched_row, renamed
from asoc_plugins.core.region import Region, Request
from asoc_plugins.core.results import Results, paired, repeats
from asoc_plugins.core.saving import Record, pack_others, pack_results
from asoc_plugins.core.space import Parameter, Space
from asoc_plugins.core.strategies import BatchStrategy, Options
from asoc_plugins.core.support import Floats, Indices, Mask

MAX_POINTS, MAX_VALUES = 10**7, 10**8  # Limits for one `ask`. That many values take 800 MB.

_Method = TypeVar("_Method", bound=Callable[..., Any])


def _all_or_nothing(update: _Method) -> _Method:
    """Make a method leave the search as it was if anything is raised, Ctrl-C included."""

    @wraps(update)
    def guarded(search: "Search", /, *args: Any, **kwargs: Any) -> Any:
        snapshot = search._state.snapshot()
        try:
            return update(search, *args, **kwargs)
        except BaseException:
            search._state.roll_back(snapshot)
            raise

    return cast(_Method, guarded)


class Search:
    """One search. Front ends may read its public attributes, but change it only by its methods."""

    def __init__(
        self,
        space: Space,
        options: Options,
        prior: Prior | None = None,
        state: State | None = None,
    ) -> None:
        self.space, self.options, self.prior = space, options, prior
        self._state = state or State(space, options, prior)
        self.history, self.standings = self._state.history, self._state.standings

    @classmethod
    def from_record(cls, record: Record, journal: Iterable[Record] = ()) -> "Search":
        state = unpack_state(record, journal)
        return cls(state.history.space, state.options, state.prior, state)

    def to_record(self) -> Record:
        return pack_state(self._state)

    def journal_entry(self, start: int) -> Record:
        """A line for a checkpoint, with what was told from position `start` on."""
        rows = self.history.rows[start:]
        header = {"seed": self.options.seed, "start": start, "next": self.next_number}
        results = pack_results(rows, self.history.results(start))
        return header | results | {"others": pack_others(self.space, rows)}

    @property
    def pending_count(self) -> int:
        return len(self._state.pending)

    @property
    def queued_count(self) -> int:
        return len(self._state.queue)

    @property
    def first_points(self) -> int:
        """How many proposals the prior chooses by itself. It is zero if none of it is usable."""
        return self._state.beliefs.first_points

    @property
    def next_number(self) -> int:
        return self._state.next_number

    @_all_or_nothing
    def tell(self, rows: Floats, results: Results) -> None:
        self._state.tell(rows, results)

    @_all_or_nothing
    def enqueue(self, rows: Floats) -> None:
        """Have `ask` give these rows next, unchanged. Rows that are told or pending are skipped.

        If the objective is noisy or drifts, a row that is given three times is evaluated thrice.
        """
        state, keys = self._state, self.space.keys
        is_new = ~paired(keys(rows), np.concatenate([keys(self.history.rows), state.pending.keys]))
        if not (self.options.noisy or self.options.drifting):
            is_new &= ~repeats(keys(rows))
        state.pending.add(rows[is_new])
        state.queue = np.vstack([state.queue, rows[is_new]])

    def enqueue_pending(self) -> None:
        """Have `ask` give the pending rows again, since their evaluations will never end."""
        self._state.queue = self._state.pending.rows

    def add_pending(self, rows: Floats, numbers: Indices | None = None) -> None:
        """Note that these rows are being evaluated, for a host that hands out the points."""
        self._state.pending.add(rows, numbers)

    def withdraw(self, rows: Floats) -> None:
        """Take back rows that were asked for and will not be evaluated."""
        self._state.pending.release(rows, self.space.keys(rows))

    def clear_pending(self) -> None:
        self._state.pending.clear()

    def note_wait(self, asks: int) -> None:
        """Note that a result has come in this many asks after its own."""
        self._state.pending.note_wait(asks)

    @_all_or_nothing
    def report(self, row: Floats, step: int, loss: float, cost: float) -> bool:
        """Note a running evaluation's loss. If it is to stop, it is told as stopped early."""
        return self._state.report(row, step, loss, cost)

    @_all_or_nothing
    def ask(self, count: int, request: Request) -> Floats:
        """Rows for that many evaluations, which count as pending from now on.

        With `request.insists`, this raises if it finds no row that `request.accepts`.
        """
        if count > (limit := min(MAX_POINTS, MAX_VALUES // max(len(self.space), 1))):
            raise ValueError(f"n is {count:,}, above the limit of {limit:,} points at a time")
        state, strategy = self._state, self._state.strategy
        queued, state.queue = state.queue[:count], state.queue[count:]
        state.pending.note_wait(count - 1)
        before, left = len(state.pending), count - len(queued)
        is_batch = isinstance(strategy, BatchStrategy) and request.accepts is None
        while left:
            if is_batch and not (is_start_due(state) or is_prior_due(state, state.next_number)):
                break
            state.pending.add(self.propose_next(request)[None])
            left -= 1
        if left and isinstance(strategy, BatchStrategy):
            state.pending.add(propose_many(state, strategy, left))
        new = state.pending.rows[before:]
        return np.vstack([queued, new]) if len(queued) else new

    @_all_or_nothing
    def upcoming(self) -> Floats:
        """Rows for a `BufferedSearch`. They hold until `batch_size` more results are in."""
        return propose_ahead(self._state)

    @_all_or_nothing
    def settle(self, asked: Floats, losses: Mapping[int, float], longest_wait: int) -> None:
        """Record the asks and tells that `BufferedSearch` has buffered.

        `asked` are the first `upcoming` rows. `losses` has the told losses, by index into `asked`.
        """
        self._state.take_numbers(len(asked))
        numbers = len(self.history) + len(self._state.pending) + np.arange(len(asked))
        places, is_pending = list(losses), np.ones(len(asked), dtype=bool)
        is_pending[places] = False
        if places:
            told = asked[places]
            results = Results(np.array(list(losses.values()))[:, None])
            self.history.extend(told, self.space.keys(told), results)
        if len(places) < len(asked):
            self._state.pending.add(asked[is_pending], numbers[is_pending])
        self._state.pending.note_wait(longest_wait)

    def batch_size(self) -> int:
        return self._state.strategy.batch_size()

    @_all_or_nothing
    def propose(self, number: int, request: Request) -> Floats:
        """A row for evaluation `number`, untried if any is. It is not yet counted as pending.

        The draws derive from the seed and `number`.
        """
        return propose_one(self._state, number, request)

    @_all_or_nothing
    def propose_next(self, request: Request) -> Floats:
        """Propose with the search's own numbering. The first point has the starting values."""
        is_start, number = is_start_due(self._state), self._state.take_numbers(1)
        if is_start:
            row = self.propose(number, Request(self.space.start, accepts=request.accepts))
            if self.is_new(row) and (request.accepts is None or request.accepts(row)):
                return row
        return self.propose(number, request)

    def draw_alone(self, name: str, parameter: Parameter, number: int, place: int) -> Any:
        """A value for a parameter that the space lacks: the prior's, or else a uniform draw.

        Evaluation 0 gets the centre of a range. `place` is the parameter's index in the
        evaluation, and gives each parameter a draw of its own.
        """
        space, first = Space({name: parameter}), self._state.first_number
        if self.prior is not None:
            points = renamed(self.prior, [*self.space.columns, name]).opening_points()
            if 0 <= (turn := number - (number if first is None else first)) < len(points):
                row = matched_row(space, points[turn])[None]
                if not np.isnan(row).any():
                    return space.point(space.tidy(space.snap(row))[0])[name]
        share = np.random.default_rng([self.options.seed, number, place, 3]).random()
        share = 0.5 if number == 0 and not space.is_choice[0] else share
        low, high = space.box
        return space.point(space.tidy(space.decode((low + share * (high - low))[None]))[0])[name]

    def as_seen(self, row: Floats) -> Floats:
        """The row with NaN for what is inactive."""
        return np.asarray(self._state.conditions.apply(row[None])[0])

    def inactive(self, rows: Floats) -> Mask:
        """Which entries of `rows` the objective would not ask for."""
        return self._state.conditions.inactive(rows)

    def is_new(self, row: Floats) -> bool:
        """Whether the row is neither told nor pending, even where repeats are allowed."""
        state, history = self._state, self.history
        known = history, history.tried, state.pending, state.conditions
        return Region(*known, Request(), None).is_new(row)

    def exclude(self, row: Floats) -> None:
        """Count a row as tried, without a result. This is not saved."""
        self.history.tried.add(self.space.keys(row[None]))

    def pool(self) -> Indices:
        """The positions of the results that the strategy works from, best first."""
        return self._state.strategy.pool()

    def gaussian(self) -> Gaussian:
        """The strategy's pair Gaussian, over the coordinates of the space's numbers."""
        return self._state.strategy.gaussian()

    def moved_to(self, space: Space, prior: Prior | None = None) -> "Search":
        """A search of another space that starts from this one's results and pending points.

        It keeps this one's prior, unless it is given another.
        """
        moved = Search(space, self.options, prior or self.prior)
        old, new = self._state, moved._state
        new.tell(space.translated(self.history.rows, self.space), self.history.results())
        new.pending.add(space.translated(old.pending.rows, self.space), old.pending.numbers)
        new.pending.note_wait(old.pending.longest_wait)
        new.next_number, new.first_number = old.next_number, None if prior else old.first_number
        return moved
