"""The estimator's own settings, moved to the nearest candidate in the user's space."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from asoc_plugins.core.space import (
    Axis,
    Choice,
    Space,
    is_number,
    option_key,
    start_number,
    to_value,
)
from asoc_plugins.core.support import as_float

_UNSET = object()  # For a parameter that the estimator does not list.
OTHER_OPTION = 1000  # Another model or kernel is further off than any number of moved numbers.


def own_candidate(estimator: Any, branches: list[dict[str, Axis]]) -> dict[str, Any]:
    """On the branch where they move least."""
    own = {"": estimator} | estimator.get_params()  # Each name's owner is under its prefix.
    return min((_moved(own, axes) for axes in branches), key=lambda moved: moved[0])[1]


def _moved(own: Mapping[str, Any], axes: Mapping[str, Axis]) -> tuple[float, dict[str, Any]]:
    """How far the settings have to move to lie on these axes, and where that is."""
    own, distance, candidate = dict(own), 0, {}
    for name, axis in sorted(axes.items()):  # A pipeline's step comes before its parameters.
        value = own.get(name, _UNSET)
        new = candidate[name] = _nearest(axis, value, is_unlimited=_is_unlimited(own, name))
        if not _is_like(new, value):
            distance += 1 if is_number(new) else OTHER_OPTION
            if _is_estimator(new):
                own[name] = new
                own = {k: v for k, v in own.items() if not k.startswith(f"{name}__")}
                own |= {f"{name}__{k}": v for k, v in new.get_params().items()}
    return distance, candidate


def _is_unlimited(own: Mapping[str, Any], name: str) -> bool:
    """Whether the setting is a maximum that is switched off, such as a tree's `max_depth=None`.

    In other libraries, such as XGBoost, None stands for a default, and only -1 for no limit.
    """
    prefix, _, last = name.rpartition("__")
    value = own.get(name, _UNSET)
    if value is None:
        return last.startswith("max_") and type(own.get(prefix)).__module__.startswith("sklearn.")
    return last.startswith("max_") and is_number(value) and value == -1


def _nearest(axis: Axis, value: Any, *, is_unlimited: bool) -> Any:
    """A parameter's own `start` comes first. Without any value to go by, it is the centre."""
    parameter, start = axis.parameter, start_number(axis.parameter)
    if start is not None:
        return to_value(parameter, start)
    if is_unlimited and (largest := _largest(axis, value)) is not _UNSET:
        return largest
    if isinstance(parameter, Choice):
        return _nearest_option(parameter.options, value, parameter.options[0])
    least = axis.values[0] if axis.values else axis.decode(parameter.low)
    if is_number(value) and value < 0 <= least:  # A marker, as in LightGBM's `max_depth=-1`.
        value = _UNSET
    if axis.values:
        return _nearest_option(axis.values, value, axis.values[len(axis.values) // 2])
    space = Space({"": parameter})
    row = space.decode(np.array([[0.5]]))
    if is_number(value) and math.isfinite(as_float(value, "value")):
        try:
            number = axis.encode(value)
        except ValueError:  # A fraction, where the axis takes whole numbers.
            number = axis.encode(round(value))
        row = space.snap(np.array([[as_float(number, "value")]]))
    new = axis.decode(space.point(space.tidy(row)[0])[""])
    # The way through a distribution's quantiles leaves a rounding error.
    return float(value) if type(new) is float and _is_like(new, value) else new


def _largest(axis: Axis, marker: Any) -> Any:
    """The axis's largest number, unless it has none, or has the `marker` for no limit itself."""
    parameter = axis.parameter
    if isinstance(parameter, Choice) or axis.values:
        options = parameter.options if isinstance(parameter, Choice) else axis.values
        if option_key(marker) in map(option_key, options):
            return _UNSET
        return max(filter(is_number, options), default=_UNSET)
    if math.isinf(parameter.high) or (marker is not None and axis.decode(parameter.low) < 0):
        return _UNSET
    space = Space({"": parameter})
    return axis.decode(space.point(space.tidy(space.high[None])[0])[""])


def _nearest_option(options: Sequence[Any], value: Any, otherwise: Any) -> Any:
    if _is_estimator(value):  # Of the same class, with the same settings if there is one.
        alike = [option for option in options if _is_like(option, value)]
        return min(alike, key=lambda option: repr(option) != repr(value), default=otherwise)
    key = option_key(value)
    if same := [option for option in options if option_key(option) == key]:
        return same[0]
    numbers = [option for option in options if is_number(option)]
    if not numbers or not is_number(value):
        return otherwise
    places = np.nan_to_num([as_float(number, "an option") for number in [value, *numbers]])
    places = np.log(places) if (places > 0).all() else places / 2
    return numbers[np.abs(places[1:] - places[0]).argmin()]


def _is_like(new: Any, value: Any) -> bool:
    if is_number(new) and is_number(value):
        return math.isclose(as_float(new, "value"), as_float(value, "value"), rel_tol=1e-9)
    if _is_estimator(new):
        return type(new) is type(value)
    return option_key(new) == option_key(value)


def _is_estimator(value: Any) -> bool:
    return hasattr(value, "get_params") and not isinstance(value, type)
