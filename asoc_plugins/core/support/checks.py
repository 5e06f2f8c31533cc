"""Turn what people pass, and what objectives return, into plain numbers, or say what is wrong."""

import math
import reprlib
from collections.abc import Callable, Mapping, Set, Sized
from itertools import islice
from typing import Any

import numpy as np

from asoc_plugins.core.support.arrays import Floats

MAX_ITEMS = 10_000_000  # An iterator that gives more than this is taken to be endless.
MAX_OBJECTIVES = 255  # The most that moocore sorts into fronts.
_NO_NUMBERS = (
    *(str, bytes, complex, np.ndarray),
    *(np.complexfloating, np.datetime64, np.timedelta64, np.void),
)


def as_float(value: Any, what: str) -> float:
    """Accept any real number: NumPy scalars, one-element arrays, anything with `__float__`.

    A masked number is NaN.
    """
    if type(value) is float or type(value) is np.float64:
        return float(value)
    if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "biufO":
        value = math.nan if np.ma.is_masked(value) else value.item()
    # `float` would also parse text and buffers, and take a date or a duration for a count.
    is_number = hasattr(value, "__float__") or hasattr(value, "__index__")
    if is_number and not isinstance(value, _NO_NUMBERS):
        try:
            return float(value)
        except OverflowError:
            return math.inf if value > 0 else -math.inf
        except (TypeError, ValueError, RuntimeError):
            pass
    raise TypeError(f"{what} must be a real number, got {reprlib.repr(value)}")


def as_finite(value: Any, what: str) -> float:
    number = as_float(value, what)
    if not math.isfinite(number):
        raise ValueError(f"{what} must be finite, got {number}")
    return number


def as_positive(value: Any, what: str) -> float:
    number = as_finite(value, what)
    if number <= 0:
        raise ValueError(f"{what} must be above zero, got {number}")
    return number


def as_int(value: Any, what: str, minimum: float = -math.inf) -> int:
    """Accept integers, and floats such as `1e3` that hold one."""
    if not isinstance(value, int | np.integer):
        value = as_finite(value, what)
        if not value.is_integer():
            raise ValueError(f"{what} must be a whole number, got {value}")
    if value < minimum:
        raise ValueError(f"{what} must be at least {minimum}, got {int(value)}")
    return int(value)


def as_bool(value: Any, what: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{what} must be True or False, got {reprlib.repr(value)}")
    return bool(value)


def is_real_array(values: Any, dimensions: int) -> bool:
    """Whether it is a plain array whose entries need no check one by one."""
    return type(values) is np.ndarray and values.ndim == dimensions and values.dtype.kind in "fiu"


def as_list(values: Any, what: str) -> list[Any]:
    """Accept any ordered collection. Sets are refused: their order defeats the seed."""
    unordered = isinstance(values, Set) and not hasattr(values, "__reversed__")
    if not unordered and not isinstance(values, str | bytes | Mapping):
        try:
            items = iter(values)
        except TypeError:
            pass
        else:
            listed = list(items if isinstance(values, Sized) else islice(items, MAX_ITEMS + 1))
            if len(listed) > MAX_ITEMS and not isinstance(values, Sized):
                raise ValueError(f"{what} gives more than the limit of {MAX_ITEMS:,} items")
            return listed
    raise TypeError(f"{what} must be a list, tuple or array, got {reprlib.repr(values)}")


def as_entries(values: Any, what: str) -> list[Any]:
    """`as_list` for numbers, or rows of them.

    Iterating a data frame gives its columns or their labels, so its rows are taken from its array.
    """
    if isinstance(values, bytearray | memoryview):
        raise TypeError(f"{what} must hold numbers, not raw bytes")
    if hasattr(values, "columns") and hasattr(values, "__array__"):
        values = np.asarray(values)
    return as_list(values, what)


def check_callable(function: Any, what: str) -> None:
    """Raise unless `function` is callable or None."""
    if function is not None and not callable(function):
        raise TypeError(f"{what} must be callable, got {reprlib.repr(function)}")


def passes(feasible: Callable[[Any], object], point: Any) -> bool:
    """Call `feasible` on the point, and require a bool.

    A number is refused as ambiguous: zero means feasible as a constraint value, but infeasible as
    a truth value.
    """
    return as_bool(feasible(point), "the result of feasible")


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
