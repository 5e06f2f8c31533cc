"""Parameters that are searched by their index in a list of numbers, or in a very large range."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from asoc_plugins.core.space.identity import OptionIndex, as_python, option_key
from asoc_plugins.core.space.parameters import Int
from asoc_plugins.core.support import as_finite, as_float, as_int, rounded

MAX_INDEX = 2**44  # Far more values than a search can try, and few enough to be exact as floats.


class Indexed(Int, ABC):
    """A parameter that is searched by the index into its own values, such as a list of numbers.

    `low` and `high` are the bounds of the index, and a row holds the index. A number that is not
    among the parameter's values can be told too. Its entry in a row lies between the indices of
    its neighbours, or beyond the ends, and `others` maps that entry back to the number.
    """

    def __init__(self, last: int) -> None:
        super().__init__(0, last)
        self.others: dict[float, int | float] = {}
        self._entries: dict[Hashable, float] = {}  # The inverse of `others`.

    @abstractmethod
    def value(self, index: int) -> Any: ...

    @abstractmethod
    def index_of(self, value: Any, what: str) -> int | None:
        """The index of one of the own values, and None for any other number."""

    @abstractmethod
    def _index_above(self, number: int | float) -> int:
        """The index of the least own value that is not below the number."""

    @abstractmethod
    def _definition(self) -> Hashable: ...

    def place(self, number: int | float) -> float:
        """Where any number lies among the indices. Past the ends it moves ever more slowly."""
        if not self.high:
            return 1.0 if number > self.value(0) else -1.0 if number < self.value(0) else 0.0
        index = min(max(self._index_above(number), 1), self.high)
        try:
            below, above = (Fraction(as_python(self.value(i))) for i in (index - 1, index))
            share = float((Fraction(number) - below) / (above - below))
        except (OverflowError, ZeroDivisionError):  # A neighbour is infinite, or they are equal.
            share = 0.5
        return index - 1 + math.copysign(math.log2(1 + abs(share)), share)

    def magnitude(self, entry: float) -> float:
        """The number at any entry as a float, to draw it. Between indices it is interpolated."""
        if math.isnan(entry) or self.holds(entry):
            return entry if math.isnan(entry) else as_float(self._to_value(entry), "a value")
        index, share = divmod(min(max(entry, 0), self.high), 1)
        below, above = (self.magnitude(float(min(index + i, self.high))) for i in (0, 1))
        return below + share * (above - below)

    def remember(self, entry: float, number: int | float) -> None:
        self.others[entry], self._entries[option_key(number)] = number, entry

    def holds(self, entry: float) -> bool:
        return entry in self.others or (entry.is_integer() and 0 <= entry <= self.high)

    def _to_number(self, value: Any, what: str) -> float:
        if (index := self.index_of(value, what)) is not None:
            return float(index)
        number = int(value) if isinstance(value, Integral) else as_finite(value, what)
        if option_key(number) not in self._entries:
            entry = self.place(number)
            while self.holds(entry):
                entry = math.nextafter(entry, math.inf)
            self.remember(entry, number)
        return self._entries[option_key(number)]

    def _to_value(self, number: float) -> Any:
        return self.others[number] if number in self.others else self.value(int(number))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Indexed) and self._definition() == other._definition()

    def __hash__(self) -> int:
        return hash(self.high)


class Ordinal(Indexed):
    """Listed numbers, in order of size. 1 and 1.0 are two values, as they are to an estimator."""

    def __init__(self, values: Iterable[Any]) -> None:
        self._lookup = OptionIndex(sorted(values, key=as_python))
        self.values: Sequence[Any] = self._lookup.items
        super().__init__(len(self.values) - 1)

    def value(self, index: int) -> Any:
        return self.values[index]

    def index_of(self, value: Any, what: str) -> int | None:
        return self._lookup.same(value)

    def _index_above(self, number: int | float) -> int:
        return bisect_left(self.values, number, key=as_python)

    def _to_number(self, value: Any, what: str) -> float:
        """A number that equals an own value, as 16.0 equals 16 or in float32, counts as that."""
        if self._lookup.same(value) is None:
            number = int(value) if isinstance(value, Integral) else as_finite(value, what)
            above = self._index_above(number)
            beside = self.values[max(above - 1, 0) : above + 1][::-1]
            value = next((own for own in beside if _is_told_as(as_python(own), number)), number)
        return super()._to_number(value, what)

    def _definition(self) -> Hashable:
        return tuple(self._lookup.by_key)


def _is_told_as(own: Any, number: int | float) -> bool:
    """Whether `number` equals a listed value, or is that value rounded to float32."""
    is_rounded = isinstance(own, float) and number != 0 and rounded(np.array(own)) == number
    return bool(own == number or is_rounded)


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


class LargeRange(Indexed):
    """Integers that reach past ±2**53, where a float could not count through them."""

    def __init__(self, low: int, high: int, step: int) -> None:
        self.integers = LargeIntegers(low, high, step)
        super().__init__(self.integers.index.high)

    def value(self, index: int) -> Any:
        return self.integers.value(index)

    def index_of(self, value: Any, what: str) -> int | None:
        index = self.integers.index_of(whole := as_int(value, what))
        return index if 0 <= index <= self.high and self.value(index) == whole else None

    def _index_above(self, number: int | float) -> int:
        return bisect_left(range(self.high + 1), number, key=self.value)

    def _definition(self) -> Hashable:
        return self.integers
