"""Translate what finished trials gave into the core's results, and store constraints."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from asoc_plugins.core.results import Results
from asoc_plugins.core.stopping import Curve
from asoc_plugins.core.support import as_cost, as_floats
from asoc_plugins.optuna._private_api import CONSTRAINTS, set_system_attr

COST = "cost"  # The user attribute for what a trial has cost.
ERROR = "error"  # The user attribute for why a trial has failed.


def _constraints(trial: FrozenTrial) -> Mapping[str, float]:
    if hasattr(trial, "constraints"):  # From Optuna 5 on, and it includes the list below.
        return trial.constraints
    return {str(i): value for i, value in enumerate(trial.system_attrs.get(CONSTRAINTS) or ())}


def is_feasible(trial: FrozenTrial) -> bool:
    return not any(excess > 0 for excess in _constraints(trial).values())


def _cost(trial: FrozenTrial) -> float:
    """NaN for an attribute that is no cost, and for a trial that was added and so took no time."""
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
    """`names` are the constraints' columns, and gain any that are new."""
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
    return Results(
        np.array(values, dtype=float).reshape(-1, len(signs)) * signs,
        np.array(constraints, dtype=float),
        curves,
        np.array(list(map(_cost, trials))),
        {
            index: t.user_attrs[ERROR]
            for index, t in enumerate(trials)
            if t.state == TrialState.FAIL and type(t.user_attrs.get(ERROR)) is str
        },
    )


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
