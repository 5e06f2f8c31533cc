"""Translate Optuna's distributions into the core's parameters, and values back."""

import math
from collections.abc import Hashable
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from asoc_plugins.core.space import LARGEST_INT, Choice, Float, Int, Parameter, equality_key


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
