"""Find out whether the parameters set how many reports a training makes."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np

from asoc_plugins.core.space import is_number, option_key
from asoc_plugins.core.support import Floats, as_float

Point: TypeAlias = Mapping[str, Any]
LengthRule: TypeAlias = Callable[[Point], float]  # It gives NaN where it does not know.

TOLERANCE = 0.02  # A rule may miss a length by this share, or by one report, for rounding.
EVIDENCE = 3  # A rule with more to choose from needs this many trainings that could refute it.
MAX_PAIRED = 20  # Pairs are tried among this many parameters, since their number is quadratic.


def length_rule(points: Sequence[Point], lengths: Floats) -> LengthRule | None:
    """The simplest rule that gives each of these trainings its length, if there is one."""
    names = [name for name in points[0] if all(name in point for point in points)]
    columns = {name: np.array([_number(point, name) for point in points]) for name in names}
    columns = {name: column for name, column in columns.items() if np.isfinite(column).all()}
    if np.ptp(lengths) <= 1:
        return _suspected(points[0], columns, float(lengths[0]))
    slack = np.maximum(TOLERANCE * lengths, 1)
    for rule in _rules(points, names, columns, lengths):
        if (np.abs([rule(point) for point in points] - lengths) <= slack).all():
            return rule
    return None


def _number(point: Point, name: str) -> float:
    return as_float(point[name], name) if is_number(point.get(name)) else math.nan


def _suspected(point: Point, columns: Mapping[str, Floats], length: float) -> LengthRule | None:
    """While all lengths agree, a parameter that has always equalled them may be their cause."""
    names = [name for name, column in columns.items() if length > 2 and (column == length).all()]
    if not names:
        return None
    return lambda other: length if all(other.get(k) == point[k] for k in names) else math.nan


def _rules(
    points: Sequence[Point], names: list[str], columns: Mapping[str, Floats], lengths: Floats
) -> Iterator[LengthRule]:
    """As with the epochs, a batch size, both of them, a share of some limit, and a named size."""
    varying = [name for name, column in columns.items() if np.ptp(column) > 0]
    positive = [name for name in varying if (columns[name] > 0).all()]
    for name in positive:
        yield from (_product({name: power}, points, lengths) for power in (1, -1))
    distinct = len(np.unique(lengths))
    if distinct >= EVIDENCE:
        for a, b in combinations(positive[:MAX_PAIRED], 2):
            for powers in (1, 1), (1, -1), (-1, 1):
                yield _product(dict(zip((a, b), powers, strict=True)), points, lengths)
    if distinct > EVIDENCE:
        yield from (_linear(name, columns[name], lengths) for name in varying)
    for name in names:
        table = {option_key(p[name]): n for p, n in zip(points, lengths.tolist(), strict=True)}
        if len(table) + EVIDENCE <= len(points):
            yield _looked_up(name, table)


def _product(powers: Mapping[str, int], points: Sequence[Point], lengths: Floats) -> LengthRule:
    def product(point: Point) -> float:
        numbers = [(_number(point, name), power) for name, power in powers.items()]
        return math.prod(x if power > 0 else 1 / x if x else math.nan for x, power in numbers)

    longest = int(lengths.argmax())  # Rounding matters least there.
    factor = float(lengths[longest]) / (product(points[longest]) or math.nan)
    return lambda point: factor * product(point)


def _linear(name: str, values: Floats, lengths: Floats) -> LengthRule:
    with np.errstate(all="ignore"):
        centre = float(values.mean())
        slope = float((values - centre) @ lengths / ((values - centre) ** 2).sum())
    return lambda point: float(lengths.mean()) + slope * (_number(point, name) - centre)


def _looked_up(name: str, table: Mapping[Any, float]) -> LengthRule:
    return lambda point: table.get(option_key(point.get(name)), math.nan)
