"""Match a prior's points to a space, by the names of the parameters."""

import reprlib
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from asoc_plugins.core.priors.prior import Point, Prior
from asoc_plugins.core.space import (
    Choice,
    Parameter,
    Space,
    extremes,
    is_number,
    nearest_number,
    to_number,
)
from asoc_plugins.core.support import Floats


def matched_row(space: Space, point: Point) -> Floats:
    """The point as a row. It is NaN where the point has no value that the space can hold."""
    row = np.full(len(space), np.nan)
    for name in point.keys() & space.columns.keys():
        parameter = space.parameters[name]
        for value in _readings(point[name], parameter):
            with suppress(TypeError, ValueError, OverflowError):
                row[space.columns[name]] = to_number(parameter, value, name)
                break
    return row


def matched(space: Space, prior: Prior) -> Prior:
    """The prior with only those values that the space can hold."""
    return prior.mapped(lambda point: space.point(matched_row(space, point)))


def renamed(prior: Prior, names: Collection[str], *, are_all: bool = False) -> Prior:
    """The prior, renamed to use `names`, where only a prefix like `model__` differs.

    `are_all` says that `names` is the complete list. Only then may one prefix replace another, as
    when a pipeline's step has been renamed.
    """

    def each(points: list[Point]) -> list[Point]:
        new = _same_but_for_prefix({name for point in points for name in point}, names, are_all)
        return (
            [{new.get(k, k): v for k, v in point.items()} for point in points] if new else points
        )

    studies = (study._replace(points=each(study.points)) for study in prior.studies)
    return Prior(tuple(studies), tuple(each([guess])[0] for guess in prior.guesses))


def _same_but_for_prefix(own: set[str], names: Collection[str], are_all: bool) -> dict[str, str]:
    """Pair each unmatched name with the only one that ends alike, trying longer endings first."""
    sides, pairs = [own - set(names), set(names) - own], dict[str, str]()
    steps = [{name.rpartition("__")[0] for name in side} for side in (own, names)]

    def may_pair(old: str, new: str) -> bool:
        """One has a further prefix, or else each names a step that the other side lacks."""
        if old.endswith(f"__{new}") or new.endswith(f"__{old}"):
            return True
        return (
            are_all
            and not {old.rpartition("__")[0], new.rpartition("__")[0]} & steps[0] & steps[1]
        )

    for length in range(max((name.count("__") + 1 for name in sides[0]), default=0), 0, -1):
        by_ending = defaultdict[tuple[str, ...], tuple[list[str], ...]](lambda: ([], []))
        for side in 0, 1:
            for name in sides[side]:
                by_ending[tuple(name.split("__")[-length:])][side].append(name)
        for old, new in by_ending.values():
            if len(old) == len(new) == 1 and may_pair(old[0], new[0]):
                pairs[old[0]] = new[0]
                sides = [sides[0] - {*old}, sides[1] - {*new}]
    return pairs


def _readings(value: Any, parameter: Parameter) -> Iterator[Any]:
    """The value, and then the nearest to it that the parameter may be able to hold."""
    yield value
    if isinstance(value, list):  # A storage turns a tuple into a list.
        yield tuple(value)
    elif is_number(value):
        if isinstance(parameter, Choice):
            if numbers := list(filter(is_number, parameter.options)):
                # A negative option among positive ones is a marker, such as -1 for no limit.
                yield nearest_number([n for n in numbers if n >= 0 or value < 0] or numbers, value)
            return
        low, high = extremes(parameter)
        yield (inside := min(max(value, low), high))
        if abs(inside) < np.inf:
            yield round(inside)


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
