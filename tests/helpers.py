"""What several test files share."""

import itertools
import math
import re
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import optuna

import asoc_plugins
from asoc_plugins import Choice, Float, Int
from asoc_plugins.core.strategies import base
from asoc_plugins.optuna import ASOCSampler

FIXTURES = Path(__file__).parent / "fixtures"
FORMATS = ["v1", "v2", "v3", "v4", "v5", "v6"]
SEEDS = range(5)
STRATEGIES = base.STRATEGIES
MIXED = {
    "rate": Float(1e-5, 1, log=True),
    "depth": Int(1, 12),
    "drop": Float(0, 0.5, step=0.1),
    "shift": Float(start=2),
    "layers": Choice([None, (8,), (8, 4), "wide"]),
}


def mixed_loss(point):
    return (
        (math.log10(point["rate"]) + 3) ** 2
        + (point["depth"] - 4) ** 2 / 10
        + abs(point["drop"] - 0.3)
        + (point["shift"] + 1) ** 2
        + (point["layers"] != (8, 4))
    )


def bowl(x, optimum=0.3):
    return float(np.sum((np.asarray(x, dtype=float) - optimum) ** 2))


def run(optimizer, objective, steps):
    """Ask and tell in turn, and return the points."""
    points = []
    for _ in range(steps):
        points.append(optimizer.ask())
        optimizer.tell(points[-1], objective(points[-1]))
    return points


def count_distinct(points):
    return len({repr(sorted(p.items())) if isinstance(p, dict) else p.tobytes() for p in points})


def new_study(seed=0, **options):
    return optuna.create_study(sampler=ASOCSampler(seed=seed), **options)


def optimized(objective, n_trials, seed=0, sampler=None, catch=(), **options):
    study = optuna.create_study(sampler=sampler or ASOCSampler(seed=seed), **options)
    study.optimize(objective, n_trials=n_trials, catch=catch)
    return study


def params(study):
    return [trial.params for trial in study.get_trials(deepcopy=False)]


def floats(trial, count=3):
    return [trial.suggest_float(f"x{i}", 0, 1) for i in range(count)]


def float_bowl(trial):
    return bowl(floats(trial))


@contextmanager
def interrupt_at(line):
    """Raise KeyboardInterrupt at the library's line of that number, counted as they are run.

    Yields a list that has an entry once this has happened.
    """
    package, raised, count = str(Path(asoc_plugins.__file__).parent), [], itertools.count()

    def on_line(frame, event, argument):
        if event == "line" and next(count) == line:
            raised.append(frame.f_code.co_name)
            raise KeyboardInterrupt
        return on_line

    def on_call(frame, event, argument):
        # An exception in a generator that is being discarded would only be printed.
        is_ours = frame.f_code.co_filename.startswith(package)
        return on_line if is_ours and frame.f_code.co_name != "<genexpr>" else None

    found = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield raised
    finally:
        sys.settrace(found)


def told(optimizer):
    """The rows and losses of the saved record."""
    record = optimizer.__getstate__()["search"]
    return list(zip(record["rows"], record["losses"], strict=True))


def code_of(page):
    return "".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
