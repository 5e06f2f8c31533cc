"""Read a study by any sampler as a source."""

from typing import Any

from optuna.distributions import BaseDistribution, IntDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial

from asoc_plugins._sources import Source, in_own_values
from asoc_plugins.core import Options
from asoc_plugins.core.space import LARGEST_INT, LargeRange, Parameter
from asoc_plugins.optuna._distributions import to_parameter
from asoc_plugins.optuna._results import COST, to_results, to_sign


def to_source(study: Any) -> Source | None:
    return source_of_trials(study, finished_trials(study)) if isinstance(study, Study) else None


def finished_trials(study: Study) -> list[FrozenTrial]:
    return [t for t in study.get_trials(deepcopy=False) if t.state.is_finished() and t.params]


def source_of_trials(study: Study, trials: list[FrozenTrial]) -> Source:
    signs = tuple(map(to_sign, study.directions))
    results = to_results(trials, study.directions, [])
    is_timed = not any(COST in trial.user_attrs for trial in trials)
    return Source(
        in_own_values([t.params for t in trials], declared(trials), results, Options.checked(0)),
        signs,
        is_timed=is_timed,
    )


def declared(trials: list[FrozenTrial]) -> list[dict[str, Parameter]]:
    """Each parameter as it was declared, once for each time that its distribution changed."""
    latest: dict[str, BaseDistribution] = {}
    found = []
    for trial in trials:
        changed = {
            k: d
            for k, d in trial.distributions.items()
            if latest.get(k) is not d and latest.get(k) != d
        }
        if changed:
            found.append({name: _in_own_values(name, d) for name, d in changed.items()})
            latest |= changed
    return found


def _in_own_values(name: str, d: BaseDistribution) -> Parameter:
    if isinstance(d, IntDistribution) and max(-d.low, d.high) > LARGEST_INT:
        return LargeRange(d.low, d.high, d.step)
    return to_parameter(name, d)
