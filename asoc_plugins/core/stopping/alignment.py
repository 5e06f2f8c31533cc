"""Find out from the finished trainings what a step means, and put all curves on one axis.

Equal steps need not mean equal progress: a step may count batches of a tuned size, or seconds, or
be one of a number of epochs that is itself tuned. docs/early-stopping.md lists the cases.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations, compress
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from asoc_plugins.core.space import is_number, option_key
from asoc_plugins.core.stopping.curves import LARGEST, Curve
from asoc_plugins.core.support import Floats, Indices, as_float

Point: TypeAlias = Mapping[str, Any]
LengthRule: TypeAlias = Callable[[Point], float]  # A training's length, or NaN if unknown.

TOLERANCE = 0.02  # A rule may miss a length by this share, or by one report, for rounding.
EVIDENCE = 3  # A rule with more to choose from needs this many trainings that could refute it.
MAX_PAIRED = 20  # Pairs are tried among this many parameters, since their number is quadratic.
WHOLE = 100  # Where progress is a share of a training's length, the whole is this many steps.
# A training has levelled off if its last fifth brought at most this share of its descent.
LEVELLED = 0.03


def _length_rule(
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
        if is_number(value):
            is_batch_size = counts_batches and isinstance(value, Integral)
            is_suspect = len(seen) == 1 and (value == length > 2 or is_batch_size)
        else:
            is_suspect = len(seen) <= min(EVIDENCE, len(points) - 1)
        if is_suspect:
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


class Alignment:
    """Puts learning curves on one axis of progress, which it infers from finished trainings.

    `curves`, `points` and `finals` are those trainings' curves, parameters and final losses.
    """

    def __init__(self, curves: Sequence[Curve], points: Sequence[Point], finals: Floats) -> None:
        count = len(curves)
        # If few curves repeat steps, those trainings were restarted. If most curves do, each pass
        # over the steps is a cross-validation fold.
        self._has_passes = 2 * sum(curve.has_repeats for curve in curves) > count
        is_shuffled = not self._has_passes and 2 * sum(not c.is_increasing for c in curves) > count
        self._is_unordered = is_shuffled or (not self._has_passes and _are_means(curves, finals))
        curves = [self.in_order(curve) for curve in curves]
        self.schedule: Floats = max(curves, key=lambda curve: len(curve.steps)).steps
        self.has_folds = self._is_unordered and all(map(self._is_on_schedule, curves))
        self._rule, self._counts, self._is_known = None, False, True
        self._is_share = False  # Whether progress is the share of a length that the rule gives.
        self._has_one_schedule = self.has_folds or all(map(self._follows_schedule, curves))
        ends = np.array([curve.steps[-1] for curve in curves])
        if self.has_folds or (not self._has_one_schedule and _end_alike(curves, ends)):
            return
        self._counts = not self._has_one_schedule
        lengths = np.array([float(len(curve.steps)) for curve in curves])
        counts_batches = bool(ends.max() > 2 * lengths.max())
        self._rule = _length_rule(points, lengths, counts_batches=counts_batches)
        self._is_share = bool(np.ptp(lengths) > 1)
        if self._rule is None:  # Then the shorter trainings must have stopped of themselves.
            reach = ends if self._has_one_schedule else lengths
            short = list(compress(curves, reach < (1 - TOLERANCE) * reach.max()))
            self._is_known = 2 * sum(map(_has_levelled_off, short)) >= len(short)

    def in_order(self, curve: Curve) -> Curve:
        """The curve with increasing steps."""
        if self._has_passes:
            return curve.by_count()
        return curve.by_step() if self._is_unordered else curve.as_restarted()

    def aligned(self, curve: Curve, point: Point) -> Curve | None:
        """The curve with steps that mean the same progress for all. None if that is not known."""
        curve = self.in_order(curve)
        if not self._is_known or (self._has_one_schedule and not self._begins_alike(curve)):
            return None
        length = len(curve.steps) if self._rule is None else self._rule(point)
        if self._rule is None or not self._is_share:
            return None if np.isnan(length) else curve.by_count() if self._counts else curve
        is_possible = max(len(curve.steps) - 1, 1) <= (1 + TOLERANCE) * length < np.inf
        return curve.by_count(WHOLE / length) if is_possible else None

    def places(self, curve: Curve) -> Indices | None:
        """Where an ordered curve's steps are in the schedule, if all curves share that."""
        is_shared = self._has_one_schedule and self._is_on_schedule(curve)
        return self.schedule.searchsorted(curve.steps) if is_shared else None

    def are_folds(self, places: Indices) -> bool:
        """Whether a running evaluation that has reported at these places is reporting folds.

        Optuna's storages may lose the order of the reports. Shuffled folds then still show in an
        unfinished curve, since it skips steps irregularly.
        """
        return self.has_folds or len(np.setdiff1d(np.diff(places, prepend=-1), [1])) > 1

    def _is_on_schedule(self, curve: Curve) -> bool:
        """Whether the longest finished curve has each of its steps."""
        places = self.schedule.searchsorted(curve.steps)
        return bool((self.schedule.take(places, mode="clip") == curve.steps).all())

    def _begins_alike(self, curve: Curve) -> bool:
        shared = min(len(curve.steps), len(self.schedule))
        return bool((curve.steps[:shared] == self.schedule[:shared]).all())

    def _follows_schedule(self, curve: Curve) -> bool:
        """Whether a curve has the usual steps. It may start late, or end between two steps."""
        first, steps = self.schedule.searchsorted(curve.steps[0]), curve.steps[:-1]
        return np.array_equal(self.schedule[first : first + len(steps)], steps)


def _are_means(curves: Sequence[Curve], finals: Floats) -> bool:
    """Whether each final loss is the mean of the reports, as with folds."""
    means = [curve.losses.clip(-LARGEST, LARGEST).mean() for curve in curves]
    return np.allclose(means, finals, rtol=1e-5, atol=0)


def _end_alike(curves: Sequence[Curve], ends: Floats) -> bool:
    """Whether the last steps are about equal, or differ by less than a gap between reports."""
    longest_gap = max(np.diff(curve.steps).max(initial=0) for curve in curves)
    return bool(np.ptp(ends) <= TOLERANCE * ends.max() or np.ptp(ends) < longest_gap)


def _has_levelled_off(curve: Curve) -> bool:
    """Whether the last fifth of the reports brought little of the fall, as after diverging."""
    least = np.fmin.accumulate(curve.losses.clip(-LARGEST, LARGEST))
    late = least[-max(len(least) // 5, 1) - 1 :][0] - least[-1]
    return not late > LEVELLED * (least[0] - least[-1])
