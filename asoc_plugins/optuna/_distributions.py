"""Translate Optuna's distributions into the core's parameters, and values back."""

import math
from collections.abc import Hashable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from asoc_plugins.core.space import (
    LARGEST_INT,
    Choice,
    Float,
    Int,
    Interior,
    LargeIntegers,
    Parameter,
    equality_key,
)


def to_parameter(name: str, distribution: BaseDistribution) -> Parameter:
    d = distribution
    if isinstance(d, CategoricalDistribution):
        # Optuna stores the first of two equal choices, such as 1 and True, for both.
        firsts: dict[Hashable, Any] = {}
        for choice in d.choices:
            firsts.setdefault(equality_key(choice), choice)
        return Choice(firsts.values())
    if not isinstance(d, FloatDistribution | IntDistribution):
        raise TypeError(f"parameter {name!r} has a distribution that ASOC does not know: {d!r}")
    try:
        if isinstance(d, FloatDistribution):
            return (Interior if d.step is None else Float)(d.low, d.high, log=d.log, step=d.step)
        large = _large_integers(d)
        return Int(d.low, d.high, log=d.log, step=d.step) if large is None else large.index
    except ValueError as error:
        raise ValueError(f"parameter {name!r}: {error}") from None


def to_suggestion(distribution: BaseDistribution, value: Any) -> Any:
    """Optuna's value for the core's."""
    large = _large_integers(distribution)
    return value if large is None else large.value(value)


def to_point(
    params: Mapping[str, Any], distributions: Mapping[str, BaseDistribution]
) -> dict[str, Any]:
    """The core's values for Optuna's."""
    point = dict(params)
    for name, value in params.items():
        if (large := _large_integers(distributions.get(name))) and isinstance(value, Real):
            with suppress(OverflowError, ValueError):  # An enqueued value may be infinite.
                point[name] = large.index_of(int(float(value)))
    return point


def _large_integers(d: BaseDistribution | None) -> LargeIntegers | None:
    """Optuna stores integers as floats. These values stay distinct and in range when it does."""
    if type(d) is not IntDistribution or max(-d.low, d.high) <= LARGEST_INT:
        return None
    rounding = int(math.ulp(max(-d.low, d.high)))
    margin = d.step * -(-rounding // d.step)  # The fewest whole steps that outweigh the rounding.
    low = d.low if int(float(d.low)) >= d.low else min(d.low + margin, d.high)
    high = d.high if int(float(d.high)) <= d.high else max(d.high - margin, low)
    step = d.step * -(-4 * rounding // d.step)
    return LargeIntegers(low, high, step, d.log)
