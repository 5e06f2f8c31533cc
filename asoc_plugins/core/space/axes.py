"""Translate a list or a scipy.stats distribution into a parameter, and its values back."""

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from asoc_plugins.core.space.identity import as_python
from asoc_plugins.core.space.large_integers import LargeIntegers
from asoc_plugins.core.space.parameters import (
    LARGEST_INT,
    Choice,
    Float,
    Int,
    Parameter,
    to_number,
)
from asoc_plugins.core.support import MAX_ITEMS, as_float, as_int, as_list

TAIL = 1e-3  # The share of an endless tail that is not searched: reach against wasted range.
DIGITS = 12  # Quantiles are rounded to so many, so that a value gives its own quantile back.
DRAWS = 1024  # Values that stand in for a distribution whose range is not known.


class Axis(NamedTuple):
    """The core's parameter, and the maps from its values to the user's and back."""

    parameter: Parameter
    decode: Callable[[Any], Any] = lambda value: value
    encode: Callable[[Any], Any] = lambda value: value
    avoids_ends: bool = False  # As draws from a continuous distribution do.
    values: Sequence[Any] = ()  # The listed numbers that the parameter is an index into.
    source: Any = None  # What gives this axis again. None if the parameter alone says it all.


def to_axis(spec: Any, rng: np.random.RandomState) -> Axis:
    if isinstance(spec, Float | Int | Choice):
        return Axis(spec)
    if not hasattr(spec, "rvs"):
        return _listed(spec, rng)
    from scipy import stats  # Takes 25 MB and half a second, which most spaces can do without.

    family = getattr(spec, "dist", spec)
    if isinstance(family, stats.rv_continuous | stats.rv_discrete):
        with np.errstate(all="ignore"):
            low, high = spec.support()
        # It is NaN with a scale of zero, and an array for a distribution of arrays.
        if np.ndim(low) == 0 and low < high and (axis := _known(spec, low, high, rng)):
            return axis
    return _listed([spec.rvs(random_state=rng) for _ in range(DRAWS)], rng)


def _known(frozen: Any, low: Any, high: Any, rng: np.random.RandomState) -> Axis | None:
    """None for the discrete distributions that have to be drawn from."""
    family = getattr(frozen, "dist", frozen)
    if hasattr(family, "xk"):  # Made from a table of values.
        return _listed((family.xk + (low - family.xk[0]))[family.pk > 0].tolist(), rng)
    if hasattr(family, "pmf"):
        return _integers(int(low), int(high), 1) if family.name == "randint" else None
    if np.isfinite([low, high]).all():
        if family.name == "uniform":
            return Axis(Float(low, high), avoids_ends=True, source=frozen)
        if family.name in ("loguniform", "reciprocal") and low > 0:
            return Axis(Float(low, high, log=True), avoids_ends=True, source=frozen)

    def quantile(value: Any) -> float:
        return round(float(frozen.cdf(as_float(value, "value"))), DIGITS)

    def value_at(share: float) -> float:
        return float(frozen.ppf(round(share, DIGITS)))

    # Searching the quantiles keeps the distribution's emphasis. Even a finite end may be
    # excluded, as zero is from an exponential, so neither is touched.
    return Axis(Float(TAIL, 1 - TAIL), value_at, quantile, source=frozen)


def _integers(low: int, high: int, step: int) -> Axis:
    if max(-low, high, step) <= LARGEST_INT:
        return Axis(Int(low, high, step=step))
    large = LargeIntegers(low, high, step)

    def index(value: Any) -> int:
        return large.index_of(as_int(value, "value"))

    return Axis(large.index, large.value, index, source=range(low, high + 1, step))


def _listed(values: Any, rng: np.random.RandomState) -> Axis:
    """Numbers are searched in order of size, and anything else as unordered options."""
    if isinstance(values, range) and values:
        low, high = sorted([values[0], values[-1]])
        return _integers(low, high, abs(values.step))
    if isinstance(values, Sequence | np.ndarray) and len(values) > MAX_ITEMS:
        values = [values[i] for i in rng.randint(len(values), size=DRAWS)]
    choice = Choice(as_list(values, "its values"))
    options = choice.options
    if len(options) < 3 or not all(is_number(option) for option in options):
        return Axis(choice)
    ordered = Choice(sorted(options, key=as_python))  # It tells 1 from 1.0, as estimators do.
    place = partial(to_number, ordered, what="value")
    return Axis(
        Int(0, len(options) - 1),
        ordered.options.__getitem__,
        place,
        values=ordered.options,
        source=list(ordered.options),
    )


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and value == value
