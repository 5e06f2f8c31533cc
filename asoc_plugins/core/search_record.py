"""A `Search` as a plain record, and back. docs/saved-state.md describes the fields."""

from collections.abc import Iterable
from dataclasses import asdict

import numpy as np

from asoc_plugins.core.options import Options
from asoc_plugins.core.results import Conditions
from asoc_plugins.core.saving import (
    Record,
    option_indices,
    pack,
    pack_curve,
    pack_parameter,
    pack_results,
    unpack_count,
    unpack_curve,
    unpack_parameter,
    unpack_results,
    unpack_rows,
)
from asoc_plugins.core.search import Search
from asoc_plugins.core.space import Choice, Space
from asoc_plugins.core.support import Floats


def pack_search(search: Search) -> Record:
    history, space = search.history, search.space
    return {
        "options": {k: v for k, v in asdict(search.options).items() if k != "selects_model"},
        "space": [[name, pack_parameter(p)] for name, p in space.parameters.items()],
        "requires": {k: [list(pair) for pair in v] for k, v in space.requires.items()},
        "next": search.next_number,
        **pack_results(history.rows, history.results()),
        "running": pack(search.pending.rows),
        "numbers": search.pending.numbers.tolist(),
        "reports": [[pack(row), *pack_curve(c)] for row, c in search.reports.running.values()],
        "longest_wait": search.pending.longest_wait,
        "conditions": [search.conditions.size, search.conditions.checked],
        "model": search.strategy.state(),
    }


def unpack_search(record: Record, journal: Iterable[Record] = ()) -> Search:
    """The search of a record, with the entries of its journal told."""
    space = Space(
        {name: unpack_parameter(plain) for name, plain in record["space"]},
        {name: [(p, entry) for p, entry in pairs] for name, pairs in record["requires"].items()},
    )
    if merged := _merged_options(record, space):
        record = {**_renumbered(record, merged), "model": None}
        journal = [_renumbered(entry, merged) for entry in journal]
    search = Search(space, Options.checked(**record["options"]))
    search.next_number = unpack_count(record["next"])
    search.tell(*unpack_results(space, record))
    numbers = np.array([unpack_count(n) for n in record["numbers"]], dtype=np.intp)
    search.pending.add(unpack_rows(space, record["running"], len(numbers)), numbers)
    search.pending.note_wait(unpack_count(record["longest_wait"]))
    for plain, *curve in record["reports"]:
        rows = unpack_rows(space, [plain], 1)
        search.reports.running[int(space.keys(rows)[0])] = rows[0], unpack_curve(*curve)
    size, checked = (unpack_count(n, len(search.history)) for n in record["conditions"])
    search.conditions = Conditions(search.history, size)
    search.conditions.checked = checked
    if record["model"] is not None:
        search.strategy.restore(record["model"])
    for entry in journal:
        _replay(search, entry)
    return search


def journal_entry(search: Search, start: int) -> Record:
    """What was told from position `start` on."""
    told = pack_results(search.history.rows[start:], search.history.results(start))
    return {"seed": search.options.seed, "start": start, "next": search.next_number, **told}


def _replay(search: Search, entry: Record) -> None:
    """Tell a journal entry's results, if they are the next ones of this very search."""
    if (entry["seed"], entry["start"]) == (search.options.seed, len(search.history)):
        search.tell(*unpack_results(search.space, entry))
        search.next_number = unpack_count(entry["next"])


def _merged_options(record: Record, space: Space) -> dict[int, Floats]:
    """By column, the new indices of a choice's options, if it was stored with repeats."""
    merged = {}
    for column, (name, plain) in enumerate(record["space"]):
        parameter = space.parameters[name]
        if isinstance(parameter, Choice) and len(parameter.options) < len(plain["options"]):
            merged[column] = option_indices(plain, parameter)
    return merged


def _renumbered(record: Record, merged: dict[int, Floats]) -> Record:
    record = dict(record)
    for field in record.keys() & {"rows", "running"}:
        if record[field]:
            rows = np.array(record[field], dtype=float)
            for column, indices in merged.items():
                active = ~np.isnan(rows[:, column])
                rows[active, column] = indices[rows[active, column].astype(np.intp)]
            record[field] = rows.tolist()
    return record
