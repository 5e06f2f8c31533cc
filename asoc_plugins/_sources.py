"""The results of any front end in one form, for the plots and for `to_study`."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from asoc_plugins.core import Options, Search
from asoc_plugins.core.results import Results
from asoc_plugins.core.space import (
    LARGEST_INT,
    Choice,
    Float,
    Int,
    Ordinal,
    Parameter,
    Quantiles,
    Space,
    extremes,
    is_number,
    listed_values,
)

LOG_RATIO = 100  # Listed or drawn numbers whose ends differ by more are shown on a log scale.


class Source(NamedTuple):
    """A search whose parameters have the user's own names."""

    search: Search
    sign: int = 1  # Its losses times this are what the user saw: -1 for scores.
    dropped: frozenset[int] = frozenset()  # Positions whose loss is a race's estimate.


def source_of(given: Any, what: str) -> Source:
    found: Any = given.get("optimizer") if isinstance(given, dict) else given
    if not hasattr(found, "_as_source") or isinstance(found, type):
        raise TypeError(
            f"{what} must be an ASOC, the result of minimize or a fitted ASOCSearchCV, "
            f"got {reprlib.repr(given)}"
        )
    source: Source = found._as_source()
    return source


def in_own_values(
    points: Sequence[Mapping[str, Any]],
    branches: Sequence[Mapping[str, Parameter]],
    results: Results,
    options: Options,
) -> Search:
    """A search of these results, with one column for each name that any of the branches has."""
    names = dict.fromkeys(name for each in [*branches, *points] for name in each)
    space = Space(
        {
            name: _covering(
                [b[name] for b in branches if name in b], [p[name] for p in points if name in p]
            )
            for name in names
        }
    )
    search = Search(space, options)
    if points:
        search.tell(np.array([space.partial_row(point) for point in points]), results)
    return search


def _covering(parameters: list[Parameter], values: list[Any]) -> Parameter:
    """A parameter that holds the values, and all that those parameters hold."""
    if parameters and parameters.count(parameters[0]) == len(parameters):
        space = Space({"": parameters[0]})
        if not np.isnan([space.partial_row({"": value}) for value in values]).any():
            return parameters[0]
    ranges = [p for p in parameters if listed_values(p) is None]
    values = [v for p in parameters for v in listed_values(p) or ()] + values
    values += [end for p in ranges for end in extremes(p) if abs(end) < math.inf]
    if not all(map(is_number, values)) or any(isinstance(p, Choice) for p in parameters):
        return Choice(values)
    low, high = min(values, default=0), max(values, default=0)
    if values and (not ranges or max(-low, high) > LARGEST_INT):
        return Ordinal(values)
    is_log = low > 0 and any(map(is_shown_in_logs, parameters))
    is_whole = all(isinstance(value, int | np.integer) for value in values)
    return (Int if is_whole else Float)(low, high, log=bool(is_log))


def is_shown_in_logs(parameter: Parameter) -> bool:
    if isinstance(parameter, Ordinal | Quantiles):
        low, high = extremes(parameter)
        return bool(0 < LOG_RATIO * low < high)
    return bool(getattr(parameter, "log", False))
