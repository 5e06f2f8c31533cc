"""Read a study by any sampler as a source."""

from itertools import count, takewhile
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, IntDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from asoc_plugins._sources import Source, in_own_values
from asoc_plugins.core.analysis import Folds
from asoc_plugins.core.space import LARGEST_INT, LargeRange, Parameter, is_number
from asoc_plugins.core.strategies import Options
from asoc_plugins.core.support import Floats
from asoc_plugins.optuna._translation import COST, to_parameter, to_results, to_sign

SPLIT = "split{}_test_score"


def to_source(study: Any) -> Source | None:
    return source_of_trials(study, finished_trials(study)) if isinstance(study, Study) else None


def finished_trials(study: Study) -> list[FrozenTrial]:
    return [t for t in study.get_trials(deepcopy=False) if t.state.is_finished() and t.params]


def source_of_trials(study: Study, trials: list[FrozenTrial]) -> Source:
    signs = tuple(map(to_sign, study.directions))
    results = to_results(trials, study.directions, [])
    pruned = {place for place, trial in enumerate(trials) if trial.state == TrialState.PRUNED}
    dropped = frozenset(pruned - results.curves.keys())
    for place in dropped:  # `to_study` gives a dropped candidate its estimate as its value.
        if (values := trials[place].values) and not trials[place].intermediate_values:
            results.losses[place] = np.multiply(values, signs)
    return Source(
        in_own_values([t.params for t in trials], _declared(trials), results, Options.checked(0)),
        signs,
        dropped,
        _folds(trials, results.losses[:, 0]),
        ", ".join(study.metric_names or ()) or None,
        is_timed=not any(COST in trial.user_attrs for trial in trials),
    )


def _folds(trials: list[FrozenTrial], losses: Floats) -> Folds | None:
    """The scores that `OptunaSearchCV` stores for each fold, if they make up the losses."""
    attrs = [trial.user_attrs for trial in trials]
    keys = list(takewhile(lambda key: any(key in a for a in attrs), map(SPLIT.format, count())))
    if not keys:
        return None
    scores = np.array([[a[k] if is_number(a.get(k)) else np.nan for k in keys] for a in attrs])
    is_known = np.isfinite(losses)
    are_folds = np.allclose(-scores[is_known].mean(axis=1), losses[is_known])
    return Folds(-scores) if are_folds else None


def _declared(trials: list[FrozenTrial]) -> list[dict[str, Parameter]]:
    """Each parameter as it was declared, once for each time that its distribution changed."""
    latest: dict[str, BaseDistribution] = {}
    found = []
    for trial in trials:
        if not trial.distributions.items() <= latest.items():
            changed = {k: d for k, d in trial.distributions.items() if latest.get(k) != d}
            found.append({name: _in_own_values(name, d) for name, d in changed.items()})
            latest |= changed
    return found


def _in_own_values(name: str, d: BaseDistribution) -> Parameter:
    if isinstance(d, IntDistribution) and max(-d.low, d.high) > LARGEST_INT:
        return LargeRange(d.low, d.high, d.step)
    return to_parameter(name, d)
