"""How the values of one parameter carry over to another, when a space changes."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from asoc_plugins.core.space.indexed import Indexed, Ordinal
from asoc_plugins.core.space.parameters import Choice, Int, Parameter, to_number, to_value
from asoc_plugins.core.support import Floats, as_float


def listed_values(parameter: Parameter) -> tuple[Any, ...] | None:
    """The options or the listed numbers. A range has none."""
    if isinstance(parameter, Ordinal):
        return tuple(parameter.values)
    return parameter.options if isinstance(parameter, Choice) else None


def extremes(parameter: Parameter) -> tuple[Any, Any]:
    """The least and the greatest value of a parameter that is not a `Choice`."""
    assert not isinstance(parameter, Choice)
    if isinstance(parameter, Indexed):
        return parameter.value(0), parameter.value(parameter.high)
    return parameter.low, parameter.high


def covers(new: Parameter, old: Parameter) -> bool:
    """Whether `new` is `old`, or is `old` with a wider range or with more values."""
    before, after = listed_values(old), listed_values(new)
    if before is not None or after is not None:
        if before is None or after is None:
            return False
        return len(Choice([*after, *before]).options) == len(after)
    (low, high), (least, greatest) = extremes(old), extremes(new)
    return isinstance(old, Int) == isinstance(new, Int) and least <= low and high <= greatest


def translate(numbers: Floats, old: Parameter, new: Parameter) -> Floats:
    """A column of `old` as a column of `new`. What `new` cannot hold becomes inactive."""
    if isinstance(old, Choice) and isinstance(new, Choice):
        indices = np.array([*map(new._lookup.same, old.options), None], dtype=float)
        return indices[np.nan_to_num(numbers, nan=-1).astype(np.intp)]
    if isinstance(old, Indexed) or isinstance(new, Indexed):
        entries, places = np.unique(numbers, return_inverse=True)
        return np.array([_entry(number, old, new) for number in entries.tolist()])[places]
    if isinstance(old, Choice) or isinstance(new, Choice):
        return np.full(len(numbers), np.nan)
    numbers = np.rint(numbers) if isinstance(new, Int) else numbers
    return np.where(numbers > 0, numbers, np.nan) if new.log else numbers


def _entry(number: float, old: Parameter, new: Parameter) -> float:
    with suppress(TypeError, ValueError):
        return to_number(new, to_value(old, number), "a value")
    return np.nan


def nearest_number(numbers: Sequence[Any], value: Any) -> Any:
    """The one that is nearest to the value: by their ratio if all are above zero."""
    places = np.nan_to_num([as_float(number, "an option") for number in [value, *numbers]])
    places = np.log(places) if (places > 0).all() else places / 2
    if abs(as_float(value, "value")) == np.inf:
        return (max if value > 0 else min)(numbers)
    return numbers[np.abs(places[1:] - places[0]).argmin()]
