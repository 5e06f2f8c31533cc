"""`ASOCImportanceEvaluator`: the importances of `summarize`, for Optuna's own functions."""

import warnings
from collections.abc import Callable

import numpy as np
from optuna.importance import BaseImportanceEvaluator
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from asoc_plugins.core.analysis import Landscape, landscapes_of, ranked_importances
from asoc_plugins.core.support import as_float
from asoc_plugins.optuna._source import finished_trials, source_of_trials


class ASOCImportanceEvaluator(BaseImportanceEvaluator):
    """Each parameter's share of the changes in the objective, by a Gaussian process.

    It reads the trials' values, and not where they gather, so it suits any sampler. Conditional
    parameters and pruned trials count. If the trials cannot tell, it warns and gives equal shares.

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
        """Without a `target`, several objectives get the mean of their shares."""
        trials = finished_trials(study)
        if target is not None:
            trials = [trial for trial in trials if trial.state == TrialState.COMPLETE]
        history = source_of_trials(study, trials).search.history
        names = list(history.space.columns)
        if unknown := [name for name in params or () if name not in names]:
            raise ValueError(f"params has {unknown[0]!r}, which no finished trial has")
        if target is None:
            landscapes = landscapes_of(history)
        else:
            values = np.array(
                [as_float(target(trial), "the result of target") for trial in trials]
            )
            landscapes = [Landscape.of(history, values)]
        if not (shares := ranked_importances(landscapes)) and names:
            message = (
                "The trials so far cannot tell which parameters matter, so all get an equal share."
            )
            warnings.warn(message, UserWarning, stacklevel=2)
            shares = dict.fromkeys(names, 1 / len(names))
        return {name: share for name, share in shares.items() if params is None or name in params}

    def __repr__(self) -> str:
        return "ASOCImportanceEvaluator()"
