"""Every use of Optuna's private API. Neither has a public equivalent."""

from typing import Any

from optuna.study import Study
from optuna.trial import FrozenTrial


def all_trials(study: Study) -> list[FrozenTrial]:
    """Trials by number. Under `HyperbandPruner`, `get_trials` would show one bracket only."""
    return study._get_trials(deepcopy=False)


def set_system_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    study._storage.set_trial_system_attr(trial._trial_id, key, value)
