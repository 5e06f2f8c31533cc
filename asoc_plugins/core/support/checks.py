"""Turn what people pass into plain numbers, or say what is wrong with it."""

import math
import reprlib
from collections.abc import Callable, Mapping, Set, Sized
from itertools import islice
from typing import Any

import numpy as np

MAX_ITEMS = 10_000_000  # An iterator that gives more than this is taken to be endless.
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
