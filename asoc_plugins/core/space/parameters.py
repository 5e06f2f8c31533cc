"""The three public kinds of parameter, and how a value of each becomes a number and back."""

import math
import reprlib
from collections.abc import Iterable, Sized
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, SupportsFloat, TypeAlias

import numpy as np

from asoc_plugins.core.space.identity import OptionIndex
from asoc_plugins.core.support import (
    MAX_ITEMS,
    Floats,
    as_finite,
    as_float,
    as_int,
    as_list,
    as_positive,
)

LARGEST_INT = 2**53  # Rows are float64, which holds every integer up to here.
LARGEST_SIZE = 1e300  # Steps and open sides need room to add and subtract without overflow.


def _bound(value: SupportsFloat | None, what: str, missing: float) -> float:
    bound = missing if value is None else as_float(value, what)
    if math.isnan(bound) or bound == -missing:
        raise ValueError(f"{what} must be a number, or None for no bound, got {bound}")
    return bound


def _check_range(parameter: "Float | Int") -> None:
    kind, low, high = type(parameter).__name__, parameter.low, parameter.high
    if low > high:
        raise ValueError(f"{kind}: low ({low}) is above high ({high}); swap them")
    if parameter.log and low <= 0:
        raise ValueError(f"{kind}: log=True needs low above zero, got low={low}")
    start = parameter.start
    if start is not None and not low <= start <= high:
        raise ValueError(f"{kind}: start ({start}) lies outside low={low} to high={high}")


def _checked_number(parameter: "Float | Int", value: Any, what: str) -> float:
    number = as_finite(value, what)
    if parameter.log and number <= 0:
        raise ValueError(f"{what} is on a log scale and must be above zero, got {number}")
    return number


def _check_sizes(parameter: "Float") -> None:
    for name in ("low", "high", "start", "step", "scale"):
        size = abs(getattr(parameter, name) or 0)
        if LARGEST_SIZE < size < math.inf:
            raise ValueError(
                f"Float: with a step, scale or open side, {name} must be within ±1e300"
            )
        if parameter.step and parameter.step * LARGEST_INT < size < math.inf:
            raise ValueError(f"Float: step ({parameter.step}) is too fine for a {name} this large")


@dataclass(frozen=True, init=False)
class Float:
    """A real number from `low` to `high`, both included.

    Parameters
    ----------
    low, high : float, optional
        The bounds. None or an infinity leaves that side open. With an open side, a step or a
        scale, all arguments must lie within ±1e300.
    log : bool, default False
        Search the logarithm, for a value that spans orders of magnitude. Needs `low > 0`.
    step : float, optional
        Allow only `low`, `low + step`, and so on. Without a `low`, steps count from `high`,
        and without either, from `start` or zero. Not with `log`.
    start : float, optional
        The value to try first. By default it is the centre.
    scale : float, optional
        The size of the first moves, in natural-log units if `log` is set. The search goes
        further where the losses lead it. By default the first moves span a bounded range. On an
        open side the default is 1, or a tenth of the starting value if that is more.

    Examples
    --------
    >>> Float(1e-5, 1, log=True).high
    1.0
    >>> Float(0, start=3).high
    inf
    """

    low: float
    high: float
    log: bool
    step: float | None
    start: float | None
    scale: float | None

    def __init__(
        self,
        low: SupportsFloat | None = None,
        high: SupportsFloat | None = None,
        *,
        log: bool = False,
        step: SupportsFloat | None = None,
        start: SupportsFloat | None = None,
        scale: SupportsFloat | None = None,
    ) -> None:
        vars(self).update(  # A frozen dataclass refuses assignments.
            low=_bound(low, "Float: low", -math.inf),
            high=_bound(high, "Float: high", math.inf),
            log=bool(log),
            step=None if step is None else as_positive(step, "Float: step"),
            start=None if start is None else as_finite(start, "Float: start"),
            scale=None if scale is None else as_positive(scale, "Float: scale"),
        )
        _check_range(self)
        if self.log and self.step is not None:
            raise ValueError("Float: step cannot be combined with log=True; drop one of them")
        if self.step is not None or is_open(self):
            _check_sizes(self)
        if self.start is not None and self.step is not None:
            steps = (self.start - grid_anchor(self)) / self.step
            if abs(math.remainder(steps, 1)) > 1e-6:
                raise ValueError(f"Float: start ({self.start}) is not on a step of {self.step}")

    def _to_number(self, value: Any, what: str) -> float:
        return _checked_number(self, value, what)

    def _to_value(self, number: float) -> Any:
        return float(number)


class Interior(Float):
    """A `Float` whose two ends are never proposed, as with draws from a distribution."""


@dataclass(frozen=True, init=False)
class Int:
    """An integer from `low` to `high`, both included.

    Parameters
    ----------
    low, high : int
        The bounds, within ±2**53.
    log : bool, default False
        Search the logarithm. Needs `low >= 1`.
    step : int, default 1
        Allow only `low`, `low + step`, and so on. Not with `log`.
    start : int, optional
        The value to try first.

    Examples
    --------
    >>> Int(16, 256, step=16, start=64)
    Int(low=16, high=256, log=False, step=16, start=64)
    """

    low: int
    high: int
    log: bool
    step: int
    start: int | None

    def __init__(
        self,
        low: SupportsFloat,
        high: SupportsFloat,
        *,
        log: bool = False,
        step: SupportsFloat = 1,
        start: SupportsFloat | None = None,
    ) -> None:
        vars(self).update(  # A frozen dataclass refuses assignments.
            low=as_int(low, "Int: low"),
            high=as_int(high, "Int: high"),
            log=bool(log),
            step=as_int(step, "Int: step", minimum=1),
            start=None if start is None else as_int(start, "Int: start"),
        )
        _check_range(self)
        if max(-self.low, self.high) > LARGEST_INT:
            raise ValueError("Int: low and high must lie within ±2**53; use a Float beyond that")
        if self.log and self.step != 1:
            raise ValueError("Int: step cannot be combined with log=True; drop one of them")
        if self.start is not None and (self.start - self.low) % self.step:
            raise ValueError(f"Int: start ({self.start}) is not on a step of {self.step}")

    def _to_number(self, value: Any, what: str) -> float:
        number = _checked_number(self, value, what)
        as_int(number, what)
        if abs(number) >= LARGEST_INT and as_int(value, what) != number:
            raise ValueError(f"{what} is an Int, which cannot hold {value} exactly: use a range")
        return number

    def _to_value(self, number: float) -> Any:
        return int(number)


_NO_START: Any = object()  # None is a legitimate option, so it cannot mean "not given".


class Choice:
    """One of several options, in no particular order.

    Parameters
    ----------
    options : sequence
        Up to 10,000,000 Python objects. Points hold the very objects given. Two options of the
        same type and contents count once, so `True`, `1` and `1.0` are three options. NumPy's
        numbers and strings count as Python's. Unfitted estimators are compared by class and
        settings, other objects with their own `==` by their pickles, and the rest by identity.
    start : optional
        The option to try first. By default it is a random one.

    Examples
    --------
    >>> Choice(["l1", "l2", None], start=None)
    Choice(['l1', 'l2', None], start=None)
    """

    def __init__(self, options: Iterable[Any], *, start: Any = _NO_START) -> None:
        if isinstance(options, Sized) and len(options) > MAX_ITEMS:
            raise ValueError(f"Choice: options has more than the limit of {MAX_ITEMS:,}")
        if isinstance(options, np.ndarray) and options.ndim == 1:
            options = options.tolist()
        self._lookup = OptionIndex(as_list(options, "Choice: options"))
        if not self.options:
            raise ValueError("Choice: options is empty; give at least one")
        self._start = None if start is _NO_START else to_number(self, start, "Choice: start")

    @property
    def options(self) -> tuple[Any, ...]:
        """The distinct options, in the order given."""
        return self._lookup.items

    def _to_number(self, value: Any, what: str) -> float:
        matches = self._lookup.matches(value)
        if len(matches) != 1:
            options, told = reprlib.repr(list(self.options[:7])), reprlib.repr(value)
            reason = ", which equals several options but is identical to none" if matches else ""
            raise ValueError(f"{what} must be one of {options}, got {told}{reason}")
        return float(matches[0])

    def _to_value(self, number: float) -> Any:
        return self.options[int(number)]

    def __repr__(self) -> str:
        start = "" if self._start is None else f", start={to_value(self, self._start)!r}"
        return f"Choice({list(self.options)!r}{start})"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Choice)
            and self._start == other._start
            and self._lookup.by_key == other._lookup.by_key
        )

    def __hash__(self) -> int:
        return hash((len(self.options), self._start))

    def __getstate__(self) -> dict[str, Any]:
        start = {} if self._start is None else {"start": to_value(self, self._start)}
        return {"options": self.options, **start}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Choice.__init__(self, **state)


Parameter: TypeAlias = Float | Int | Choice


def is_open(parameter: Parameter) -> bool:
    """Whether its search spreads out from a start, because the bounds give it no size."""
    if not isinstance(parameter, Float):
        return False
    return parameter.scale is not None or math.isinf(parameter.low) or math.isinf(parameter.high)


def grid_anchor(parameter: Float | Int) -> float:
    """The value from which steps are counted."""
    candidates = (parameter.low, parameter.high, parameter.start or 0.0)
    return next(value for value in candidates if math.isfinite(value))


def on_grid(parameter: Float | Int, number: float) -> float:
    """The nearest step, as a person would write it: 0.3, not 0.30000000000000004."""
    if parameter.step is None:
        return number
    anchor, step = Fraction(repr(grid_anchor(parameter))), Fraction(repr(parameter.step))
    nearest = float(anchor + round((Fraction(number) - anchor) / step) * step)
    return min(max(nearest, parameter.low), parameter.high)


def all_on_grid(parameter: Float | Int, numbers: Floats) -> Floats:
    """`on_grid` for numbers that are on their steps but for rounding error."""
    decimals = Decimal(repr(grid_anchor(parameter))), Decimal(repr(parameter.step))
    digits = max(0, *(-int(each.as_tuple().exponent) for each in decimals))
    largest = np.abs(numbers).max(initial=abs(grid_anchor(parameter)))
    if digits <= 12 and largest < 10.0 ** (12 - digits):  # Then rounding decimals is exact.
        return np.asarray(numbers.round(digits).clip(parameter.low, parameter.high) + 0.0)
    values, places = np.unique(numbers, return_inverse=True)
    return np.array([on_grid(parameter, value) for value in values.tolist()])[places]


def last_step(parameter: Float | Int) -> float:
    """The greatest value of a parameter, which is below `high` if no step lands there."""
    if parameter.step is None or math.isinf(parameter.low) or math.isinf(parameter.high):
        return parameter.high
    low, high, step = (Fraction(repr(x)) for x in (parameter.low, parameter.high, parameter.step))
    slack = 0 if isinstance(parameter, Int) else Fraction(1, 10**9)
    return min(float(low + math.floor((high - low) / step + slack) * step), parameter.high)


def start_number(parameter: Parameter) -> float | None:
    return parameter._start if isinstance(parameter, Choice) else parameter.start


def to_number(parameter: Parameter, value: Any, what: str) -> float:
    """The entry that stands for `value` in a row. A number may lie outside the bounds."""
    return parameter._to_number(value, what)


def to_value(parameter: Parameter, number: float) -> Any:
    return parameter._to_value(number)
