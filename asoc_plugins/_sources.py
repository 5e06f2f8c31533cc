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
    Axis,
    Choice,
    Float,
    Int,
    Parameter,
    Space,
    is_number,
)
from asoc_plugins.core.support import as_float

LOG_RATIO = 100  # Listed or drawn numbers whose ends differ by more are shown on a log scale.


class Source(NamedTuple):
    """A search whose rows hold the user's own values."""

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
    branches: Sequence[Mapping[str, Axis]],
    results: Results,
    options: Options,
) -> Search:
    """A search of these results, with values where the real one has indices and quantiles."""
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


def _covering(axes: list[Axis], values: list[Any]) -> Parameter:
    """A parameter that holds the values, and the ranges of the axes."""
    ends: list[Any] = []
    for parameter, decode, *_ in axes:
        if isinstance(parameter, Choice):
            ends += parameter.options
        else:
            ends += [decode(end) for end in (parameter.low, parameter.high) if math.isfinite(end)]
    values = ends + values
    if not all(is_number(v) and math.isfinite(as_float(v, "a value")) for v in values):
        return Choice(values)
    low, high = min(values, default=0), max(values, default=0)
    is_log = low > 0 and any(
        getattr(a.parameter, "log", False)
        or (a.source is not None and not a.avoids_ends and high > LOG_RATIO * low)
        for a in axes
    )
    is_whole = (
        all(isinstance(v, int | np.integer) for v in values) and max(-low, high) <= LARGEST_INT
    )
    return (Int if is_whole else Float)(low, high, log=bool(is_log))
