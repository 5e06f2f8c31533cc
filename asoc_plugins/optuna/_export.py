"""`to_study`: the results of another front end, as an Optuna study."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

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

from asoc_plugins._sources import Source, is_shown_in_logs, source_of
from asoc_plugins.core.space import (
    LARGEST_INT,
    Choice,
    Int,
    Parameter,
    as_python,
    extremes,
    listed_values,
    option_key,
    to_number,
)
from asoc_plugins.optuna._private_api import CONSTRAINTS
from asoc_plugins.optuna._sampler import ASOCSampler
from asoc_plugins.optuna._translation import COST, ERROR

OTHERS = "other_params"  # The user attribute for settings that are no value of the space.


class _Column(NamedTuple):
    distribution: BaseDistribution
    shown: Callable[[Any], Any] = as_python  # Gives what a trial holds for one of our values.


def to_study(source: Any) -> Study:
    """A new study in memory, for Optuna's plots, importances and dashboard.

    Parameters
    ----------
    source : any source that `asoc_plugins.summarize` takes
        A search's scores are maximized. Evaluations that were stopped or dropped become pruned
        trials, and a failed trial has its reason as the user attribute `"error"`. Options that
        Optuna cannot store, such as tuples, appear as their `repr`. Settings outside the space,
        such as a booster's rounds, are in the user attribute `"other_params"`.

    Examples
    --------
    >>> from asoc_plugins import Float, minimize
    >>> result = minimize(lambda p: (p["x"] - 2) ** 2, {"x": Float(-5, 5)}, 30, seed=0)
    >>> to_study(result).best_params == result.x
    True
    """
    found = source_of(source, "source")
    history, space = found.history, found.history.space
    points = [space.point(row) for row in history.rows]
    for position, given in found.given.items():  # A trial shows only values that were really used.
        point = points[position]
        points[position] = {
            k: v for k, v in point.items() if k in given and option_key(v) == option_key(given[k])
        }
    columns = {
        name: _column(parameter, [point[name] for point in points if name in point])
        for name, parameter in space.parameters.items()
    }
    signs = np.broadcast_to(found.signs, history.objectives)
    directions = [StudyDirection.MINIMIZE if s > 0 else StudyDirection.MAXIMIZE for s in signs]
    sampler = ASOCSampler(seed=found.standings.options.seed)
    verbosity = optuna.logging.get_verbosity()
    try:  # Optuna would announce the new study.
        optuna.logging.set_verbosity(max(verbosity, optuna.logging.WARNING))
        study = optuna.create_study(directions=directions, sampler=sampler)
    finally:
        optuna.logging.set_verbosity(verbosity)
    study.add_trials(_trial(found, i, point, columns) for i, point in enumerate(points))
    return study


def _trial(
    source: Source, position: int, point: dict[str, Any], columns: dict[str, _Column]
) -> FrozenTrial:
    history = source.history
    params = {name: columns[name].shown(value) for name, value in point.items()}
    values = (source.signs * history.all_losses[position]).tolist()
    state = TrialState.FAIL if math.isnan(values[0]) else TrialState.COMPLETE
    if position in source.dropped or history.is_stopped(position):
        state = TrialState.PRUNED
    reports = {}
    if curve := history.curves.get(position):
        curve = curve.as_restarted() if curve.has_repeats else curve
        reported = (source.sign * curve.losses).tolist()
        reports = dict(zip(map(int, curve.steps), reported, strict=True))
    constraints = [0.0 if math.isnan(c) else c for c in history.constraints[position].tolist()]
    attrs: dict[str, Any] = {}
    if position in history.errors:
        attrs[ERROR] = history.errors[position]
    if history.costs.size and not math.isnan(history.costs[position]):
        attrs[COST] = float(history.costs[position])
    given = source.given.get(position, {})
    if others := {name: _labels((v,))[0] for name, v in given.items() if name not in point}:
        attrs[OTHERS] = others
    return create_trial(
        state=state,
        values=None if math.isnan(values[0]) else values,
        params=params,
        distributions={name: columns[name].distribution for name in params},
        intermediate_values=reports,
        user_attrs=attrs,
        system_attrs={CONSTRAINTS: constraints} if constraints else {},
    )


def _column(parameter: Parameter, told: list[Any]) -> _Column:
    """A parameter's column, whose distribution also holds values outside the bounds or steps.

    Numbers that no range of Optuna's would give back as they are become options.
    """
    if isinstance(parameter, Choice):
        return _categorical(parameter)
    own = listed_values(parameter) or [x for x in extremes(parameter) if abs(x) < math.inf]
    known = [as_python(value) for value in [*own, *told]] or [0.0]
    low, high, kinds = min(known), max(known), set(map(type, known))
    log = is_shown_in_logs(parameter) and low > 0
    if kinds == {int} and max(-low, high) <= LARGEST_INT:
        step = parameter.step if isinstance(parameter, Int) else 1
        step = 1 if any((value - low) % step for value in known) else step
        return _Column(IntDistribution(low, high, log=log, step=step))
    if kinds == {float} and -math.inf < low and high < math.inf:
        return _Column(FloatDistribution(low, high, log=log))
    return _categorical(Choice(sorted(known)))


def _categorical(choice: Choice) -> _Column:
    labels = _labels(choice.options)
    return _Column(
        CategoricalDistribution(labels),
        lambda value: labels[int(to_number(choice, value, "a value"))],
    )


def _labels(options: tuple[Any, ...]) -> list[Any]:
    """The options, or their `repr`s where Optuna could not store them or tell them apart."""
    options = tuple(map(as_python, options))
    is_storable = [o is None or type(o) in (bool, int, float, str) for o in options]
    labels = [o if fits else repr(o) for o, fits in zip(options, is_storable, strict=True)]
    if len(set(labels)) == len(labels):
        return labels
    counts = Counter(labels := [repr(option) for option in options])
    return [label if counts[label] == 1 else f"{label} #{i}" for i, label in enumerate(labels)]
