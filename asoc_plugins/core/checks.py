"""Turn what people pass into plain numbers, or say what is wrong with it."""

import math
import reprlib
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from asoc_plugins.core.arrays import Floats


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


def as_floats(values: Any, what: str) -> Floats:
    if is_real_array(values, 1):
        return np.array(values, dtype=float)
    items = as_list(values, what)
    if set(map(type, items)) <= {float, np.float64}:
        return np.array(items, dtype=float)
    return np.array([as_float(x, f"{what}[{i}]") for i, x in enumerate(items)], dtype=float)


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
