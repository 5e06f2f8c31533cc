"""Find out whether the parameters set how many reports a training makes."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from asoc_plugins.core.space import is_number, option_key
from asoc_plugins.core.support import Floats, as_float

Point: TypeAlias = Mapping[str, Any]
LengthRule: TypeAlias = Callable[[Point], float]  # A training's length, or NaN if unknown.

TOLERANCE = 0.02  # A rule may miss a length by this share, or by one report, for rounding.
EVIDENCE = 3  # A rule with more to choose from needs this many trainings that could refute it.
MAX_PAIRED = 20  # Pairs are tried among this many parameters, since their number is quadratic.


def length_rule(
    points: Sequence[Point], lengths: Floats, *, counts_batches: bool
) -> LengthRule | None:
    """The simplest rule that gives each of these trainings its length, if there is one."""
    if np.ptp(lengths) <= 1:
        return _suspected(points, float(lengths.max()), counts_batches=counts_batches)
    names = [name for name in points[0] if all(name in point for point in points)]
    columns = {name: np.array([_number(point, name) for point in points]) for name in names}
    columns = {name: column for name, column in columns.items() if np.isfinite(column).all()}
    slack = np.maximum(TOLERANCE * lengths, 1)
    for rule in _rules(points, names, columns, lengths):
        if (np.abs([rule(point) for point in points] - lengths) <= slack).all():
            return rule
    return None


def _number(point: Point, name: str) -> float:
    return as_float(point[name], name) if is_number(point.get(name)) else math.nan


def _suspected(
    points: Sequence[Point], length: float, *, counts_batches: bool
) -> LengthRule | None:
    """A rule for parameters that may set the length, while all trainings are equally long.

    A training with a new value of such a parameter must finish, or its length would never be seen.
    Three kinds are suspected: a parameter that has always equalled the length, a named option that
    has come twice, and a whole number that has not varied while the steps count batches.
    """
    suspects = {}
    for name, value in points[0].items():
        seen = {option_key(point.get(name)) for point in points}
        is_constant = len(seen) == 1 and is_number(value)
        is_cause = is_constant and (
            value == length > 2 or (counts_batches and isinstance(value, Integral))
        )
        if is_cause or (not is_number(value) and len(seen) <= min(EVIDENCE, len(points) - 1)):
            suspects[name] = seen

    def rule(point: Point) -> float:
        is_seen = all(option_key(point.get(name)) in seen for name, seen in suspects.items())
        return length if is_seen else math.nan

    return rule if suspects else None


def _rules(
    points: Sequence[Point], names: list[str], columns: Mapping[str, Floats], lengths: Floats
) -> Iterator[LengthRule]:
    """Candidate rules for a length: from the epochs, a batch size, both, a share or an option."""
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
        if name not in columns or len(table) + EVIDENCE <= len(points):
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
