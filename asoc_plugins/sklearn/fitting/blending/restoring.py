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
LATEST_START = 0.25  # After this share of `max_time`, no further candidate is begun.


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
        self._fits: dict[int, dict[int, Fit]] = {}  # The new ones, by position and fold.
        self._folds: list[int] = []  # Those that the latest candidate has yet to start.

    def time_left(self) -> float:
        return self._deadline.for_fits()

    def next_task(self) -> _Task | None:
        if not (self._folds or self._start_another()):
            return None
        position, fold = next(reversed(self._fits)), self._folds.pop()
        return _Task(self._calls.fit(self._params(position), fold, CallbackTask()), position, fold)

    def take(self, task: _Task, result: Any) -> None:
        """Store a fold's fit, and offer the candidate to `leaders` once it has every fold.

        The models are ranked by their new scores, which may differ from the stored scores if the
        estimator is not seeded.
        """
        by_fold = self._fits[task.position]
        by_fold[task.fold] = result | {"fold": task.fold}
        if len(fits := list(by_fold.values())) == self._scores.n_splits:
            by_fold.clear()  # Only `leaders` may keep the models.
            seconds = self._deadline.refit_seconds(fits)
            self._leaders.offer(self._params(task.position), fits, seconds)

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

    def _params(self, position: int) -> dict[str, Any]:
        return as_fitted(self._scores.candidates[position], self._scores.fits[position])

    def _start_another(self) -> bool:
        while self._waiting and not (self._fits and self._clock.share_used() > LATEST_START):
            position, folds = self._waiting.pop(0), self._calls.order
            if self._deadline.allows(folds, self._scores.fits[position]):
                self._fits[position], self._folds = {}, list(folds)
                return True
        return False
