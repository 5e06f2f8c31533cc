"""Which fold of which candidate comes next, and when a candidate has ended.

A free worker takes the first of these that exists:

1. A fold that a running candidate needs. In a race, that is its next one, once it has passed the
   folds before.
2. The first fold of a new candidate.
3. A later fold of a running candidate, ahead of the race's verdict.

Before the first of these, a pipeline's folds are prepared. Each fit waits for its own fold only.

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

SPACE_USED_UP = "The space is used up."


@dataclass(eq=False)
class _Candidate:
    """A running candidate. Its folds start largest first, and may finish in any order."""

    params: dict[str, Any]
    row: Floats
    number: int
    limit: int  # How many folds it is to be scored on. The race or the clock lowers this.
    started: int = 0
    judged: int = 0  # On how many folds the race last judged it.
    fits: list[Fit] = field(default_factory=list)  # Those of its first folds, without a gap.
    arrived: dict[int, Fit] = field(default_factory=dict)  # All that have come in, by their turns.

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
        self.failures = Counter[str]()  # How many fits have failed with each traceback.

    @property
    def told(self) -> int:
        return len(self._scores)

    def next_task(self) -> _Task | None:
        calls = self._calls
        if not (self._running or self._new_batch()):
            return None
        if calls.unprepared:
            return _PrepareTask(*calls.prepare_next())
        if (candidate := self._next_candidate()) is None:
            return None
        turn, fold = candidate.started, self._order[candidate.started]
        candidate.started += 1
        self._messages.fit_begins(candidate.params, candidate.number, fold)
        task = self._search_task.subtask("candidate-split-evaluation")
        return _FitTask(calls.fit(candidate.params, fold, task), candidate, turn)

    def take(self, task: _Task, result: Any) -> None:
        if isinstance(task, _PrepareTask):
            self._calls.keep(task.fold, result)
            self._deadline.preparation = self._calls.seconds_to_prepare()
            return
        candidate, fold = task.candidate, self._order[task.turn]
        candidate.take(task.turn, result | {"fold": fold})
        self._messages.fit_ends(candidate.params, candidate.number, fold, result)
        self._end_candidates(in_order=self._is_in_order)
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

    @property
    def _is_in_order(self) -> bool:
        """The first candidate always ends first, since it is what the others are compared with."""
        return not (self._ends_by_clock and self._scores)

    def _next_candidate(self) -> _Candidate | None:
        """The one whose next fold is to start, by the order at the top of this file."""
        preparing = self._calls.preparing
        if self._order[0] in preparing:
            return None
        ready = [
            each
            for each in self._running
            if each.started < each.limit and self._order[each.started] not in preparing
        ]
        choices = list(filter(self._needs_a_fold, ready)) or self._new_batch() or ready
        return choices[0] if choices else None

    def _needs_a_fold(self, candidate: _Candidate) -> bool:
        """Whether its next fold will count, whatever its running fits may score."""
        if not self._settings.race or candidate.started == len(candidate.fits):
            return True
        return self._standings.race is None and candidate is self._running[0]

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
        if running:  # However long one waits for its folds, the search must not take it as lost.
            self._proposals.search.note_wait(number + size - running[0].number)
        if not (batch := self._proposals.next_batch(size, cost_left)):
            limits.stop(SPACE_USED_UP)
            return []
        rows = np.array([row for _, row in batch])
        count = limits.admit(rows, self._deadline.cost_left(size, fits))
        new = [_Candidate(*batch[i], number + i, self._folds) for i in range(count)]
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
        while self._settings.race and candidate.judged < min(len(fits), candidate.limit):
            candidate.judged = candidate.judged + 1 if each_fold else len(fits)
            if self._standings.drops(fits[: candidate.judged]):
                candidate.limit = candidate.judged
        more = candidate.limit - candidate.started
        if more > 0 and fits and not self._deadline.allows(more, fits):
            candidate.limit = candidate.started

    def _end(self, candidate: _Candidate) -> None:
        fits, race = candidate.fits[: candidate.limit], self._standings.race
        self._standings.add(candidate.params, candidate.row, fits)
        self._running.remove(candidate)
        self.failures.update(fit["error"] for fit in fits if "error" in fit)
        self._deadline.note_best(self._standings.best_fits())
        if self._standings.race is not race:  # The others are judged again, against the new field.
            for other in self._running:
                other.limit, other.judged = self._folds, 0
