"""All that a `Search` holds, and its form as a plain record. No front end sees it."""

import math
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from asoc_plugins.core.auto import AutoStrategy
from asoc_plugins.core.engine.standings import Standings
from asoc_plugins.core.priors import Beliefs, Prior
from asoc_plugins.core.results import Conditions, Pending, Results
from asoc_plugins.core.saving import (
    Record,
    pack,
    pack_curve,
    pack_others,
    pack_parameter,
    pack_results,
    restore_others,
    unpack_count,
    unpack_curve,
    unpack_parameter,
    unpack_results,
    unpack_rows,
)
from asoc_plugins.core.space import Space
from asoc_plugins.core.stopping import Reports
from asoc_plugins.core.strategies import (
    FastStrategy,
    Options,
    PaperStrategy,
    ParetoStrategy,
    Strategy,
)
from asoc_plugins.core.support import Floats

STRATEGIES: dict[str, type[Strategy]] = {
    "auto": AutoStrategy,
    "fast": FastStrategy,
    "paper": PaperStrategy,
}


class State:
    """A history, the points pending, and a strategy that learns from both."""

    def __init__(self, space: Space, options: Options, prior: Prior | None) -> None:
        self.options, self.prior = options, prior
        self.beliefs = Beliefs(space, prior or Prior())
        self.first_number: int | None = None  # The number of the first proposal with the prior.
        self.standings = Standings(space, options)
        self.history, self.drift = self.standings.history, self.standings.drift
        self.pending = Pending(self.history)
        self.queue: Floats = np.empty((0, len(space)))  # Pending rows that `ask` is yet to give.
        self.reports = Reports()
        self.strategy = self._new_strategy()
        self.conditions = Conditions(self.history, 0)
        self.next_number = 0  # The least number of the next proposal. It is zero before the first.

    def tell(self, rows: Floats, results: Results) -> None:
        keys, objectives = self.history.space.keys(rows), self.history.objectives
        if self.reports.running:
            ended = self.reports.release(rows, keys).items()
            # A failure loses its curve, since a NaN loss with a curve means an early stop.
            finished = {i: curve for i, curve in ended if not np.isnan(results.losses[i, 0])}
            if results.losses.shape[1] == 1:
                results = results._replace(curves={**finished, **results.curves})
        self.standings.extend(rows, keys, results)
        self.pending.release(rows, keys)
        if self.history.objectives != objectives:
            self.strategy = self._new_strategy()

    def report(self, row: Floats, step: int, loss: float, cost: float) -> bool:
        history, keys = self.history, self.history.space.keys(row[None])
        key, workers = int(keys[0]), np.count_nonzero(self.pending.keys == keys[0])
        if workers > 1:  # Several evaluations of this point run, and their reports would mix.
            self.reports.discard(key)
            return False
        earlier = history.curves_of(keys).tolist()
        if earlier and not workers and key not in self.reports.running:
            last = earlier[-1]
            if history.is_stopped(last) and step > history.curves[last].steps[-1]:
                return True  # An evaluation that was stopped has gone on reporting.
        curve, guides = self.reports.add(row, key, step, loss), history.guides()
        # A finished point is evaluated again to measure noise or drift, which needs its result.
        if guides is None or not all(map(history.is_stopped, earlier)):
            return False
        if is_stopped := guides.should_stop(curve, history.space.point(row)):
            costs = np.array([] if math.isnan(cost) else [cost])
            self.tell(row[None], Results(np.full((1, 1), np.nan), curves={0: curve}, costs=costs))
        return is_stopped

    def take_numbers(self, count: int) -> int:
        """Reserve consecutive numbers for that many new evaluations, and return the first."""
        first = max(self.next_number, len(self.history) + len(self.pending))
        self.next_number = first + count
        return first

    def snapshot(self) -> list[tuple[object, dict[str, Any]]]:
        """Each part with a shallow copy of its attributes. So updates must assign, not mutate."""
        parts = self, self.history, self.pending, self.reports, self.drift, self.conditions
        return [(part, vars(part).copy()) for part in [*parts, *self.strategy.parts()]]

    def roll_back(self, snapshot: list[tuple[object, dict[str, Any]]]) -> None:
        for part, attributes in snapshot:
            part.__dict__ = attributes
        self.drift.drop_unfinished()
        self.history.drop_unfinished(self.drift.horizon)

    def _new_strategy(self) -> Strategy:
        kind = STRATEGIES[self.options.strategy]
        if kind is FastStrategy and self.history.objectives > 1:
            kind = ParetoStrategy
        return kind(self.history, self.pending, self.drift, self.options, self.beliefs)


def pack_state(state: State) -> Record:
    history, space = state.history, state.history.space
    reporting = [row for row, _ in state.reports.running.values()]
    rows = np.vstack([history.rows, state.pending.rows, *reporting])
    return {
        "options": asdict(state.options),
        "space": [[name, pack_parameter(p)] for name, p in space.parameters.items()],
        "requires": {k: [list(pair) for pair in v] for k, v in space.requires.items()},
        "others": pack_others(space, rows),
        "prior": state.prior and state.prior.to_record(),
        "first": state.first_number,
        "next": state.next_number,
        **pack_results(history.rows, history.results()),
        "running": pack(state.pending.rows),
        "numbers": state.pending.numbers.tolist(),
        "queue": pack(state.queue),
        "reports": [[pack(row), *pack_curve(c)] for row, c in state.reports.running.values()],
        "longest_wait": state.pending.longest_wait,
        "conditions": [state.conditions.size, state.conditions.checked],
        "model": state.strategy.state(),
    }


def unpack_state(record: Record, journal: Iterable[Record]) -> State:
    """Restore a search's state from a saved record, and replay the results in its journal."""
    space = Space(
        {name: unpack_parameter(plain) for name, plain in record["space"]},
        {name: [(p, entry) for p, entry in pairs] for name, pairs in record["requires"].items()},
    )
    restore_others(space, record["others"])
    prior = None if record["prior"] is None else Prior.from_record(record["prior"])
    state = State(space, Options.checked(**record["options"]), prior)
    state.first_number = None if record["first"] is None else unpack_count(record["first"])
    state.next_number = unpack_count(record["next"])
    state.tell(*unpack_results(space, record))
    numbers = np.array([unpack_count(n) for n in record["numbers"]], dtype=np.intp)
    state.pending.add(unpack_rows(space, record["running"], len(numbers)), numbers)
    state.queue = unpack_rows(space, record["queue"], len(record["queue"]))
    state.pending.note_wait(unpack_count(record["longest_wait"]))
    for plain, *curve in record["reports"]:
        rows = unpack_rows(space, [plain], 1)
        state.reports.running[int(space.keys(rows)[0])] = rows[0], unpack_curve(*curve)
    size, checked = (unpack_count(n, len(state.history)) for n in record["conditions"])
    state.conditions = Conditions(state.history, size)
    state.conditions.checked = checked
    if record["model"] is not None:
        state.strategy.restore(record["model"])
    for entry in journal:
        # An entry counts only if it holds the next results of this very search.
        if (entry["seed"], entry["start"]) == (state.options.seed, len(state.history)):
            restore_others(space, entry["others"])
            state.tell(*unpack_results(space, entry))
            state.next_number = unpack_count(entry["next"])
    return state
