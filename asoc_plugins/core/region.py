"""Where the next point may lie, and which points there have not been tried."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from asoc_plugins.core.arrays import Floats
from asoc_plugins.core.conditions import Conditions
from asoc_plugins.core.discovery import MovingBounds
from asoc_plugins.core.history import History, Running
from asoc_plugins.core.parameters import Parameter
from asoc_plugins.core.space import Space

NUDGES = np.geomspace(1e-16, 1, 64)  # Ever wider steps away from a point that was tried.


class Region:
    """The space, narrowed for one proposal.

    `given` is a row of the values that are already fixed, NaN elsewhere. `within` names the
    parameters whose range, this once, is not the space's. `accepts` is a host's cheap test of a
    row, which is tried on candidates in order of preference.
    """

    def __init__(
        self,
        history: History,
        running: Running,
        conditions: Conditions,
        bounds: Sequence[MovingBounds],
        given: Floats,
        within: Mapping[str, Parameter],
        accepts: Callable[[Floats], bool] | None,
    ) -> None:
        space = self._space = history.space
        self._history, self._running, self._conditions = history, running, conditions
        self._given, self._accepts = given, accepts
        self._fixed = np.flatnonzero(~np.isnan(given))
        self._allowed = space
        self._corners = space.box()
        if any(space.parameters[name] != parameter for name, parameter in within.items()):
            self._allowed = Space(space.parameters | dict(within))
            narrowed = [space.columns[name] for name in within]
            limits = space.encode(np.array([self._allowed.low, self._allowed.high]))
            for corner, limit in zip(self._corners, limits, strict=True):
                corner[narrowed] = limit[narrowed]
        known = {*self._fixed.tolist(), *(space.columns[name] for name in within)}
        self._bounds = [rule for rule in bounds if rule.column not in known]

    def from_cube(self, unit: Floats) -> Floats:
        """Coordinates that are uniform over the region, from ones uniform over the unit cube."""
        low, high = self._corners
        return low + unit * (high - low)

    def rows(self, coordinates: Floats) -> Floats:
        """The nearest rows inside the region."""
        return self._confine(self._space.decode(coordinates))

    def as_seen(self, rows: Floats) -> Floats:
        """Rows as the objective would see them, with NaN for what is inactive."""
        return self._conditions.apply(rows)

    def running(self, latest: int | None = None) -> Floats:
        return self.as_seen(self._running.rows(latest))

    def pick(self, preferred: Floats, rng: np.random.Generator) -> Floats:
        """The first untried row of `preferred`, else an untried one as near as can be found.

        Only when no untried point is left, or none is accepted, is it the first row regardless.
        """
        row = self._first_untried(preferred[:1])  # Nearly always enough, and much cheaper.
        if row is None:
            row = self._first_untried(preferred[1:])
        if row is None:
            row = self._first_untried(self._nudged(preferred[0], rng))
        if row is None:
            row = self._first_untried(self._enumerated(preferred[0], rng))
        return self._allowed.tidy(preferred[0] if row is None else row)

    def _confine(self, rows: Floats) -> Floats:
        if self._allowed is not self._space:
            rows = self._allowed.snap(rows)
        rows[:, self._fixed] = self._given[self._fixed]
        for rule in self._bounds:
            rows[:, rule.column] = np.clip(rows[:, rule.column], *rule.at(self._space, rows).T)
            rows[:, rule.column] = self._allowed.snap(rows)[:, rule.column]
        return rows

    def _first_untried(self, rows: Floats) -> Floats | None:
        keys = self._space.keys
        busy = set(keys(self.running())) if self._conditions else self._running
        seen = self.as_seen(rows)
        cut_short = [keys(np.where(gap, np.nan, seen)) for gap in self._history.gaps.values()]
        for row, key, *parts in zip(rows, keys(seen), *cut_short, strict=True):
            if key in busy or not self._history.tried.isdisjoint([key, *parts]):
                continue
            if self._accepts is None or self._accepts(self._allowed.tidy(row)):
                return np.asarray(row)
        return None

    def _nudged(self, row: Floats, rng: np.random.Generator) -> Floats:
        centre = self._space.encode(row[None])
        steps = NUDGES[:, None] * rng.standard_normal((len(NUDGES), len(row)))
        return self.rows(centre + steps * np.maximum(1, np.abs(centre)))

    def _enumerated(self, row: Floats, rng: np.random.Generator) -> Floats:
        """Every point of the region, or else more distinct ones than have been tried."""
        allowed = self._allowed
        enough = len(self._history.tried) + len(self._running) + 1
        rows = row[None]
        for column in self._conditions.order:
            if column in self._fixed:
                continue
            unused = self._conditions.inactive(rows)[:, column]
            count = math.ceil(enough / max(int((~unused).sum()), 1))
            low, high, step = allowed.low[column], allowed.high[column], allowed.step[column]
            if step and not allowed.is_open[column]:
                values = low + step * np.arange(min(count, round((high - low) / step) + 1))
            elif step:
                values = np.clip(row[column] + step * np.arange(-count, count + 1), low, high)
            else:
                cube = rng.random((count, 1)).repeat(len(row), axis=1)
                values = self._space.decode(self.from_cube(cube))[:, column]
            values = np.unique(values)
            grown = rows[~unused].repeat(len(values), axis=0)
            grown[:, column] = np.resize(values, len(grown))
            rows = np.vstack([rows[unused], grown])
        return self._confine(rng.permutation(rows))
