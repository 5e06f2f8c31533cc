"""Call the user's objective, time it, and count what it is allowed to raise as a failure."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from asoc_plugins.standalone._outcomes import Failure, as_outcome, as_outcomes


@dataclass(frozen=True)
class Objective:
    function: Callable[[Any], Any]
    is_vectorized: bool
    catch: tuple[type[Exception], ...]

    def of_one(self, point: Any) -> tuple[list[Any], list[float]]:
        """The outcome of the point and its seconds, as lists of one."""
        began = time.perf_counter()
        try:
            value = self.function(point.copy())
        except self.catch as error:
            return [Failure.of(error)], [time.perf_counter() - began]
        return [as_outcome(value)], [time.perf_counter() - began]

    def of_many(self, points: Any) -> tuple[Any, list[float]]:
        """The outcome of each point and its seconds, from a vectorized objective."""
        copies = [p.copy() for p in points] if isinstance(points, list) else points.copy()
        began, count = time.perf_counter(), len(points)
        try:
            value = self.function(copies)
        except self.catch as error:
            if count > 1:  # Each is evaluated alone, so that only the point to blame fails.
                singles = [self.of_many(points[i : i + 1]) for i in range(count)]
                return [outcomes[0] for outcomes, _ in singles], [each[0] for _, each in singles]
            return [Failure.of(error)], [time.perf_counter() - began]
        return as_outcomes(value, count), [(time.perf_counter() - began) / count] * count


@dataclass(eq=False)
class Batch:
    """The points of one task. It holds their outcomes as they come, so that Ctrl-C loses none."""

    objective: Objective
    points: Any
    outcomes: Any = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    told_before: int | None = None  # The search's count of results when telling these began.
    useful_for, may_run_here = math.inf, False

    @property
    def call(self) -> partial[Any]:
        return partial(self._evaluate)

    @property
    def timeouts(self) -> float:
        return len(self.points)

    def _evaluate(self) -> tuple[Any, list[float]]:
        if self.objective.is_vectorized:
            self.outcomes, self.seconds = self.objective.of_many(self.points)
        else:
            for done, point in enumerate(self.points):
                self.outcomes[done:], self.seconds[done:] = self.objective.of_one(point)
        return self.outcomes, self.seconds
