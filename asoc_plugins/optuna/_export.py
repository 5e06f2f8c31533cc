"""`to_study`: the results of another front end, as an Optuna study."""

import math
from collections import Counter
from typing import Any

import numpy as np
import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState, create_trial

from asoc_plugins._sources import Source, source_of
from asoc_plugins.core.space import Choice, Int, Parameter, as_python
from asoc_plugins.core.support import Floats
from asoc_plugins.optuna._private_api import CONSTRAINTS
from asoc_plugins.optuna._sampler import ASOCSampler


def to_study(source: Any) -> Study:
    """A new study in memory, for Optuna's plots, importances and dashboard.

    Parameters
    ----------
    source : ASOC, the result of `minimize`, or a fitted `ASOCSearchCV`
        A search's scores are maximized. Evaluations that were stopped or dropped become pruned
        trials. Options that Optuna cannot store, such as tuples, appear as their `repr`.

    Examples
    --------
    >>> from asoc_plugins import Float, minimize
    >>> result = minimize(lambda p: (p["x"] - 2) ** 2, {"x": Float(-5, 5)}, 30, seed=0)
    >>> to_study(result).best_params == result.x
    True
    """
    found = source_of(source, "source")
    history, space = found.search.history, found.search.space
    distributions = {
        name: _distribution(parameter, column)
        for (name, parameter), column in zip(space.parameters.items(), history.rows.T, strict=True)
    }
    directions = [
        StudyDirection.MINIMIZE if found.sign > 0 else StudyDirection.MAXIMIZE
    ] * history.objectives
    sampler, verbosity = (
        ASOCSampler(seed=found.search.options.seed),
        optuna.logging.get_verbosity(),
    )
    try:  # Optuna would announce the new study.
        optuna.logging.set_verbosity(max(verbosity, optuna.logging.WARNING))
        study = optuna.create_study(directions=directions, sampler=sampler)
    finally:
        optuna.logging.set_verbosity(verbosity)
    study.add_trials(_trial(found, position, distributions) for position in range(len(history)))
    return study


def _trial(
    source: Source, position: int, distributions: dict[str, BaseDistribution]
) -> FrozenTrial:
    history = source.search.history
    entries = zip(distributions.items(), history.rows[position].tolist(), strict=True)
    params = {name: d.to_external_repr(x) for (name, d), x in entries if not math.isnan(x)}
    values, curve = (
        (source.sign * history.all_losses[position]).tolist(),
        history.curves.get(position),
    )
    if math.isnan(values[0]):
        state, values = TrialState.FAIL if curve is None else TrialState.PRUNED, None
    else:
        state = TrialState.PRUNED if position in source.dropped else TrialState.COMPLETE
    reports = zip(map(int, curve.steps), curve.losses.tolist(), strict=True) if curve else ()
    constraints = [0.0 if math.isnan(c) else c for c in history.constraints[position].tolist()]
    return create_trial(
        state=state,
        values=values,
        params=params,
        distributions={name: distributions[name] for name in params},
        intermediate_values=dict(reports),
        system_attrs={CONSTRAINTS: constraints} if constraints else {},
    )


def _distribution(parameter: Parameter, told: Floats) -> BaseDistribution:
    """One that also holds what was told from outside the bounds, or from between the steps."""
    if isinstance(parameter, Choice):
        return CategoricalDistribution(_labels(parameter.options))
    known = np.append(told, [parameter.low, parameter.high])
    known = known[np.isfinite(known)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    log = parameter.log and low > 0
    if isinstance(parameter, Int):
        step = 1 if ((known - low) % parameter.step).any() else parameter.step
        return IntDistribution(int(low), int(high), log=log, step=step)
    return FloatDistribution(low, high, log=log)


def _labels(options: tuple[Any, ...]) -> list[Any]:
    """The options, or their `repr`s where Optuna could not store them or tell them apart."""
    options = tuple(map(as_python, options))
    is_storable = [o is None or type(o) in (bool, int, float, str) for o in options]
    labels = [o if fits else repr(o) for o, fits in zip(options, is_storable, strict=True)]
    if len(set(labels)) == len(labels):
        return labels
    counts = Counter(labels := [repr(option) for option in options])
    return [label if counts[label] == 1 else f"{label} #{i}" for i, label in enumerate(labels)]
