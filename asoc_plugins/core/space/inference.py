"""Infer the space of a define-by-run objective, which declares its parameters as it runs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from asoc_plugins.core.space.parameters import Choice, Int, Interior, Parameter, on_grid
from asoc_plugins.core.space.space import Space, check_size
from asoc_plugins.core.support import Floats

MEMORY = 40  # Declarations kept per parameter. More allow richer rules, but adapt more slowly.
MIN_REPEATS = 4  # How often a parent's values must recur, with the same range, to explain it.
SETTLED = 3  # After this many equal declarations, a changed range replaces the old one.


class _Declaration(NamedTuple):
    parameter: Parameter
    point: Mapping[str, Any]


class MovingBounds(NamedTuple):
    """A range and step that follow other parameters, as in `high_cut` from `low_cut` to 2.

    They are linear in the parents, or else are looked up by the `values` of one parent.
    """

    column: int
    parents: list[int]
    weights: Floats  # A row for each feature, or for each value and then for any other.
    values: Floats | None = None

    def at(self, space: Space, rows: Floats) -> Floats:
        """Low, high and step for each row. A step of zero means a continuous range."""
        if self.values is None:
            return _features(space, rows, self.parents) @ self.weights
        matches = np.column_stack([rows[:, self.parents] == self.values, np.ones(len(rows))])
        return np.asarray(self.weights[matches.argmax(axis=1)])


def _features(space: Space, rows: Floats, parents: list[int]) -> Floats:
    columns = [np.ones((len(rows), 1))]
    for parent in parents:
        values = np.nan_to_num(rows[:, [parent]])
        is_choice = space.is_choice[parent]
        columns.append(values == np.arange(space.high[parent] + 1) if is_choice else values)
    return np.hstack(columns)


def was_proposed_for(
    space: Space, rules: list[MovingBounds], row: Floats, name: str, parameter: Parameter
) -> bool:
    """Whether `row` was proposed for the range that `name` has turned out to have."""
    if name not in space.columns or not _same_kind(space.parameters[name], parameter):
        return False
    column = space.columns[name]
    value = row[column]
    if isinstance(parameter, Choice) or np.isnan(value):
        return not np.isnan(value)
    expected = next(
        (rule.at(space, row[None])[0, :2] for rule in rules if rule.column == column),
        (space.low[column], space.high[column]),
    )
    return (
        np.allclose(expected, (parameter.low, parameter.high), rtol=1e-8, atol=1e-12)
        and parameter.low <= value <= parameter.high
        and (parameter.step is not None or value not in (parameter.low, parameter.high))
        and on_grid(parameter, value) == value
    )


def _same_kind(a: Parameter, b: Parameter) -> bool:
    if isinstance(a, Choice) or isinstance(b, Choice):
        return a == b
    return isinstance(a, Int) == isinstance(b, Int) and a.log == b.log


def _hull(a: Parameter, b: Parameter) -> Parameter:
    """The least parameter that holds the values of two of the same kind."""
    if isinstance(a, Choice) or isinstance(b, Choice) or a == b:
        return a
    low, high = min(a.low, b.low), max(a.high, b.high)
    if a.step and a.step == b.step and abs(np.sin(np.pi * (a.low - b.low) / a.step)) < 1e-8:
        return type(a)(low, high, log=a.log, step=a.step)
    return (Int if isinstance(a, Int) else Interior)(low, high, log=a.log)


class SpaceInference:
    """What the latest evaluations declared, and what the next one will probably declare."""

    def __init__(self) -> None:
        self._declarations: dict[str, dict[int, _Declaration]] = {}
        self._steady: dict[str, Parameter] = {}  # Parameters that were always declared alike.
        self._expected: tuple[Space, list[MovingBounds]] | None = None  # Cached.

    @property
    def is_steady(self) -> bool:
        return len(self._steady) == len(self._declarations)

    def observe(
        self, number: int, declared: Mapping[str, Parameter], point: Mapping[str, Any]
    ) -> None:
        """Note what evaluation `number` has declared so far, and the values that it got."""
        new = sum(name not in self._declarations for name in declared)
        check_size(len(self._declarations) + new)
        for name, parameter in declared.items():
            declarations = self._declarations.setdefault(name, {})
            if len(declarations) == MEMORY and number < min(declarations):
                continue
            # Comparing lengths is enough, as a running evaluation's point only gains entries.
            known = declarations.get(number)
            if known and len(known.point) == len(point) and known.parameter == parameter:
                continue
            declarations[number], self._expected = _Declaration(parameter, point), None
            if len(declarations) > MEMORY:
                del declarations[min(declarations)]
            if self._steady.get(name) is parameter:
                continue
            recent = (declaration.parameter for declaration in declarations.values())
            if all(each is parameter or each == parameter for each in recent):
                self._steady[name] = parameter
            else:
                self._steady.pop(name, None)

    def expect(self, current: Space) -> tuple[Space, list[MovingBounds]]:
        """The space to search next, which is `current` itself if that will do."""
        if self._expected is None or self._expected[0] is not current:
            self._expected = self._infer(current)
        return self._expected

    def _infer(self, current: Space) -> tuple[Space, list[MovingBounds]]:
        parameters = current.parameters | self._steady
        changing = sorted(self._declarations.keys() - self._steady.keys())
        for name in changing:
            latest, *earlier = (declaration.parameter for declaration in self._recent(name))
            hull = latest
            for parameter in [*earlier, current.parameters.get(name, latest)]:
                hull = _hull(hull, parameter) if _same_kind(hull, parameter) else hull
            parameters[name] = hull
        wide = current if parameters == current.parameters else Space(parameters)
        rules = []
        for name in changing:
            recent = [declaration.parameter for declaration in self._recent(name)]
            if rule := self._explain(name, wide):
                rules.append(rule)
            elif recent[:SETTLED] == recent[:1] * SETTLED:
                parameters[name] = recent[0]
        space = current if parameters == current.parameters else Space(parameters)
        return space, sorted(rules, key=lambda rule: rule.column)

    def _recent(self, name: str) -> list[_Declaration]:
        declarations = self._declarations[name]
        return [declarations[number] for number in sorted(declarations, reverse=True)]

    def _explain(self, name: str, space: Space) -> MovingBounds | None:
        """Look for one earlier parameter, or all of them together, that the bounds follow."""
        recent = [s for s in self._recent(name) if name in s.point]
        bounds = np.array(
            [(p.low, p.high, p.step or 0) for p, _ in recent if not isinstance(p, Choice)],
            dtype=float,
        )
        if len(bounds) < max(len(recent), 2) or not np.ptp(bounds, axis=0).any():
            return None
        rows = np.array([space.partial_row(point) for _, point in recent])
        column, names = space.columns[name], list(recent[0].point)
        earlier = [space.columns[n] for n in names[: names.index(name)]]
        for parents in [*([parent] for parent in earlier), earlier]:
            features = _features(space, rows, parents)
            weights, _, rank, _ = np.linalg.lstsq(features, bounds, rcond=None)
            exact = np.abs(features @ weights - bounds).max() <= 1e-9 * np.abs(bounds).max()
            if exact and rank < len(bounds):
                return MovingBounds(column, parents, weights)
        for parent in earlier:
            entries = rows[:, parent]
            values, firsts, groups = np.unique(entries, return_index=True, return_inverse=True)
            if len(values) + MIN_REPEATS <= len(rows) and (bounds == bounds[firsts][groups]).all():
                widest = space.low[column], space.high[column], space.step[column]
                return MovingBounds(column, [parent], np.vstack([bounds[firsts], widest]), values)
        return None
