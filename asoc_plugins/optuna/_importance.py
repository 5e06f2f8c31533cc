"""`ASOCImportanceEvaluator`: the importances of `summarize`, for Optuna's own functions."""

import math
import reprlib
import warnings
from collections.abc import Callable

import numpy as np
from optuna.importance import BaseImportanceEvaluator
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from asoc_plugins.core.analysis import Importance, Landscape, Outcomes
from asoc_plugins.core.support import Floats, as_float
from asoc_plugins.optuna._source import finished_trials, source_of_trials


class ASOCImportanceEvaluator(BaseImportanceEvaluator):
    """Each parameter's share of the changes in the objective, by a Gaussian process.

    It reads the trials' values, and not where they gather, so it suits any sampler. Conditional
    parameters and pruned trials count. If the trials cannot tell, it warns and gives its best
    guess. Pass it as `evaluator` to Optuna's `get_param_importances` or `plot_param_importances`.

    Examples
    --------
    >>> import optuna
    >>> from asoc_plugins.optuna import ASOCImportanceEvaluator, ASOCSampler
    >>> study = optuna.create_study(sampler=ASOCSampler(seed=0))
    >>> study.optimize(lambda t: t.suggest_float("a", 0, 1) + 9 * t.suggest_float("b", 0, 1), 30)
    >>> list(optuna.importance.get_param_importances(study, evaluator=ASOCImportanceEvaluator()))
    ['b', 'a']
    """

    def evaluate(
        self,
        study: Study,
        params: list[str] | None = None,
        *,
        target: Callable[[FrozenTrial], float] | None = None,
    ) -> dict[str, float]:
        """The shares by name. The arguments are those of Optuna's `get_param_importances`.

        Without a `target`, several objectives get the mean of their shares.
        """
        trials = finished_trials(study)
        completed = [trial for trial in trials if trial.state == TrialState.COMPLETE]
        names = set().union(*(trial.params for trial in completed))
        if unknown := [name for name in params or () if name not in names]:
            raise ValueError(f"params has {unknown[0]!r}, which no completed trial has")
        if not completed:
            return {}
        source = source_of_trials(study, trials)
        outcomes, objectives = source.outcomes(), list(source.history.all_losses.T)
        if target is not None:
            values = [_value(target, trial) for trial in completed]
            own = (i for i in range(len(objectives)) if values == [x.values[i] for x in completed])
            if (place := next(own, None)) is not None:
                objectives = [objectives[place]]
            else:  # A pruned trial's reports say nothing of another target.
                trials = [trial for trial in trials if trial.state != TrialState.PRUNED]
                outcomes = source_of_trials(study, trials).outcomes()
                objectives = [np.array([_value(target, trial) for trial in trials])]
        shares = _shares(outcomes, objectives)
        return {name: share for name, share in shares.items() if params is None or name in params}

    def __repr__(self) -> str:
        return "ASOCImportanceEvaluator()"


def _value(target: Callable[[FrozenTrial], float], trial: FrozenTrial) -> float:
    is_complete = trial.state == TrialState.COMPLETE
    return as_float(target(trial), "the result of target") if is_complete else math.nan


def _shares(outcomes: Outcomes, objectives: list[Floats]) -> dict[str, float]:
    """Optuna expects a share for every parameter, so a warning says which are only guesses."""
    space = outcomes.space
    fitted = [Landscape.of(outcomes, losses) for losses in objectives]
    if not (landscapes := list(filter(None, fitted))):
        varied = (space.low < space.high) / max(space.dimension, 1)
        shares = dict(zip(space.columns, varied.tolist(), strict=True))
        doubt = "which parameters matter, so all get an equal share"
    elif (importance := Importance.of(landscapes)).shares:
        shares, unknown = importance.guesses, importance.untested
        if not unknown:
            return shares
        names = reprlib.repr(unknown)[1:-1]
        doubt = f"the effect of {names}, so those shares are guesses"
    else:
        shares = importance.guesses
        doubt = "how much each parameter matters, so the shares are guesses"
    if space.dimension > 1:
        warnings.warn(f"The trials so far cannot tell {doubt}.", UserWarning, stacklevel=3)
    return shares
