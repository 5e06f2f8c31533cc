"""The one reader of what objectives return: losses, constraint values and costs.

A masked entry is NaN. Whatever could be taken for other numbers than were meant is refused.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from asoc_plugins.core.support.arrays import Floats
from asoc_plugins.core.support.checks import as_entries, as_float, is_real_array

MAX_OBJECTIVES = 255  # The most that moocore sorts into fronts.


def as_floats(values: Any, what: str) -> list[float]:
    return [as_float(x, f"{what}[{i}]") for i, x in enumerate(as_entries(values, what))]


def as_loss(value: Any, what: str) -> float | list[float]:
    """A number, or a sequence of them for several objectives."""
    try:
        return as_float(value, what)
    except TypeError:
        if isinstance(value, str | bytes | bytearray | Mapping) or not np.iterable(value):
            raise
    losses = as_floats(value, what)
    if not losses:
        raise ValueError(f"{what} is empty; give a number for each objective")
    check_objectives(len(losses), what)
    return losses if len(losses) > 1 else losses[0]


def as_losses(values: Any, what: str) -> Floats:
    """A row for each point and a column for each objective. A lone NaN fills its row."""
    if (table := _as_table(values)) is not None and table.shape[1]:
        check_objectives(table.shape[1], what)
        return table
    items = as_entries(values, what)
    if set(map(type, items)) <= {float, np.float64}:
        return np.array(items, dtype=float)[:, None]
    rows = [np.atleast_1d(as_loss(x, f"{what}[{i}]")) for i, x in enumerate(items)]
    width = max(map(len, rows))
    for index, row in enumerate(rows):
        if len(row) != width and not (len(row) == 1 and np.isnan(row[0])):
            raise ValueError(f"{what}[{index}] has {len(row)} objectives, but another has {width}")
    return np.array([np.broadcast_to(row, width) for row in rows])


def as_cost(value: Any, what: str) -> float:
    """A checked cost. None stands for a cost that is not known, and becomes NaN."""
    if value is None:
        return math.nan
    if not 0 <= (cost := as_float(value, what)) < math.inf:
        raise ValueError(f"{what} must be finite and zero or more, got {cost}")
    return cost


def as_costs(values: Any, what: str) -> Floats:
    if is_real_array(values, 1) and ((values >= 0) & (values < math.inf)).all():
        return np.array(values, dtype=float)
    return np.array([as_cost(x, f"{what}[{i}]") for i, x in enumerate(as_entries(values, what))])


def check_objectives(count: int, what: str) -> None:
    if count > MAX_OBJECTIVES:
        raise ValueError(f"{what} has {count} objectives, above the limit of {MAX_OBJECTIVES}")


def as_constraints(values: Any, what: str) -> Floats:
    """A row for each point. NaN counts as a violation; a point with none gets a row of NaN."""
    if (table := _as_table(values)) is not None:
        return np.where(np.isnan(table), np.inf, table)
    rows = [as_constraint_row(x, f"{what}[{i}]") for i, x in enumerate(as_entries(values, what))]
    width = max(map(len, rows), default=0)
    table = np.full((len(rows), width), np.nan)
    for index, row in enumerate(rows):
        if len(row) not in (0, width):
            raise ValueError(f"{what}[{index}] has {len(row)} values, but another has {width}")
        table[index, : len(row)] = row
    return table


def as_constraint_row(values: Any, what: str) -> Floats:
    row = np.array(as_floats(values, what) if np.iterable(values) else [as_float(values, what)])
    return np.where(np.isnan(row), np.inf, row)


def _as_table(values: Any) -> Floats | None:
    """A copy of a plain array with a row for each point, or None for anything else."""
    if is_real_array(values, 1) or is_real_array(values, 2):
        return np.array(values[:, None] if values.ndim == 1 else values, dtype=float)
    return None
