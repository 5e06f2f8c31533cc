"""Translate Optuna's distributions into the core's parameters, and values back."""

import math
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from asoc_plugins.core.space import LARGEST_INT, Choice, Float, Int, Parameter


def to_parameter(name: str, distribution: BaseDistribution) -> Parameter:
    d = distribution
    if isinstance(d, CategoricalDistribution):
        # Optuna stores the first of two equal choices, such as 1 and True, for both.
        return Choice([c for i, c in enumerate(d.choices) if d.to_internal_repr(c) == i])
    if not isinstance(d, FloatDistribution | IntDistribution):
        raise TypeError(f"parameter {name!r} has a distribution that ASOC does not know: {d!r}")
    try:
        if isinstance(d, FloatDistribution):
            return Float(d.low, d.high, log=d.log, step=d.step)
        if max(-d.low, d.high) > LARGEST_INT:
            return Float(d.low, d.high, log=d.log)
        return Int(d.low, d.high, log=d.log, step=d.step)
    except ValueError as error:
        raise ValueError(f"parameter {name!r}: {error}") from None


def to_suggestion(distribution: BaseDistribution, value: Any) -> Any:
    """The core's value, made safe to store: Optuna keeps even the largest integers as floats."""
    if not isinstance(distribution, IntDistribution) or isinstance(value, int):
        return value
    low, high, step = distribution.low, distribution.high, distribution.step
    margin = int(math.ulp(value))
    inside = min(max(int(value), low + margin), high - margin)
    return max(inside - (inside - low) % step, low)
