"""Which fold of which candidate comes next, and when a candidate has ended.

A free worker takes the first of these that exists:

1. A fold that a running candidate needs. In a race, that is its next one, once it has passed the
   folds before.
2. The preparation of a pipeline's next fold, on which the fits on that fold wait.
3. The first fold of a new candidate.
4. A later fold of a running candidate, ahead of the race's verdict.

Unless the clock will end the search, the results must be those that one worker would get. So a new
batch waits for the last, candidates end in the order in which they were proposed, and the race
judges each fold in turn. Fits that ran ahead are discarded if their candidate is dropped.
"""

from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from asoc_plugins.core.support import Floats
from asoc_plugins.driver import Limits, Workers
from asoc_plugins.sklearn._scores import Fit
from asoc_plugins.sklearn._settings import Settings
from asoc_plugins.sklearn._table import tabulate_for_callback
from asoc_plugins.sklearn.fitting.callbacks import CallbackTask
from asoc_plugins.sklearn.fitting.calls import Calls
from asoc_plugins.sklearn.fitting.deadline import Deadline
from asoc_plugins.sklearn.fitting.messages import Messages
from asoc_plugins.sklearn.fitting.proposals import Proposals
from asoc_plugins.sklearn.fitting.standings import Standings


@dataclass(eq=False)
class _Candidate:
    """A running candidate. Its folds start largest first, and may finish in any order."""

    params: dict[str, Any]
    row: Floats
    number: int
    is_baseline: bool  # It is the search's first, which the race never drops.
    limit: int  # How many folds it is to be scored on. The race or the clock lowers this.
    started: int = 0
    judged: int = 0  # On how many folds the race last judged it.
    fits: list[Fit] = field(default_factory=list)  # Those of its first folds, without a gap.
    arrived: dict[int, Fit] = field(default_factory=dict)  # Every finished fit, by its `turn`.

    def take(self, turn: int, fit: Fit) -> None:
        self.arrived[turn] = fit
        while len(self.fits) in self.arrived:
            self.fits.append(self.arrived[len(self.fits)])


@dataclass(eq=False)
class _FitTask:
    call: partial[Any]
    candidate: _Candidate
    turn: int  # How many of the candidate's folds started before this one.


@dataclass(eq=False)
class _PrepareTask:
    call: partial[Any]
    fold: int


_Task: TypeAlias = _FitTask | _PrepareTask


class FitSchedule:
    """The driver's `Schedule`. A task fits one candidate on one fold, or prepares a fold."""

    def __init__(
        self,
        settings: Settings,
        proposals: Proposals,
        standings: Standings,
        calls: Calls,
        limits: Limits,
        workers: Workers,
        search_task: CallbackTask,
    ) -> None:
        self._settings, self._proposals, self._standings = settings, proposals, standings
        self._calls, self._limits, self._search_task = calls, limits, search_task
        self._scores, self._order, self._folds = standings.scores, calls.order, len(calls.order)
        self._deadline = Deadline(
            limits.clock, self._folds, workers.count(), refits=bool(settings.refit)
        )
        self._deadline.note_best(standings.best_fits())
        self._messages = Messages(settings, self._folds)
        self._messages.search_begins(limits.remaining())
        self._running: list[_Candidate] = []
        self._ends_by_clock = settings.n_iter is None and settings.patience is None
        self._reported = self.told  # How many had ended at the end of the last batch.
        self.is_space_used_up = False
        self.failures = Counter[str]()  # How many fits have failed with each traceback.

    @property
    def told(self) -> int:
        return len(self._scores)

    def next_task(self) -> _Task | None:
        calls = self._calls
        if not (self._running or self._new_batch()):
            return None
        candidate = next(filter(self._needs_a_fold, self._ready()), None)
        if candidate is None and calls.unprepared:
            is_wanted = any(each.started < each.limit for each in self._running)
            return _PrepareTask(*calls.prepare_next()) if is_wanted else None
        if candidate is None and calls.is_ready(self._order[0]):
            candidate = next(iter(self._new_batch() or self._ready()), None)
        if candidate is None:
            return None
        turn, fold = candidate.started, self._order[candidate.started]
        candidate.started += 1
        self._messages.fit_begins(candidate.params, candidate.number, fold)
        task = self._search_task.subtask("candidate-split-evaluation")
        return _FitTask(calls.fit(candidate.params, fold, task), candidate, turn)

    def take(self, task: _Task, result: Any) -> None:
        if isinstance(task, _PrepareTask):
            self._calls.keep(task.fold, result)
            self._deadline.note_preparation(
                self._calls.seconds_to_prepare(), self._calls.unprepared
            )
            return
        candidate, fold = task.candidate, self._order[task.turn]
        candidate.take(task.turn, result | {"fold": fold})
        self._messages.fit_ends(candidate.params, candidate.number, fold, result)
        self._end_candidates(in_order=not self._ends_by_clock)
        since = self.told - self._reported
        if since >= self._settings.batch_size or (since and not self._running):
            self._reported = self.told
            batch = self._search_task.subtask("batch")
            batch.begin()
            if batch.end():
                self._limits.stop("A callback stopped the search.")

    def parts(self, task: _Task) -> list[_Task]:
        return [task]

    def take_failure(self, task: _Task, error: BaseException) -> None:
        is_fit = isinstance(task, _FitTask)
        self.take(task, self._calls.trainer.failure(error, seconds=np.nan) if is_fit else None)

    def close(self) -> None:
        self._end_candidates(in_order=False)

    def report(self) -> dict[str, Any] | None:
        """`cv_results_` at the end of each batch, once a fit has succeeded."""
        if self._reported < self.told or not any(self._scores.fits):
            return None
        return tabulate_for_callback(self._settings, self._scores)

    def summary(self) -> dict[str, float]:
        return {"best": self._standings.best_score()}

    def _ready(self) -> list[_Candidate]:
        """The running candidates whose next fold could start now."""
        return [
            each
            for each in self._running
            if each.started < each.limit
            and self._calls.is_ready(self._order[each.started])
            and (each.started == len(each.fits) or self._has_time_for(each))
        ]

    def _has_time_for(self, candidate: _Candidate) -> bool:
        """Whether its other folds can end in time. Some candidate must get every fold."""
        fits = candidate.fits or self._standings.best_fits()
        if self._standings.race is None or not fits:
            return True
        return self._deadline.allows(candidate.limit - candidate.started, fits)

    def _needs_a_fold(self, candidate: _Candidate) -> bool:
        """Whether its next fold will count, whatever its running fits may score."""
        if not self._is_raced(candidate) or candidate.started == len(candidate.fits):
            return True
        return self._standings.race is None and candidate is self._running[0]

    def _is_raced(self, candidate: _Candidate) -> bool:
        return self._settings.race and not candidate.is_baseline

    def _new_batch(self) -> list[_Candidate]:
        """Propose candidates, if the limits and the running candidates allow that now."""
        limits, running = self._limits, self._running
        if running and not self._ends_by_clock:
            return []
        if not (size := int(min(self._settings.batch_size, limits.remaining()))):
            return []
        fits = [each.fits for each in running if len(each.fits) < each.limit]
        cost_left = limits.steering(self._deadline.cost_left(size, fits))
        self._ends_by_clock |= cost_left is not None
        number = self.told + len(running)
        if running:  # Keep the search from taking a slow candidate for a lost one.
            self._proposals.search.note_wait(number + size - running[0].number)
        if not (batch := self._proposals.next_batch(size, cost_left)):
            self.is_space_used_up = True
            limits.stop("The space is used up.")
            return []
        rows = np.array([row for _, row in batch])
        count = limits.admit(rows, self._deadline.cost_left(size, fits))
        has_baseline = self._scores.baseline is not None or bool(running)
        new = [
            _Candidate(*batch[i], number + i, not (has_baseline or i), self._folds)
            for i in range(count)
        ]
        running += new
        return new

    def _end_candidates(self, *, in_order: bool) -> None:
        while True:
            for candidate in self._running:
                self._judge(candidate, each_fold=in_order)
            may_end = self._running[:1] if in_order else self._running
            if not (ended := [each for each in may_end if len(each.fits) >= each.limit]):
                return
            self._end(ended[0])

    def _judge(self, candidate: _Candidate, *, each_fold: bool) -> None:
        """Lower its limit if it is behind in the race, or if it cannot be finished in time."""
        fits = candidate.fits
        if self._standings.race is None:  # Some candidate must be scored on every fold.
            return
        while self._is_raced(candidate) and candidate.judged < min(len(fits), candidate.limit):
            candidate.judged = candidate.judged + 1 if each_fold else len(fits)
            if self._standings.drops(fits[: candidate.judged]):
                candidate.limit = candidate.judged
        if fits and candidate.started < candidate.limit and not self._has_time_for(candidate):
            candidate.limit = candidate.started

    def _end(self, candidate: _Candidate) -> None:
        fits, race = candidate.fits[: candidate.limit], self._standings.race
        self._standings.add(
            candidate.params, candidate.row, fits, is_baseline=candidate.is_baseline
        )
        self._running.remove(candidate)
        self.failures.update(fit["error"] for fit in fits if "error" in fit)
        self._deadline.note_best(self._standings.best_fits())
        if self._standings.race is not race:  # The others are judged again, against the new field.
            for other in self._running:
                other.limit, other.judged = self._folds, 0
