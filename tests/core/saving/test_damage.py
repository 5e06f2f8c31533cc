"""A file in which any one field is changed or missing is refused, or else works."""

import json
import math

import numpy as np
import pytest
from helpers import FIXTURES, MIXED, mixed_loss, run
from scipy import stats

from asoc_plugins import ASOC

SPACE = MIXED | {"size": [16, 32, 64], "spread": stats.norm(), "huge": range(2**70)}
REMOVED = object()
DAMAGE = [
    REMOVED,
    None,
    True,
    -1,
    0,
    7,
    0.5,
    10**12,
    10**30,
    1e300,
    -1e300,
    1e-300,
    "nan",
    "inf",
    "x",
    [],
    [[1]],
    [1.0] * 3,
    {},
]


def record_of(strategy, objectives=1, **options):
    earlier = ASOC(SPACE, seed=0, strategy="fast")
    run(earlier, mixed_loss, 3)
    optimizer = ASOC(
        SPACE, seed=0, strategy=strategy, pool_size=3, prior=[earlier, {"depth": 3}], **options
    )
    optimizer.tell({"size": 17, "huge": 5}, math.nan)
    for number in range(30):
        point = optimizer.ask()
        if objectives == 1 and number % 9 == 0 and optimizer.report(point, 3, 1.0):
            continue
        optimizer.tell(
            point,
            [mixed_loss(point), point["drop"]][:objectives],
            constraints=[point["depth"] - 9],
            cost=1,
        )
    running = optimizer.ask(2)
    if objectives == 1:
        optimizer.report(running[0], 0, 1.0)
    return json.loads(json.dumps(optimizer.__getstate__()))


def paths(node, above=()):
    """The path of each field. Of a long list, only the first and the last item."""
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for key in [0, len(node) - 1] if isinstance(node, list) and len(node) > 8 else keys:
        yield (*above, key)
        yield from paths(node[key], (*above, key))


def damaged(record, path, value):
    record = inner = json.loads(json.dumps(record))
    for key in path[:-1]:
        inner = inner[key]
    if value is REMOVED:
        del inner[path[-1]]
    else:
        inner[path[-1]] = value
    return json.dumps(record)


def is_refused_or_works(file):
    try:
        optimizer = ASOC.load(file, feasible=lambda point: True)
    except ValueError:
        return "refused"
    told = len(list(optimizer.history))
    loss = optimizer.history[0].loss if told else 1.0
    count = 2 if "strategy" not in repr(optimizer) else 14  # Generations take longer to end.
    for number in range(count):
        optimizer.tell(optimizer.ask(), np.full(np.shape(loss), -1.0 * number))
    _ = optimizer.pareto_front, optimizer.pool, optimizer.model, repr(optimizer)
    optimizer.save(file)
    assert len(optimizer.history) == told + count
    return "works"


RECORDS = {
    "auto": lambda: record_of("auto", max_cost=99),
    "noisy": lambda: record_of("auto", noisy=True, drifting=True),
    "fast": lambda: record_of("fast"),
    "front": lambda: record_of("fast", objectives=2),
    "paper": lambda: record_of("paper"),
    "format 3": lambda: json.loads((FIXTURES / "v3" / "reporting.json").read_text()),
}


@pytest.mark.parametrize("kind", RECORDS)
def test_a_damaged_file_is_refused_or_works(tmp_path, kind):
    record, rng, file, outcomes = RECORDS[kind](), np.random.default_rng(0), tmp_path / "f", set()
    everywhere = list(paths(record))
    for place in rng.integers(len(everywhere), size=30):
        path, value = everywhere[place], DAMAGE[rng.integers(len(DAMAGE))]
        file.write_text(damaged(record, path, value))
        print(path, value)
        outcomes.add(is_refused_or_works(file))
    assert outcomes == {"refused", "works"}


@pytest.mark.parametrize(
    ("path", "value"),
    [(("search", "rows", 0, 2), 7), (("axes", "x", "args"), [[[0.0]] * 300, [1.0] * 300])],
)
def test_an_index_past_its_list_and_arrays_for_arguments_are_refused(tmp_path, path, value):
    (tmp_path / "f").write_text(damaged(RECORDS["format 3"](), path, value))
    with pytest.raises(ValueError, match="is damaged"):
        ASOC.load(tmp_path / "f")
