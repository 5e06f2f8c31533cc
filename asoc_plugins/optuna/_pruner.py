"""`ASOCPruner`: the core's stopping rule, on the curves of a study."""

import math
import threading
from collections.abc import Hashable
from typing import Any

import numpy as np
from optuna.pruners import BasePruner
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from asoc_plugins.core.space import option_key
from asoc_plugins.core.stopping import Curve, Guides, Point
from asoc_plugins.optuna._private_api import all_trials, base_sampler
from asoc_plugins.optuna._sampler import ASOCSampler
from asoc_plugins.optuna._translation import is_feasible, to_sign


class ASOCPruner(BasePruner):
    """Stops a trial once it is unlikely to beat the best one. It has nothing to set.

    It learns from the completed trials what a step means, and from which step on a report can be
    trusted. It stops nothing where reports cannot be compared, or do not predict the final value.
    It works with any sampler.

    Examples
    --------
    >>> import optuna
    >>> from asoc_plugins.optuna import ASOCPruner, ASOCSampler
    >>> def objective(trial):
    ...     x = trial.suggest_float("x", -5, 5)
    ...     for epoch in range(20):
    ...         loss = (x - 2) ** 2 + 10 / (1 + epoch)
    ...         trial.report(loss, epoch)
    ...         if trial.should_prune():
    ...             raise optuna.TrialPruned
    ...     return loss
    >>> study = optuna.create_study(sampler=ASOCSampler(seed=0), pruner=ASOCPruner())
    >>> study.optimize(objective, n_trials=30)
    >>> round(study.best_params["x"], 1)
    2.0
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._completed = _CompletedTrials(None)
        self._read_for: dict[int, Hashable] = {}  # By thread, the report at which it last read.

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        if not trial.intermediate_values:
            return False
        sign = to_sign(study.direction)
        curve = Curve.of(trial.intermediate_values, sign)
        # Reading the storage costs far more than the decision, so the study is read again only
        # after certain reports, which lie further apart as the trial goes on.
        report = study.study_name, trial.number, trial.datetime_start, curve.by_count().checkpoint
        with self._lock:
            if self._read_for.get(threading.get_ident()) != report:
                self._read(study, sign)
                self._read_for[threading.get_ident()] = report
            guides, sampler = self._completed.guides, base_sampler(study)
            if isinstance(sampler, ASOCSampler) and sampler._is_drifting():
                guides = sampler._guides()  # Only the sampler knows which are out of date.
            if guides is None or not guides.should_stop(curve, trial.params):
                return False
            # A finished point is tried again to measure noise or drift, which needs its result.
            return not self._completed.has(trial.params)

    def __repr__(self) -> str:
        return "ASOCPruner()"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()  # All that it knows is in the study.

    def _read(self, study: Study, sign: float) -> None:
        trials = all_trials(study)
        stamp = study.study_name, sign, [trial.datetime_start for trial in trials[:1]]
        if stamp != self._completed.stamp:
            self._completed, self._read_for = _CompletedTrials(stamp), {}
        self._completed.update(trials, sign)


class _CompletedTrials:
    """The completed trials of the study that `stamp` stands for. Each is read only once."""

    def __init__(self, stamp: object) -> None:
        self.stamp = stamp
        self.guides: Guides | None = None
        self._points: set[Hashable] = set()
        self._count = 0
        self._losses: dict[int, float] = {}  # By number. NaN if it is no guide.
        self._curves: dict[int, Curve] = {}

    def has(self, params: Point) -> bool:
        return option_key(params) in self._points

    def update(self, trials: list[FrozenTrial], sign: float) -> None:
        trials = [trial for trial in trials if trial.state is TrialState.COMPLETE]
        if len(trials) == self._count:
            return

        def loss(trial: FrozenTrial) -> float:
            if trial.number not in self._losses:
                self._points.add(option_key(trial.params))
                is_guide = trial.intermediate_values and is_feasible(trial)
                self._losses[trial.number] = sign * trial.values[0] if is_guide else math.nan
            return self._losses[trial.number]

        def read(place: int) -> tuple[Curve, Point]:
            trial = trials[place]
            if trial.number not in self._curves:
                self._curves[trial.number] = Curve.of(trial.intermediate_values, sign)
            return self._curves[trial.number], trial.params

        self.guides = Guides.of(np.array([loss(trial) for trial in trials]), read)
        self._count = len(trials)
