"""Call the user's objective, time it, and count what it is allowed to raise as a failure."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from asoc_plugins.standalone._outcomes import as_outcome, as_outcomes


@dataclass(frozen=True)
class Objective:
    function: Callable[[Any], Any]
    is_vectorized: bool
    catch: tuple[type[Exception], ...]

    def __call__(self, points: Any) -> tuple[Any, list[float]]:
        """The outcome of each point, and its seconds."""
        if not self.is_vectorized:
            outcomes, seconds = zip(*map(self.of_one, points), strict=True)
            return list(outcomes), list(seconds)
        copies = [p.copy() for p in points] if isinstance(points, list) else points.copy()
        began, count = time.perf_counter(), len(points)
        try:
            value = self.function(copies)
        except self.catch:
            if count > 1:  # Each is evaluated alone, so that only the point to blame fails.
                singles = [self(points[i : i + 1]) for i in range(count)]
                return [outcomes[0] for outcomes, _ in singles], [each[0] for _, each in singles]
            value = [math.nan]
        return as_outcomes(value, count), [(time.perf_counter() - began) / count] * count

    def of_one(self, point: Any) -> tuple[Any, float]:
        began = time.perf_counter()
        try:
            value = self.function(point.copy())
        except self.catch:
            value = math.nan
        return as_outcome(value), time.perf_counter() - began
