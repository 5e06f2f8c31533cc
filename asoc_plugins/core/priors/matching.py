"""Match a prior's points to a space, by the names of the parameters."""

import reprlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from asoc_plugins.core.priors.prior import Point, Prior
from asoc_plugins.core.space import Space, is_number, to_number
from asoc_plugins.core.support import Floats


def matched_row(space: Space, point: Point) -> Floats:
    """The point as a row. It is NaN where the point has no value that the space can hold."""
    row = np.full(len(space), np.nan)
    for name in point.keys() & space.columns.keys():
        for value in _readings(point[name]):
            with suppress(TypeError, ValueError, OverflowError):
                row[space.columns[name]] = to_number(space.parameters[name], value, name)
                break
    return row


def matched(space: Space, prior: Prior) -> Prior:
    """The prior with only those values that the space can hold."""
    return prior.mapped(lambda point: space.point(matched_row(space, point)))


def _readings(value: Any) -> Iterator[Any]:
    """The value, and what it may have been: a storage turns a tuple into a list."""
    yield value
    if isinstance(value, list):
        yield tuple(value)
    elif is_number(value) and abs(value) < np.inf:
        yield round(value)


def why_unusable(prior: Prior, matched_prior: Prior, names: list[str]) -> str | None:
    """Why nothing of a prior is left once it is matched to parameters of those names, if so."""
    if any(matched_prior.guesses) or any(
        point
        for study in matched_prior.studies
        for point, loss in zip(*study, strict=True)
        if loss < np.inf
    ):
        return None
    own = list(dict.fromkeys(name for name, _ in prior.values()))
    if shared := [name for name in own if name in names]:
        return f"prior has no value of {reprlib.repr(shared)} that the space can hold"
    return f"prior has the parameters {reprlib.repr(own)}, but the space has {reprlib.repr(names)}"
