"""The state of a search as a plain record, and back. docs/saved-state.md describes the fields."""

from collections.abc import Iterable
from dataclasses import asdict

import numpy as np

from asoc_plugins.core.engine.state import State
from asoc_plugins.core.priors import Prior
from asoc_plugins.core.results import Conditions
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
from asoc_plugins.core.strategies import Options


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


def unpack_state(record: Record, journal: Iterable[Record] = ()) -> State:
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
        _replay(state, entry)
    return state


def journal_entry(state: State, start: int) -> Record:
    """What was told from position `start` on."""
    history, rows = state.history, state.history.rows[start:]
    told = pack_results(rows, history.results(start)) | {
        "others": pack_others(history.space, rows)
    }
    return {"seed": state.options.seed, "start": start, "next": state.next_number, **told}


def _replay(state: State, entry: Record) -> None:
    """Tell a journal entry's results, if they are the next ones of this very search."""
    if (entry["seed"], entry["start"]) == (state.options.seed, len(state.history)):
        restore_others(state.history.space, entry["others"])
        state.tell(*unpack_results(state.history.space, entry))
        state.next_number = unpack_count(entry["next"])
