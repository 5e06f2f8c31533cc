"""Integer ranges that a float cannot count through, for hosts that allow them."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from asoc_plugins.core.space.parameters import Int

MAX_INDEX = 2**44  # Far more values than a search can try, and few enough to be exact as floats.


@dataclass(frozen=True)
class LargeIntegers:
    """`low`, `low + step` and so on up to `high`, searched by an index that is an `Int`.

    The indices stand for evenly spread values, or with `log` for log-uniform ones.
    """

    low: int
    high: int
    step: int = 1
    log: bool = False

    @cached_property
    def index(self) -> Int:
        if self._is_log:
            first = min(self.low, math.isqrt(MAX_INDEX))
            return Int(first, min(first * self.high // self.low, MAX_INDEX), log=True)
        return Int(0, min(self._steps, MAX_INDEX))

    def value(self, index: int) -> int:
        if not self._is_log:
            return self.low + self.step * (index * self._steps // max(self.index.high, 1))
        value = round(self.low * Fraction((index / self.index.low) ** self._power))
        return min(max(value, self.low), self.high)

    def index_of(self, value: float) -> int:
        """The nearest, which lies outside `index` if the value lies outside the range."""
        if not self._is_log:
            steps = (Fraction(value) - self.low) / self.step
            return round(steps * self.index.high / max(self._steps, 1))
        return round(self.index.low * math.pow(max(value, 0) / self.low, 1 / self._power))

    @property
    def _steps(self) -> int:
        return (self.high - self.low) // self.step

    @property
    def _is_log(self) -> bool:
        """Over a narrow range, a log scale is as good as linear."""
        return self.log and self.high > 2 * self.low

    @property
    def _power(self) -> float:
        return math.log(self.high / self.low) / math.log(self.index.high / self.index.low)
