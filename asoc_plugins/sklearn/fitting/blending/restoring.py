"""Fit the best candidates of an earlier run again, since their models are not stored."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from asoc_plugins.driver import Clock
from asoc_plugins.sklearn._scores import Fit, Scores, as_fitted
from asoc_plugins.sklearn.fitting.blending.leaders import Leaders
from asoc_plugins.sklearn.fitting.callbacks import CallbackTask
from asoc_plugins.sklearn.fitting.calls import Calls
from asoc_plugins.sklearn.fitting.deadline import Deadline

RESTORED = 5  # Candidates. Each costs a whole cross-validation.
TIME_SHARE = 0.25  # After this share of `max_time`, only the best of them is still begun.


@dataclass(eq=False)
class _Task:
    call: partial[Any]
    position: int
    fold: int
    points = ()
    timeouts = 1.0


class RestoreSchedule:
    """The driver's `Schedule`, for a run before the search goes on. It changes no score."""

    told = 0

    def __init__(
        self, scores: Scores, leaders: Leaders, calls: Calls, deadline: Deadline, clock: Clock
    ) -> None:
        self._scores, self._leaders, self._calls = scores, leaders, calls
        self._deadline, self._clock = deadline, clock
        losses = {i: leaders.loss(fits) for i, fits in enumerate(scores.fits)}
        usable = [position for position, loss in losses.items() if loss < float("inf")]
        self._waiting = sorted(usable, key=losses.__getitem__)[:RESTORED]
        self._models: dict[int, dict[int, Fit]] = {}  # By position and fold.
        self._folds: list[int] = []  # Those that the latest candidate has yet to start.

    def time_left(self) -> float:
        return self._deadline.for_fits()

    def next_task(self) -> _Task | None:
        if not (self._folds or self._start_another()):
            return None
        position, fold = next(reversed(self._models)), self._folds.pop()
        params = as_fitted(self._scores.candidates[position], self._scores.fits[position])
        return _Task(self._calls.fit(params, fold, CallbackTask()), position, fold)

    def take(self, task: _Task, result: Any) -> None:
        models, stored = self._models[task.position], self._scores.fits[task.position]
        if task.fold not in models and "model" in result:
            models[task.fold] = {"model": result["model"]}
            if len(models) == len(stored):
                fits = [fit | models[fit["fold"]] for fit in stored]
                models.update({fold: {} for fold in models})  # Only `leaders` may keep them.
                candidate = self._scores.candidates[task.position]
                self._leaders.offer(candidate, fits, self._deadline.refit_seconds(fits))

    def parts(self, task: _Task) -> list[_Task]:
        return [task]

    def take_failure(self, task: _Task, error: BaseException, seconds: float) -> None:
        """The candidate is left out of the ensemble."""

    def close(self, *, is_cut_off: bool) -> None:
        pass

    def report(self) -> None:
        return None

    def summary(self) -> dict[str, float]:
        return {}

    def _start_another(self) -> bool:
        while self._waiting and not (self._models and self._clock.share_used() > TIME_SHARE):
            position, folds = self._waiting.pop(0), self._calls.order
            if self._deadline.allows(folds, self._scores.fits[position]):
                self._models[position], self._folds = {}, list(folds)
                return True
        return False
