"""The engine that `ASOC` and the adapters drive: rows and losses in, the next row out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from asoc_plugins.core.options import Options
from asoc_plugins.core.region import Region
from asoc_plugins.core.results import (
    PERIOD,
    Conditions,
    Drift,
    History,
    Incumbent,
    KeySet,
    Pending,
    Results,
    pareto_front,
    repeats,
)
from asoc_plugins.core.space import MovingBounds, Parameter, Space
from asoc_plugins.core.stopping import Reports, should_stop
from asoc_plugins.core.strategies import (
    AutoStrategy,
    BatchStrategy,
    FastStrategy,
    PaperStrategy,
    ParetoStrategy,
    Strategy,
)
from asoc_plugins.core.support import Floats, Indices, Mask, Snapshot, one_blas_thread
from asoc_plugins.core.surrogate import NOISY_WINDOW, NoisyIncumbent

STRATEGIES: dict[str, type[Strategy]] = {
    "auto": AutoStrategy,
    "fast": FastStrategy,
    "paper": PaperStrategy,
}

MAX_POINTS, MAX_VALUES = 10**7, 10**8  # For one `ask`. The latter take 800 MB.

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _all_or_nothing(
    update: Callable[Concatenate["Search", _Arguments], _Result],
) -> Callable[Concatenate["Search", _Arguments], _Result]:
    """Make a method leave the search as it was if anything is raised, Ctrl-C included."""

    @wraps(update)
    def guarded(
        search: "Search", /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        history, drift = search.history, search.drift
        parts = search, history, search.pending, search.reports, drift, search.conditions
        snapshot = Snapshot([*parts, *search.strategy.parts()])
        try:
            return update(search, *args, **kwargs)
        except BaseException:
            snapshot.restore()
            drift.drop_unfinished()
            history.drop_unfinished(drift.horizon)
            raise

    return guarded


class Search:
    """A history, the points pending, and a strategy that learns from both."""

    def __init__(self, space: Space, options: Options) -> None:
        # The front end may name continuous parameters whose ends are never to be proposed.
        self.avoided_ends: Mask = np.zeros(len(space), dtype=bool)
        self.space = space
        self.options = options
        self.history = History(space)
        self.pending = Pending(self.history)
        self.reports = Reports()
        self.drift = Drift(self.history, noisy=options.noisy)
        self.strategy = self._new_strategy()
        self.conditions = Conditions(self.history, 0)
        self._incumbent, self._noisy_incumbent = (
            Incumbent(self.history),
            NoisyIncumbent(self.history),
        )
        # The least number that `propose_next` may use; zero before its first.
        self.next_number = 0

    @_all_or_nothing
    def tell(self, rows: Floats, results: Results) -> None:
        keys, objectives = self.space.keys(rows), self.history.objectives
        repeated = self.history.tried.has(keys) | repeats(keys) if self.options.drifting else None
        if self.reports.running:  # With a NaN loss, a curve would make a failure an early stop.
            ended = self.reports.release(rows, keys).items()
            finished = {i: curve for i, curve in ended if not np.isnan(results.losses[i, 0])}
            if results.losses.shape[1] == 1:
                results = results._replace(curves={**finished, **results.curves})
        self.history.extend(rows, keys, results)
        self.pending.release(rows, keys)
        if self.history.objectives != objectives:
            self.strategy = self._new_strategy()
        if repeated is not None:
            self.drift.observe(repeated)

    @_all_or_nothing
    def report(self, row: Floats, step: int, loss: float) -> bool:
        """Note a running evaluation's loss. If it is to stop, it is told as stopped early."""
        keys = self.space.keys(row[None])
        if int(keys[0]) not in self.reports.running and step > self.history.stopped_at(keys):
            return True
        curve = self.reports.add(row, int(keys[0]), step, loss)
        if is_stopped := should_stop(curve, self.history.forecast()):
            self.tell(row[None], Results(np.full((1, 1), np.nan), curves={0: curve}))
        return is_stopped

    @_all_or_nothing
    def ask(self, count: int, accepts: Callable[[Floats], bool] | None = None) -> Floats:
        """Rows for that many evaluations, which count as pending from now on.

        Each passes the cheap test `accepts`, or else it raises.
        """
        if count > (limit := min(MAX_POINTS, MAX_VALUES // max(len(self.space), 1))):
            raise ValueError(f"n is {count:,}, above the limit of {limit:,} points at a time")
        self.pending.note_wait(count - 1)
        before, strategy = len(self.pending), self.strategy
        if isinstance(strategy, BatchStrategy) and accepts is None:
            if count and self.next_number == 0 and not np.isnan(self.space.start).all():
                self.pending.add(self.propose_next()[None])
            if left := count - (len(self.pending) - before):
                self.pending.add(self._propose_many(strategy, left))
        else:
            for _ in range(count):
                self.pending.add(self.propose_next(accepts, insist=True)[None])
        return self.pending.rows[before:]

    @_all_or_nothing
    def upcoming(self) -> Floats:
        """Rows for the next single asks, as far as they can be told in advance. There may be none.

        They hold until `batch_size` more results are in. `Dispenser` hands them out.
        """
        strategy, history = self.strategy, self.history
        is_plain = self.next_number and history.objectives == 1 and not self.options.drifting
        if is_plain and isinstance(strategy, BatchStrategy):
            with _arithmetic():
                region = self._region()
                if not self.conditions:
                    first = max(self.next_number, len(history) + len(self.pending))
                    return region.leading_untried(strategy.propose_ahead(first, region))
        return history.rows[:0].copy()

    @_all_or_nothing
    def settle(self, asked: Floats, losses: Mapping[int, float], longest_wait: int) -> None:
        """Record that the first `upcoming` rows were asked for, and some told, by their places."""
        self._take_numbers(len(asked))
        numbers = len(self.history) + len(self.pending) + np.arange(len(asked))
        places, is_pending = list(losses), np.ones(len(asked), dtype=bool)
        is_pending[places] = False
        if places:
            told = asked[places]
            results = Results(np.array(list(losses.values()))[:, None])
            self.history.extend(told, self.space.keys(told), results)
        if len(places) < len(asked):
            self.pending.add(asked[is_pending], numbers[is_pending])
        self.pending.note_wait(longest_wait)

    def batch_size(self) -> int:
        return self.strategy.batch_size()

    @_all_or_nothing
    def propose(
        self,
        number: int,
        *,
        given: Floats | None = None,
        within: Mapping[str, Parameter] = {},
        bounds: Sequence[MovingBounds] = (),
        accepts: Callable[[Floats], bool] | None = None,
        insist: bool = False,
    ) -> Floats:
        """A row for evaluation `number`, untried if any is. It is not yet counted as pending.

        The draws derive from the seed and `number`. `Region` explains the other arguments.
        """
        rng = self._rng(number)
        with _arithmetic():
            region = self._region(given, within, bounds, accepts, insist=insist)
            check = self._drift_check(number, 1, region)
            if check is not None and (accepts is None or accepts(check[1])):
                return check[1]
            return region.pick(self.strategy.propose(number, region, rng), rng)

    @_all_or_nothing
    def propose_next(
        self, accepts: Callable[[Floats], bool] | None = None, *, insist: bool = False
    ) -> Floats:
        """For a caller that does not number its evaluations. The first has the starting values."""
        is_first, number = self.next_number == 0, self._take_numbers(1)
        if is_first and not np.isnan(self.space.start).all():
            row = self.propose(number, given=self.space.start, accepts=accepts)
            if self.is_new(row) and (accepts is None or accepts(row)):
                return row
        return self.propose(number, accepts=accepts, insist=insist)

    def draw_alone(self, parameter: Parameter, number: int, place: int) -> Any:
        """A value for a parameter that the space lacks, as the initial design might give it.

        `place` tells it from the other parameters of evaluation `number`.
        """
        space = Space({"": parameter})
        share = np.random.default_rng([self.options.seed, number, place, 3]).random()
        share = 0.5 if number == 0 and not space.is_choice[0] else share
        low, high = space.box
        return space.point(space.tidy(space.decode((low + share * (high - low))[None]))[0])[""]

    def as_seen(self, row: Floats) -> Floats:
        """The row with NaN for what is inactive."""
        return np.asarray(self.conditions.apply(row[None])[0])

    def is_new(self, row: Floats) -> bool:
        """Whether the row is neither told nor pending, even where repeats are allowed."""
        return Region(self.history, self.history.tried, self.pending, self.conditions).is_new(row)

    def exclude(self, row: Floats) -> None:
        """Count a row as tried, without a result. This is not saved."""
        self.history.tried.add(self.space.keys(row[None]))

    def is_discrete(self, row: Floats, given: Floats) -> bool:
        """Whether another worker could draw the same row: it is all steps, options and bounds."""
        space, seen = self.space, self.as_seen(row)
        is_continuous = (
            (space.step == 0) & (space.low < seen) & (seen < space.high) & np.isnan(given)
        )
        return not is_continuous.any()

    def best(self) -> tuple[int, float] | None:
        """The position and loss of the best observation that is up to date, if any succeeded."""
        start, end = self.drift.horizon, len(self.history)
        if self.options.noisy and self.options.drifting:  # Noise can hide a drift.
            start = max(start, end - NOISY_WINDOW)
        position = self._incumbent.among(start, end)
        if position is None:
            return None
        loss = float(self.history.losses[position])
        if self.options.noisy and loss > -np.inf:
            with _arithmetic():
                return self._noisy_incumbent.best(start) or (position, loss)
        return position, loss

    def front(self) -> Indices:
        return pareto_front(self.history, self.drift.horizon)

    def since_best(self) -> int:
        """How many results have come after the last to join the front or be the least so far."""
        if self.history.objectives > 1:
            front = self.front()
            _, firsts = np.unique(self.history.all_losses[front], axis=0, return_index=True)
            last = int(front[firsts].max(initial=-1))
        else:
            position = self._incumbent.among(self.drift.horizon, len(self.history))
            last = -1 if position is None else position
        return len(self.history) - last - 1

    def restricted_to(self, accepts: Callable[[Floats], bool]) -> "Search":
        """A search of the same results, in which those that fail a test count as failures."""
        losses, constraints, _ = self.history.results()
        is_accepted = np.array([accepts(row) for row in self.history.rows], dtype=bool)
        losses = np.where(is_accepted[:, None], losses, np.nan)
        restricted = Search(self.space, self.options)
        restricted.tell(self.history.rows, Results(losses, constraints))
        return restricted

    def moved_to(self, space: Space) -> "Search":
        """A search of another space that starts from this one's results and pending points."""
        moved = Search(space, self.options)
        moved.tell(space.translated(self.history.rows, self.space), self.history.results())
        moved.pending.add(space.translated(self.pending.rows, self.space), self.pending.numbers)
        moved.pending.note_wait(self.pending.longest_wait)
        moved.next_number = self.next_number
        return moved

    def _new_strategy(self) -> Strategy:
        kind = STRATEGIES[self.options.strategy]
        if kind is FastStrategy and self.history.objectives > 1:
            kind = ParetoStrategy
        return kind(self.history, self.pending, self.drift, self.options)

    def _rng(self, number: int) -> np.random.Generator:
        return np.random.default_rng([self.options.seed, number])

    def _take_numbers(self, count: int) -> int:
        first = max(self.next_number, len(self.history) + len(self.pending))
        self.next_number = first + count
        return first

    def _region(
        self,
        given: Floats | None = None,
        within: Mapping[str, Parameter] = {},
        bounds: Sequence[MovingBounds] = (),
        accepts: Callable[[Floats], bool] | None = None,
        *,
        insist: bool = False,
    ) -> Region:
        self.conditions = self.conditions.updated()
        tried = KeySet() if self.options.noisy else self.history.tried
        ends = None
        if self.avoided_ends.any():
            ends = self.avoided_ends, self.history.rows[self._best_positions()]
        known = self.history, tried, self.pending, self.conditions
        return Region(*known, bounds, given, within, accepts, ends, insists=insist)

    def _best_positions(self) -> Indices:
        """Of the front, or of the least loss as told."""
        if self.history.objectives > 1:
            return self.front()
        position = self._incumbent.among(self.drift.horizon, len(self.history))
        return np.array([] if position is None else [position], dtype=np.intp)

    def _propose_many(self, strategy: BatchStrategy, count: int) -> Floats:
        first = self._take_numbers(count)
        with _arithmetic():
            region = self._region()
            drawn = strategy.propose_many(first, count, region)
            rows = region.pick_each(drawn, lambda: self._rng(first))
            if (check := self._drift_check(first, count, region)) is not None:
                rows[check[0]] = check[1]
        return rows

    def _drift_check(self, first: int, count: int, region: Region) -> tuple[int, Floats] | None:
        """Which of these evaluations, if any, repeats a point to detect drift, and that row."""
        place = (-first - 1) % PERIOD
        if not self.options.drifting or place >= count:
            return None
        for row in self.history.rows[self.drift.points_to_repeat()]:
            again = region.nearest(row)  # It differs if the row is outside the region.
            if (np.isnan(row) | np.isclose(again, row, rtol=1e-12, atol=0)).all():
                return place, again
        return None


@contextmanager
def _arithmetic() -> Iterator[None]:
    with one_blas_thread(), np.errstate(under="ignore"):
        yield
