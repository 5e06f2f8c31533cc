"""`ASOC`, the ask/tell optimizer."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, SupportsFloat, TypeAlias

import numpy as np

from asoc_plugins._sources import Source, prior_for, read_prior
from asoc_plugins.core.engine import BufferedSearch, Search, Standings
from asoc_plugins.core.region import Request
from asoc_plugins.core.results import Results
from asoc_plugins.core.saving import (
    Record,
    check_savable,
    open_record,
    read_record,
    unpack_positions,
    with_header,
    write_record,
)
from asoc_plugins.core.space import LARGEST_INT
from asoc_plugins.core.strategies import Options
from asoc_plugins.core.support import (
    Floats,
    as_constraint_row,
    as_constraints,
    as_cost,
    as_costs,
    as_float,
    as_int,
    as_loss,
    as_losses,
    check_callable,
    passes,
)
from asoc_plugins.standalone._meter import Meter
from asoc_plugins.standalone._observations import (
    Observation,
    Observations,
    observation,
    to_dataframe,
)
from asoc_plugins.standalone._points import PointFormat, SpaceLike

Loss: TypeAlias = SupportsFloat | Iterable[SupportsFloat]


@dataclass(frozen=True, eq=False)
class Model:
    """The Gaussian that a search draws its numeric parameters from.

    Units are the parameters' own, or natural logarithms on a log scale. For a list of numbers
    they are positions in the list, and for a distribution that is not uniform, quantiles.

    Attributes
    ----------
    names : tuple of str
        The numeric parameters.
    mean : ndarray
        Read-only, in the order of `names`.
    covariance : ndarray
        Read-only, in the same order.
    """

    names: tuple[str, ...]
    mean: Floats
    covariance: Floats


def _lost_test(point: Any) -> bool:
    """Takes the place of `feasible` in an optimizer that was loaded without it."""
    raise ValueError(
        "this optimizer was saved with a feasible test, which a file cannot hold; "
        "pass it again, as in ASOC.load(path, feasible=...)"
    )


class ASOC:
    """Minimise a black box: ask for points, and tell their losses in any order.

    Parameters
    ----------
    space : dict or sequence
        A dict of `Float`, `Int` and `Choice` by name gives points that are dicts. It may also hold
        `(low, high)` tuples, which stand for a `Float`, and :ref:`lists and distributions
        <spaces>`. A sequence of `(low, high)` pairs, `Float` or `Int` gives points that are 1-D
        float arrays. At most 2,000 parameters.
    seed : int, optional
        The same seed and the same calls give the same points, on one installation.
    strategy : {"auto", "fast", "paper"}, default "auto"
        `"auto"` is for costly objectives, with tens to thousands of evaluations. `"fast"` is for
        cheap ones, with up to millions. `"paper"` is the published algorithm, for reference.
    pool_size : int, optional
        How many of the best points the Gaussian is fitted to. The strategy chooses by default.
    noisy : bool, default False
        The same point may give different losses. Points may then be proposed again, and `best` is
        the evaluated point with the lowest predicted loss. That estimate rests on 250 results near
        the best, is slightly optimistic, and takes some milliseconds to read. Constraints and a
        Pareto front still go by what was told.
    drifting : bool, default False
        The objective may change during the search. One evaluation in 20 then repeats a best point
        to find out, so a change that leaves that point's loss alone is missed. `best` and
        `pareto_front` leave out all that came before the last change seen. Noise looks like
        change, so declare it with `noisy`. A change must then stand out from the noise of three
        repeats, and `best` comes from the last 250 results.
    feasible : callable, optional
        A cheap test of a point, which returns True or False. No point that fails it is proposed,
        and points that you give are not tested. It is called up to some hundreds of times for a
        proposal. If none of 100,000 points passes, the proposal raises `ValueError`: then `tell` a
        point that passes. A pickle holds the test, which must then be picklable.
    prior : optional
        What is known beforehand: an earlier search (see `summarize`), a guessed point, which as a
        dict may be partial, or a list of up to 32 searches and 100 guesses. It steers the search,
        and its results never enter `history` or `best`, so its points may be evaluated again. It
        is copied as plain data: of a large search, the best 50 results and 50 others. A prior that
        is empty or has no success raises `ValueError`, and one that matches no parameter warns.
        See :doc:`/recipes/tune-again`.
    max_cost : float, optional
        The whole budget, in the unit of the costs that are told. With `"auto"`, proposals then
        weigh the expected improvement against the expected cost. The search does not stop when
        the budget is spent: your loop must.

    Notes
    -----
    Bad input raises `TypeError` or `ValueError`, and changes nothing. Under Ctrl-C, an `ask` or
    a `tell` happens wholly or not at all. One instance serves one thread at a time. While it
    proposes on the main thread, it holds BLAS to one thread.

    Examples
    --------
    >>> from asoc_plugins import ASOC, Choice, Float
    >>> optimizer = ASOC({"x": Float(-5, 5), "shift": Choice([0, 10])}, seed=0)
    >>> for _ in range(40):
    ...     point = optimizer.ask()
    ...     optimizer.tell(point, (point["x"] - 2) ** 2 + point["shift"])
    >>> round(optimizer.best.point["x"], 1), optimizer.best.point["shift"]
    (2.0, 0)
    """

    def __init__(
        self,
        space: SpaceLike,
        *,
        seed: int | None = None,
        strategy: str = "auto",
        pool_size: int | None = None,
        noisy: bool = False,
        drifting: bool = False,
        feasible: Callable[[Any], bool] | None = None,
        prior: Any = None,
        max_cost: float | None = None,
    ) -> None:
        check_callable(feasible, "feasible")
        self._feasible = feasible
        format = PointFormat.parse(space)
        options = Options.checked(seed, strategy, pool_size, noisy, drifting, max_cost)
        known = prior_for(format.space, read_prior(prior))
        self._adopt(format, Search(format.space, options, known))

    def _adopt(self, format: PointFormat, search: Search) -> None:
        self._format, self._buffered = format, BufferedSearch(search)
        self._meter = Meter(len(search.space))
        self._is_timed = search.options.max_cost is not None
        self._barred = set[bytes]()  # Rows of a checkpoint that `feasible` has since forbidden.

    @property
    def _standings(self) -> Standings:
        whole, barred = self._search.standings, self._barred
        return whole.restricted_to(lambda row: row.tobytes() not in barred) if barred else whole

    @property
    def _search(self) -> Search:
        return self._buffered.search

    def ask(self, n: int | None = None) -> Any:
        """Propose a point, without waiting for any result.

        No point that was told or is pending is proposed while an untried one remains, unless the
        objective is `noisy` or `drifting`.

        Parameters
        ----------
        n : int, optional
            Propose this many, as a list of dicts or an array with a row for each. The limit is
            10,000,000 points, and 100,000,000 values in all.
        """
        if n is None and self._feasible is None and not self._is_timed:
            return self._format.point(self._buffered.ask())
        rows = self._ask(1 if n is None else as_int(n, "n", minimum=0))
        return self._format.point(rows[0]) if n is None else self._format.points(rows)

    def tell(
        self,
        point: Any,
        loss: Loss,
        *,
        constraints: Iterable[SupportsFloat] = (),
        cost: SupportsFloat | None = None,
    ) -> None:
        """Record the result of a point, whether or not it was asked for.

        Parameters
        ----------
        point : dict or array
            A dict may leave out parameters that played no part, and the search learns when each is
            active. A number outside its bounds or its list is recorded as told, and can be `best`.
            A value that equals exactly one option, as 2.0 equals 2, stands for it.
        loss : float or sequence of float
            A sequence means several objectives, at most 255. NaN in any of them means that the
            evaluation failed. Infinities rank worst or best, and are no failure.
        constraints : sequence of float, optional
            A constraint is met if its value is zero or less, and NaN is a violation. Omit them for
            a feasible result. Otherwise always give the same number of them.
        cost : float, optional
            What the evaluation took, in any unit. By default it is the last cost given to
            `report`, or else under `max_cost` the seconds since the point was asked for. After
            `load`, give the cost of a pending point yourself.
        """
        is_plain = isinstance(loss, float) and type(constraints) is tuple and not constraints
        is_plain = is_plain and cost is None and not self._meter
        # An array with the same bytes as a buffered ask is valid, so it is checked only otherwise.
        is_row = is_plain and self._format.is_row(point)
        row = point if is_row else self._format.row(point)
        if is_plain and self._buffered.takes(row, as_float(loss, "loss")):
            return
        row = self._format.row(point) if is_row else row
        losses = np.array(as_loss(loss, "loss"), ndmin=2)
        limits = as_constraint_row(constraints, "constraints")[None]
        costs = np.array([as_cost(cost, "cost")])
        self._record(row[None], Results(losses, limits, costs=costs), "loss")

    def tell_many(
        self,
        points: Iterable[Any],
        losses: Iterable[Loss],
        *,
        constraints: Iterable[Any] = (),
        costs: Iterable[SupportsFloat | None] | None = None,
    ) -> None:
        """Record several results. If any of them is refused, none is recorded.

        Parameters
        ----------
        points, losses, constraints, costs
            As for `tell`, with an entry or a row for each point. A data frame is read by rows.
        """
        self._tell_many(points, losses, constraints, costs)

    def report(
        self, point: Any, step: int, loss: SupportsFloat, *, cost: SupportsFloat | None = None
    ) -> bool:
        """Report the loss of a running evaluation, and return whether it should stop.

        After True the point counts as told, and as stopped early. Otherwise go on, and `tell` the
        final loss as usual.

        Parameters
        ----------
        point : dict or array
            The point that is being evaluated.
        step : int
            The epoch, boosting round or fold, from zero.
        loss : float
            The loss after that step. The loss that you `tell` later need not equal the last
            report.
        cost : float, optional
            What the evaluation has taken so far.
        """
        row, step = self._format.row(point), as_int(step, "step", minimum=0)
        if step > LARGEST_INT:
            raise ValueError(f"step is {step}, above the limit of 2**53")
        if (objectives := self._search.history.objectives) > 1:
            raise ValueError(f"report needs one objective, but the results have {objectives}")
        loss, spent = as_float(loss, "loss"), as_cost(cost, "cost")
        if cost is not None:
            self._meter.note(row, spent)
        if is_stopped := self._search.report(row, step, loss, self._meter.read(row[None])[0]):
            self._meter.end(row[None])
        return is_stopped

    @property
    def best(self) -> Observation | None:
        """The feasible `Observation` with the least loss, or else the one nearest to feasible.

        It is None until an evaluation has succeeded. With `noisy` its loss is an estimate. With
        several objectives, reading it raises `ValueError`: use `pareto_front`.
        """
        if (objectives := self._search.history.objectives) > 1:
            message = f"with {objectives} objectives no one point is best; use pareto_front"
            raise ValueError(message)
        best = self._standings.best()
        return None if best is None else replace(self._observation(best[0]), loss=best[1])

    @property
    def pareto_front(self) -> tuple[Observation, ...]:
        """The feasible observations that no other dominates, sorted by their first loss."""
        if self._search.history.objectives > 1:
            return tuple(map(self._observation, self._standings.front()))
        best = self.best
        return () if best is None or any(c > 0 for c in best.constraints) else (best,)

    @property
    def history(self) -> Sequence[Observation]:
        """Every observation, in the order told. It is a live, read-only view."""
        return Observations(lambda: self._search.history, self._format)

    def to_dataframe(self) -> Any:
        """The history as a pandas frame, with a column for each parameter.

        The other columns are `loss` (or `loss_0` and so on), `constraint_0` and so on, `stopped`,
        `cost` and `error`, as far as there are any. A parameter with one of those names gets the
        prefix `param_`. This needs the `pandas` extra.
        """
        return to_dataframe(self._search.history, self._format)

    @property
    def pool(self) -> tuple[Observation, ...]:
        """The observations that the Gaussian is fitted to, best first.

        After a restart, `best` may not be among them.
        """
        return tuple(map(self._observation, self._search.pool()))

    @property
    def model(self) -> Model:
        """The Gaussian that the search draws from, as a `Model`."""
        space = self._search.space
        with np.errstate(under="ignore"):
            mean, covariance = space.to_units(*self._search.gaussian())
        mean.flags.writeable = covariance.flags.writeable = False
        names = list(space.columns)
        return Model(tuple(names[column] for column in space.numbers), mean, covariance)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to a JSON file. An interrupted save leaves the earlier file whole.

        The options of a `Choice` must be None, booleans, numbers, strings, or lists, tuples and
        dicts of them. For any other object this raises `TypeError`: use pickle instead.

        Parameters
        ----------
        path : path
            The file to write or replace.
        """
        write_record(path, self._file_record(f"the state to be saved to {path}"))

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, feasible: Callable[[Any], bool] | None = None
    ) -> Self:
        """Read a saved optimizer, which goes on exactly as the original would.

        No code from the file is run. A file that is damaged, from another library or from a newer
        release raises `ValueError`.

        Parameters
        ----------
        path : path
            A file from `save`, or a checkpoint of `minimize`.
        feasible : callable, optional
            The original's test, since a file holds no code. Without it, `ask` raises.
        """
        check_callable(feasible, "feasible")
        optimizer = cls.__new__(cls)
        optimizer._restore(read_record(path), str(path))
        if feasible is not None:
            optimizer._feasible = feasible
        return optimizer

    def __repr__(self) -> str:
        search, count = self._search, len(self._search.space)
        facts = [f"{count} parameter{'s' if count > 1 else ''}", f"{len(search.history):,} told"]
        if search.pending_count:
            facts.append(f"{search.pending_count:,} pending")
        if search.history.objectives > 1:
            facts.append(f"{len(self._standings.front()):,} on the front")
        elif best := self._standings.best():
            facts.append(f"best loss {best[1]:.6g}")
        return f"<ASOC({search.options.as_arguments()}): {', '.join(facts)}>"

    def __getstate__(self) -> Record:
        fields = {"keyed": self._format.keyed, "search": self._search.to_record()}
        rows = self._search.history.rows if self._barred else ()
        barred = [place for place, row in enumerate(rows) if row.tobytes() in self._barred]
        feasible = True if self._feasible is _lost_test else self._feasible
        return with_header("optimizer", fields | {"feasible": feasible, "barred": barred})

    def __setstate__(self, state: Record) -> None:
        self._restore(state, "the pickle")

    def _file_record(self, name: str) -> Record:
        """The record for a file, after a trial load. `name` is what an error calls the record."""
        check_savable(self._search.space.parameters)
        record = self.__getstate__() | {"feasible": None if self._feasible is None else True}
        ASOC.__new__(ASOC)._restore(record, name)
        return record

    def _restore(self, state: Any, source: str) -> None:
        with open_record("optimizer", state, source) as fields:
            search = Search.from_record(fields["search"], fields["journal"])
            self._adopt(PointFormat(search.space, keyed=bool(fields["keyed"])), search)
            barred = unpack_positions(fields["barred"], len(search.history))
            self._barred = {row.tobytes() for row in search.history.rows[barred]}
            self._feasible = _lost_test if fields["feasible"] is True else fields["feasible"]
            check_callable(self._feasible, "feasible")

    def _ask(self, count: int, cost_left: float | None = None) -> Floats:
        accepts = None if self._feasible is None else self._accepts
        rows = self._search.ask(count, Request(accepts=accepts, insists=True, cost_left=cost_left))
        if self._is_timed:
            self._meter.start(rows)
        return rows

    def _accepts(self, row: Floats) -> bool:
        return self._feasible is None or passes(self._feasible, self._format.point(row))

    def _tell_many(
        self,
        points: Iterable[Any],
        losses: Iterable[Loss],
        constraints: Iterable[Any],
        costs: Iterable[SupportsFloat | None] | None,
        error_at: Callable[[int], str] | None = None,
    ) -> None:
        """`error_at` gives the reason for the failure at a position."""
        rows, numbers = self._format.rows(points), as_losses(losses, "losses")
        limits = as_constraints(constraints, "constraints")
        spent = np.full(len(rows), np.nan) if costs is None else as_costs(costs, "costs")
        counts = len(numbers), len(limits) or len(rows), len(spent)
        for name, count in zip(("losses", "constraints", "costs"), counts, strict=True):
            if count != len(rows):
                raise ValueError(f"points has length {len(rows)}, but {name} has {count}")
        failed = np.flatnonzero(np.isnan(numbers).any(axis=1)).tolist()
        errors = {i: error_at(i) for i in failed} if error_at else {}
        if len(rows):
            self._record(rows, Results(numbers, limits, costs=spent, errors=errors), "losses")

    def _record(self, rows: Floats, results: Results, what: str) -> None:
        history, costs = self._search.history, results.costs
        history.check(results.losses, what)
        given, known = results.constraints.shape[1], history.constraints.shape[1]
        if given and known and given != known:
            raise ValueError(f"constraints has {given} values, but earlier results have {known}")
        if self._meter:
            costs = np.where(np.isnan(costs), self._meter.read(rows), costs)
        costs = costs[:0] if np.isnan(costs).all() else costs
        self._search.tell(rows, results._replace(costs=costs))
        if self._meter:
            self._meter.end(rows)

    def _observation(self, position: int) -> Observation:
        return observation(self._search.history, self._format, position)

    def _as_source(self) -> Source:
        return Source(self._standings, search=self._search)
