"""Translate one entry of `param_distributions` into a parameter, and its values back."""

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from asoc_plugins.core.space import (
    LARGEST_INT,
    Choice,
    Float,
    Int,
    LargeIntegers,
    Parameter,
    as_python,
    to_number,
)
from asoc_plugins.core.support import MAX_ITEMS, as_float, as_int, as_list

TAIL = 1e-3  # The share of an endless tail that is not searched: reach against wasted range.
DRAWS = 1024  # Values that stand in for a distribution whose range is not known.


class Axis(NamedTuple):
    """The core's parameter, and the maps from its values to the estimator's and back."""

    parameter: Parameter
    decode: Callable[[Any], Any] = lambda value: value
    encode: Callable[[Any], Any] = lambda value: value
    avoids_ends: bool = False  # As draws from a continuous distribution do.
    values: Sequence[Any] = ()  # The listed numbers that the parameter is an index into.


def to_axis(spec: Any, rng: np.random.RandomState) -> Axis:
    if isinstance(spec, Float | Int | Choice):
        return Axis(spec)
    if not hasattr(spec, "rvs"):
        return _listed(spec, rng)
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
    if isinstance(family, stats.rv_discrete):
        return _integers(int(low), int(high), 1) if family.name == "randint" else None
    if np.isfinite([low, high]).all():
        if family.name == "uniform":
            return Axis(Float(low, high), avoids_ends=True)
        if family.name in ("loguniform", "reciprocal") and low > 0:
            return Axis(Float(low, high, log=True), avoids_ends=True)

    def quantile(value: Any) -> float:
        return round(float(frozen.cdf(as_float(value, "value"))), 12)

    # Searching the quantiles keeps the distribution's emphasis. Even a finite end may be
    # excluded, as zero is from an exponential, so neither is touched.
    return Axis(Float(TAIL, 1 - TAIL), lambda share: float(frozen.ppf(share)), quantile)


def _integers(low: int, high: int, step: int) -> Axis:
    if max(-low, high, step) <= LARGEST_INT:
        return Axis(Int(low, high, step=step))
    large = LargeIntegers(low, high, step)
    return Axis(large.index, large.value, lambda value: large.index_of(as_int(value, "value")))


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
        Int(0, len(options) - 1), ordered.options.__getitem__, place, values=ordered.options
    )


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and value == value
