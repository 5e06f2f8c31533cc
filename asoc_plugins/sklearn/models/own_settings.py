"""The estimator's own settings, moved to the nearest candidate in the user's space."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from asoc_plugins.core.space import (
    Choice,
    Indexed,
    Interior,
    Parameter,
    Space,
    extremes,
    is_estimator,
    is_number,
    listed_values,
    nearest_number,
    option_key,
    start_number,
    to_value,
)
from asoc_plugins.core.support import as_float
from asoc_plugins.sklearn._private_api import may_be_count_or_share
from asoc_plugins.sklearn.models.library import library_of, settings_of

_UNSET = object()  # For a setting that the estimator lacks, or whose meaning is in doubt.
# The distance for a changed option, such as another model or kernel. It outweighs all changes to
# numeric settings.
OTHER_OPTION = 1000
# A setting outside a distribution's range is moved this share of the range inside the nearer end.
INSET = 1e-9


def own_candidate(
    estimator: Any, branches: list[dict[str, Parameter]], guess: Mapping[str, Any] = {}
) -> dict[str, Any]:
    """The estimator's settings, overridden by a guess, on the branch where they move least."""
    most = max(len(branch.keys() & guess.keys()) for branch in branches)
    suited = [branch for branch in branches if len(branch.keys() & guess.keys()) == most]
    own = settings_of(estimator)
    return min((_moved(own, branch, guess) for branch in suited), key=lambda moved: moved[0])[1]


def _moved(
    own: Mapping[str, Any], branch: Mapping[str, Parameter], guess: Mapping[str, Any]
) -> tuple[float, dict[str, Any]]:
    """How far the settings have to move to lie on this branch, and where that is."""
    own, distance, candidate = dict(own), 0, {}
    for name, parameter in sorted(branch.items()):  # A pipeline's step comes before its settings.
        prefix, _, last = name.rpartition("__")
        value, start = guess.get(name, own.get(name, _UNSET)), start_number(parameter)
        if start is None or name in guess:
            is_own = option_key(value) == option_key(own.get(name, _UNSET))
            new = candidate[name] = _nearest(parameter, value, own.get(prefix), last, is_own)
        else:
            new = candidate[name] = to_value(parameter, start)
        if not _is_like(new, value):
            distance += 1 if is_number(new) else OTHER_OPTION
        elif is_estimator(new) and repr(new) != repr(value):  # The same class, set up otherwise.
            distance += OTHER_OPTION // 2
        if is_estimator(new) and not _is_like(new, own.get(name)):
            own = {k: v for k, v in own.items() if not k.startswith(f"{name}__")}
            own |= {f"{name}__{k}" if k else name: v for k, v in settings_of(new).items()}
    return distance, candidate


def _nearest(parameter: Parameter, value: Any, owner: Any, name: str, is_own: bool) -> Any:
    """The parameter's value that is nearest to a setting or a guess, or else its centre."""
    options = listed_values(parameter)
    if isinstance(value, list) and option_key(tuple(value)) in map(option_key, options or ()):
        value = tuple(value)  # JSON turns a tuple into a list.
    if options is not None and option_key(value) in map(option_key, options):
        return _nearest_option(options, value, None)
    numbers = list(filter(is_number, extremes(parameter) if options is None else options))
    is_in_range = options is None and is_number(value) and numbers[0] <= value <= numbers[1]
    if not is_in_range and numbers:
        if _is_unlimited(owner, name, value) or (is_number(value) and value == math.inf):
            if options:
                return _nearest_option(options, max(numbers), None)
            return _in_range(parameter, math.nextafter(numbers[1], math.inf))
        if is_own and is_number(value) and value < 0 <= min(numbers):  # A marker, such as -1.
            value = _UNSET
    has_shares = library_of(owner).has_shares and may_be_count_or_share(owner, name)
    if is_number(value) and value and has_shares:
        numbers = [n for n in numbers if not _differ_in_meaning(value, n, numbers)]
        value = value if numbers else _UNSET
    if options is None:
        return _in_range(parameter, value)
    centre = options[0 if isinstance(parameter, Choice) else len(options) // 2]
    return _nearest_option(numbers if is_number(value) else options, value, centre)


def _is_unlimited(owner: Any, name: str, value: Any) -> bool:
    """Whether the setting is a maximum that is switched off.

    scikit-learn says so with None. LightGBM and XGBoost say so with zero or less.
    """
    if value is None:
        return name.startswith("max_") and type(owner).__module__.startswith("sklearn.")
    return name.startswith("max_") and is_number(value) and value <= 0


def _differ_in_meaning(own: Any, number: Any, numbers: Sequence[Any]) -> bool:
    """Whether one of the two may be a count, and the other a share from zero to one."""
    if isinstance(own, Integral):
        floats = [each for each in numbers if not isinstance(each, Integral)]
        return not isinstance(number, Integral) and max(floats) <= 1
    return isinstance(number, Integral) and 0 < own <= 1


def _in_range(parameter: Parameter, value: Any) -> Any:
    """The nearest value in the range, or its centre for a value that is no finite number."""
    space = Space({"": parameter})
    if not is_number(value) or not math.isfinite(number := as_float(value, "value")):
        row = space.decode(np.array([[0.5]]))
    elif isinstance(parameter, Interior) and not parameter.low <= number <= parameter.high:
        row = space.decode(np.array([[INSET if number <= parameter.low else 1 - INSET]]))
    else:
        place = parameter.place(number) if isinstance(parameter, Indexed) else number
        row = space.snap(np.array([[place]]))
    return space.point(space.tidy(row)[0])[""]


def _nearest_option(options: Sequence[Any], value: Any, otherwise: Any) -> Any:
    if is_estimator(value):  # Match by class, and prefer an option with the same settings.
        alike = [option for option in options if _is_like(option, value)]
        return min(alike, key=lambda option: repr(option) != repr(value), default=otherwise)
    key = option_key(value)
    if same := [option for option in options if option_key(option) == key]:
        return same[0]
    numbers = [option for option in options if is_number(option)]
    if not numbers or not is_number(value):
        return otherwise
    return nearest_number(numbers, value)


def _is_like(new: Any, value: Any) -> bool:
    if is_number(new) and is_number(value):
        return math.isclose(as_float(new, "value"), as_float(value, "value"), rel_tol=1e-9)
    if is_estimator(new):
        return type(new) is type(value)
    return option_key(new) == option_key(value)
