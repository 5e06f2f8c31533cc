"""A `Search` as a plain record, and back. docs/saved-state.md describes the fields."""

from dataclasses import asdict

import numpy as np

from asoc_plugins.core.options import Options
from asoc_plugins.core.results import Conditions
from asoc_plugins.core.saving import (
    Record,
    pack,
    pack_parameter,
    pack_results,
    unpack_count,
    unpack_parameter,
    unpack_results,
    unpack_rows,
)
from asoc_plugins.core.search import Search
from asoc_plugins.core.space import Space


def pack_search(search: Search) -> Record:
    history, space = search.history, search.space
    return {
        "options": asdict(search.options),
        "space": [[name, pack_parameter(p)] for name, p in space.parameters.items()],
        "requires": {k: [list(pair) for pair in v] for k, v in space.requires.items()},
        "next": search.next_number,
        **pack_results(history.rows, history.results()),
        "running": pack(search.pending.rows),
        "numbers": search.pending.numbers.tolist(),
        "conditions": [search.conditions.size, search.conditions.checked],
        "model": search.strategy.state(),
    }


def unpack_search(record: Record) -> Search:
    space = Space(
        {name: unpack_parameter(plain) for name, plain in record["space"]},
        {name: [(p, entry) for p, entry in pairs] for name, pairs in record["requires"].items()},
    )
    search = Search(space, Options.checked(**record["options"]))
    search.next_number = unpack_count(record["next"])
    search.tell(*unpack_results(space, record))
    numbers = np.array([unpack_count(n) for n in record["numbers"]], dtype=np.intp)
    search.pending.add(unpack_rows(space, record["running"], len(numbers)), numbers)
    size, checked = (unpack_count(n, len(search.history)) for n in record["conditions"])
    search.conditions = Conditions(search.history, size)
    search.conditions.checked = checked
    if record["model"] is not None:
        search.strategy.restore(record["model"])
    return search


def journal_entry(search: Search, start: int) -> Record:
    """What was told from position `start` on."""
    told = pack_results(search.history.rows[start:], search.history.results(start))
    return {"seed": search.options.seed, "start": start, "next": search.next_number, **told}


def replay(search: Search, entry: Record) -> None:
    """Tell a journal entry's results, if they are the next ones of this very search."""
    if (entry["seed"], entry["start"]) == (search.options.seed, len(search.history)):
        search.tell(*unpack_results(search.space, entry))
        search.next_number = unpack_count(entry["next"])
