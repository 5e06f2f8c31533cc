"""Translate Optuna's distributions and trials into the core's parameters and results."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from asoc_plugins.core.results import Results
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
from asoc_plugins.core.stopping import Curve
from asoc_plugins.core.support import as_cost, as_floats
from asoc_plugins.optuna._private_api import CONSTRAINTS, set_system_attr

COST = "cost"  # The user attribute for what a trial has cost.
ERROR = "error"  # The user attribute for why a trial has failed.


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
    """For a range beyond ±2**53, values that stay distinct and in range as Optuna's floats."""
    if type(d) is not IntDistribution or max(-d.low, d.high) <= LARGEST_INT:
        return None
    rounding = int(math.ulp(max(-d.low, d.high)))
    margin = d.step * -(-rounding // d.step)  # The fewest whole steps that outweigh the rounding.
    low = d.low if int(float(d.low)) >= d.low else min(d.low + margin, d.high)
    high = d.high if int(float(d.high)) <= d.high else max(d.high - margin, low)
    step = d.step * -(-4 * rounding // d.step)
    return LargeIntegers(low, high, step, d.log)


def _constraints(trial: FrozenTrial) -> Mapping[str, float]:
    if hasattr(trial, "constraints"):  # From Optuna 5 on, and it includes the list below.
        return trial.constraints
    return {str(i): value for i, value in enumerate(trial.system_attrs.get(CONSTRAINTS) or ())}


def is_feasible(trial: FrozenTrial) -> bool:
    return not any(excess > 0 for excess in _constraints(trial).values())


def _cost(trial: FrozenTrial) -> float:
    """The "cost" attribute, or else the seconds. NaN if invalid, or if the trial took no time."""
    if COST in trial.user_attrs:
        with suppress(TypeError, ValueError):
            return as_cost(trial.user_attrs[COST], COST)
        return math.nan
    start, end = trial.datetime_start, trial.datetime_complete
    seconds = end.timestamp() - start.timestamp() if start and end else 0.0
    return seconds if seconds > 0 else math.nan


def to_sign(direction: StudyDirection) -> float:
    """The factor that turns a value into a loss."""
    return -1.0 if direction == StudyDirection.MAXIMIZE else 1.0


def to_results(
    trials: list[FrozenTrial], directions: list[StudyDirection], names: list[str]
) -> Results:
    """The trials' results. `names` lists the constraints by column, and new ones are appended."""
    signs = [to_sign(direction) for direction in directions]
    # A pruned trial has a value too, but it is only the last one reported.
    failed = [math.nan] * len(signs)
    values = [t.values if t.state == TrialState.COMPLETE else failed for t in trials]
    curves = {
        index: Curve.of(t.intermediate_values, signs[0])
        for index, t in enumerate(trials)
        if t.intermediate_values and t.state != TrialState.FAIL and len(signs) == 1
    }
    reported = [_constraints(trial) for trial in trials]
    names += sorted(set().union(*reported) - set(names))
    constraints = [[each.get(name, math.nan) for name in names] for each in reported]
    errors = {
        index: t.user_attrs[ERROR]
        for index, t in enumerate(trials)
        if t.state == TrialState.FAIL and type(t.user_attrs.get(ERROR)) is str
    }
    losses = np.array(values, dtype=float).reshape(-1, len(signs)) * signs
    costs = np.array(list(map(_cost, trials)))
    return Results(losses, np.array(constraints, dtype=float), curves, costs, errors)


def store_constraints(
    study: Study, trial: FrozenTrial, function: Callable[[FrozenTrial], Sequence[float]]
) -> None:
    """Store the constraints as Optuna's own samplers do, for `best_trial` and the plots."""
    values = None
    try:
        numbers = as_floats(function(trial), "the result of constraints_func")
        if any(map(math.isnan, numbers)):
            raise ValueError(f"the result of constraints_func holds NaN: {numbers}")
        values = tuple(numbers)
    finally:
        set_system_attr(study, trial, CONSTRAINTS, values)
