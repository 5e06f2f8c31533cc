"""Every use of Optuna's private API. None has a public equivalent."""

from typing import Any

from optuna.samplers import BaseSampler, PartialFixedSampler
from optuna.study import Study
from optuna.trial import FrozenTrial

CONSTRAINTS = "constraints"  # The system attribute for the values of a `constraints_func`.


def all_trials(study: Study) -> list[FrozenTrial]:
    """Trials by number. Under `HyperbandPruner`, `get_trials` would show one bracket only."""
    return study._get_trials(deepcopy=False)


def base_sampler(study: Study) -> BaseSampler:
    """The study's sampler, without any `PartialFixedSampler`s around it."""
    sampler = study.sampler
    while isinstance(sampler, PartialFixedSampler):
        sampler = sampler._base_sampler
    return sampler


def fixed_params(study: Study) -> dict[str, Any]:
    """What `PartialFixedSampler`s around ours hold fixed. They do not pass the values on."""
    sampler, fixed = study.sampler, dict[str, Any]()
    while isinstance(sampler, PartialFixedSampler):
        fixed = sampler._fixed_params | fixed
        sampler = sampler._base_sampler
    return fixed


def set_system_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    study._storage.set_trial_system_attr(trial._trial_id, key, value)
