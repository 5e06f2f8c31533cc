"""Turn what people pass into plain numbers, or say what is wrong with it."""

import math
import reprlib
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from asoc_plugins.core.support.arrays import Floats


def as_float(value: Any, what: str) -> float:
    """Accept any real number: NumPy scalars, one-element arrays, anything with `__float__`."""
    if type(value) is float:
        return value
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, str | bytes | bytearray | complex | np.complexfloating | np.ndarray):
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
    return losses if len(losses) > 1 else losses[0]


def as_floats(values: Any, what: str) -> list[float]:
    return [as_float(x, f"{what}[{i}]") for i, x in enumerate(as_list(values, what))]


def as_losses(values: Any, what: str) -> Floats:
    """A row for each point and a column for each objective. A lone NaN fills its row."""
    if is_real_array(values, 1) or (is_real_array(values, 2) and values.size):
        return np.array(values[:, None] if values.ndim == 1 else values, dtype=float)
    items = as_list(values, what)
    if set(map(type, items)) <= {float, np.float64}:
        return np.array(items, dtype=float)[:, None]
    rows = [np.atleast_1d(as_loss(x, f"{what}[{i}]")) for i, x in enumerate(items)]
    width = max(map(len, rows))
    for index, row in enumerate(rows):
        if len(row) != width and not (len(row) == 1 and np.isnan(row[0])):
            raise ValueError(f"{what}[{index}] has {len(row)} objectives, but another has {width}")
    return np.array([np.broadcast_to(row, width) for row in rows])


def as_constraints(values: Any, what: str) -> Floats:
    """A row for each point. NaN counts as a violation; a point with none gets a row of NaN."""
    if is_real_array(values, 1) or is_real_array(values, 2):
        table = np.array(values[:, None] if values.ndim == 1 else values, dtype=float)
        return np.where(np.isnan(table), np.inf, table)
    rows = [as_constraint_row(x, f"{what}[{i}]") for i, x in enumerate(as_list(values, what))]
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


def as_list(values: Any, what: str) -> list[Any]:
    """Accept any ordered collection. Sets are refused: their order defeats the seed."""
    unordered = isinstance(values, Set) and not hasattr(values, "__reversed__")
    if not unordered and not isinstance(values, str | bytes | Mapping):
        try:
            items = iter(values)
        except TypeError:
            pass
        else:
            return list(items)
    raise TypeError(f"{what} must be a list, tuple or array, got {reprlib.repr(values)}")
