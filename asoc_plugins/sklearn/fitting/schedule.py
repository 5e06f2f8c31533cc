"""Which fold of which candidate comes next, and when a candidate has ended.

A free worker takes the first of these that exists:

1. A fold that a running candidate needs. In a race, that is its next one, once it has passed the
   folds before.
2. The preparation of a pipeline's next fold, on which the fits on that fold wait.
3. The first fold of a new candidate.
4. A later fold of a running candidate, ahead of the race's verdict.

A booster's first fit finds its rounds, so its other folds wait for that one.

Unless the clock will end the search, the results must be those that one worker would get. So a new
batch waits for the last, candidates end in the order in which they were proposed, and the race
judges each fold in turn. Fits that ran ahead are discarded if their candidate is dropped.
"""

from collections import Counter
from typing import Any

from asoc_plugins.driver import Limits
from asoc_plugins.sklearn._scores import Fit, as_fitted, has_failed
from asoc_plugins.sklearn._settings import Settings
from asoc_plugins.sklearn._table import tabulate_for_callback
from asoc_plugins.sklearn.fitting.blending import Leaders
from asoc_plugins.sklearn.fitting.callbacks import CallbackTask
from asoc_plugins.sklearn.fitting.calls import Calls
from asoc_plugins.sklearn.fitting.candidate import (
    Candidate,
    FitTask,
    PrepareTask,
    Task,
    TimingTask,
)
from asoc_plugins.sklearn.fitting.deadline import Deadline
from asoc_plugins.sklearn.fitting.messages import Messages
from asoc_plugins.sklearn.fitting.proposals import Batch, Proposals
from asoc_plugins.sklearn.fitting.rounds import Stop
from asoc_plugins.sklearn.fitting.scorekeeper import FOLD_TRIES, Scorekeeper

LEAST_ROUNDS = 1 / 3  # A booster starts if there is time for this share of its expected rounds.


class FitSchedule:
    """The driver's `Schedule`. Most tasks fit one candidate on one fold."""

    def __init__(
        self,
        settings: Settings,
        proposals: Proposals,
        keeper: Scorekeeper,
        calls: Calls,
        limits: Limits,
        deadline: Deadline,
        leaders: Leaders | None,
        search_task: CallbackTask,
    ) -> None:
        self._settings, self._proposals, self._keeper = settings, proposals, keeper
        self._calls, self._limits, self._search_task = calls, limits, search_task
        self._scores, self._deadline, self._leaders = keeper.scores, deadline, leaders
        self._messages = Messages(settings, len(calls.order))
        self._messages.search_begins(limits.remaining())
        self._ends_by_clock = settings.n_iter is None and settings.patience is None
        self.is_space_used_up = False
        self.failures = Counter[str]()  # How many fits have failed with each traceback.
        self._waiting: Batch = []  # Proposed, and not yet started.
        self._timing: TimingTask | None = None  # Nothing else starts until it has ended.
        self._may_time = limits.clock.is_limited
        for params, fits in zip(self._scores.candidates, self._scores.fits, strict=True):
            if not has_failed(fits):
                self._consider_timing(as_fitted(params, fits), fits[0])
        self._running = list(map(self._reopened, keeper.reopened))
        # End the reopened candidates for which there is still no time.
        self._end_candidates(in_order=False)
        self._reported = self.told  # How many had ended at the end of the last batch.

    @property
    def told(self) -> int:
        return len(self._scores) - sum(each.is_reopened for each in self._running)

    def time_left(self) -> float:
        return self._limits.clock.left() if self._timing else self._deadline.for_fits()

    def next_task(self) -> Task | None:
        calls = self._calls
        if self._timing:
            is_due, self._may_time = self._may_time, False
            return self._timing if is_due else None
        if not (self._running or self._start_another()):
            return None
        candidate = next(filter(self._needs_a_fold, self._ready()), None)
        if candidate is None and calls.unprepared:
            is_wanted = any(each.started < each.limit for each in self._running)
            return PrepareTask(*calls.prepare_next()) if is_wanted else None
        if candidate is None and calls.is_ready(calls.order[0]):
            candidate = self._start_another() or next(iter(self._ready()), None)
        if candidate is None:
            return None
        turn, fold = candidate.started, candidate.folds[candidate.started]
        candidate.started += 1
        params = as_fitted(candidate.params, candidate.fits)
        self._messages.fit_begins(params, candidate.number, fold)
        task = self._search_task.subtask("candidate-split-evaluation")
        return FitTask(calls.fit(params, fold, task, self._stop(candidate)), candidate, turn)

    def take(self, task: Task, result: Any) -> None:
        if isinstance(task, PrepareTask):
            self._calls.keep(task.fold, result)
            return
        if isinstance(task, TimingTask):
            if result is not None:
                self._deadline.note_timing(task.fit, task.rows, result)
            self._timing = None
        else:
            candidate, fold = task.candidate, task.candidate.folds[task.turn]
            candidate.take(task.turn, result)
            params = as_fitted(candidate.params, candidate.fits)
            self._consider_timing(params, result | {"fold": fold})
            self._messages.fit_ends(params, candidate.number, fold, result)
        self._note_best()
        self._end_candidates(in_order=not self._ends_by_clock)
        since = self.told - self._reported
        if since >= self._settings.batch_size or (since and not (self._running or self._waiting)):
            self._reported = self.told
            batch = self._search_task.subtask("batch")
            batch.begin()
            if batch.end():
                self._limits.stop("A callback stopped the search.")

    def parts(self, task: Task) -> list[Task]:
        """A fold past the candidate's limit is kept, since the race may judge it again."""
        is_needed = not isinstance(task, FitTask) or (
            task.candidate in self._running and task.turn < task.candidate.most
        )
        return [task] * is_needed

    def take_failure(self, task: Task, error: BaseException, seconds: float) -> None:
        """The candidate gets no further fold, since each would probably hang or die as well."""
        fit = self._calls.trainer.failure(error, seconds) if isinstance(task, FitTask) else None
        self.take(task, fit and fit | {"is_fatal": True})

    def close(self, *, is_cut_off: bool) -> None:
        self._end_candidates(in_order=False)
        while is_cut_off and (begun := [each for each in self._running if each.fits]):
            begun[0].cut(len(begun[0].fits))
            self._end(begun[0])

    def report(self) -> dict[str, Any] | None:
        """`cv_results_` at the end of each batch, once a fit has succeeded."""
        if self._reported < self.told or all(map(has_failed, self._scores.fits)):
            return None
        return tabulate_for_callback(self._settings, self._scores)

    def summary(self) -> dict[str, float]:
        return {"best": self._keeper.best_score()}

    def _ready(self) -> list[Candidate]:
        """The running candidates whose next fold could start now."""
        return [
            each
            for each in self._running
            if each.started < each.limit
            and self._calls.is_ready(each.folds[each.started])
            and (
                each.started == len(each.fits)
                or (not each.lacks_rounds and self._has_time_for(each))
            )
        ]

    def _stop(self, candidate: Candidate) -> Stop | None:
        """The rule that may end the candidate's next fit early, or None.

        If the candidate was given with its number of rounds, only the time limit can end the fit.
        """
        if not candidate.lacks_rounds:
            return None
        longest = self._deadline.seconds_for_one_fit()
        if self._proposals.keeps_rounds(candidate.params):
            return Stop(False, longest)
        seconds = self._deadline.seconds_for_rounds(self._cost_left(1))
        return Stop(True, seconds, longest if self._proposals.is_untuned(candidate.params) else 0)

    def _stops_early(self, params: dict[str, Any]) -> bool:
        return self._calls.trainer.stopping is not None and (
            self._limits.clock.is_limited or not self._proposals.keeps_rounds(params)
        )

    def _has_time_for(self, candidate: Candidate) -> bool:
        """Whether its other folds can end in time. Until it has a fit, it is like the best."""
        fits = candidate.fits or self._keeper.best_fits()
        folds = candidate.folds[candidate.started : candidate.limit]
        return (
            self._timing is not None or not (fits and folds) or self._deadline.allows(folds, fits)
        )

    def _needs_a_fold(self, candidate: Candidate) -> bool:
        """Whether its next fold will count, whatever its running fits may score."""
        if not self._is_raced(candidate) or candidate.started == len(candidate.fits):
            return True
        return self._keeper.race is None and candidate is self._running[0]

    def _is_raced(self, candidate: Candidate) -> bool:
        if not self._settings.race or candidate.is_baseline:
            return False
        return not self._proposals.is_untuned(candidate.params)

    def _start_another(self) -> Candidate | None:
        """Start a new candidate, if the limits and the running candidates allow that now."""
        limits, running = self._limits, self._running
        while True:
            were_chosen_to_fit = not self._waiting and self._propose()
            if not self._waiting:
                return None
            params, row = self._waiting.pop(0)
            cost_left, share_before_cut = self._cost_left(1), self._deadline.share_before_cut
            if self._calls.trainer.stopping and not self._proposals.keeps_rounds(params):
                cost_left /= LEAST_ROUNDS
            if limits.admit(
                row[None],
                cost_left,
                were_chosen_to_fit=were_chosen_to_fit,
                share_before_cut=share_before_cut,
            ):
                is_baseline = self._scores.baseline is None and not running
                number = self.told + len(running)
                running.append(Candidate(params, row, self._calls.order, number, is_baseline))
                running[-1].stops_early = self._stops_early(params)
                return running[-1]
            self._proposals.forget(params)
            if limits.is_out_of_time:
                return None

    def _propose(self) -> bool:
        """Fill `_waiting`, if a batch is due. Returns whether it was chosen to fit in the time."""
        limits, running, proposals = self._limits, self._running, self._proposals
        if running and not self._ends_by_clock:
            return False
        if not (size := int(min(self._settings.batch_size, limits.remaining()))):
            return False
        cost_left, has_given = limits.steering(self._cost_left(size)), proposals.has_given
        self._ends_by_clock |= cost_left is not None
        if running:  # Keep the search from taking a slow candidate for a lost one.
            proposals.search.note_wait(self.told + len(running) + size - running[0].number)
        self._waiting = proposals.next_batch(size, cost_left)
        if not self._waiting:
            self.is_space_used_up = True
            limits.stop("The space is used up.")
        return cost_left is not None and not has_given

    def _consider_timing(self, params: dict[str, Any], fit: Fit) -> None:
        """The first fit that succeeds shows whether the refit's time is worth measuring."""
        if self._may_time and self._timing is None and "error" not in fit:
            if rows := self._deadline.rows_to_time(fit):
                call = self._calls.time_fit(params, fit["fold"], rows)
                growth = rows / max(self._calls.sizes[fit["fold"]], 1)
                self._timing = TimingTask(call, fit, rows, timeouts=growth**2)
            self._may_time = bool(rows)

    def _note_best(self) -> None:
        """Until there is a best, time is kept for the refit of the first running candidate."""
        if self._limits.clock.is_limited:
            self._deadline.for_ensemble = self._leaders.seconds_wanted() if self._leaders else 0
            first = self._running[0].fits if self._running else []
            self._deadline.note_best(
                self._keeper.best_fits() or ([] if has_failed(first) else first)
            )

    def _cost_left(self, batch_size: int) -> float:
        unfinished = [each.fits for each in self._running if len(each.fits) < each.limit]
        return self._deadline.cost_left(batch_size, unfinished)

    def _reopened(self, position: int) -> Candidate:
        params = self._scores.candidates[position]
        fits: list[Fit] = [fit | {"is_cut": False} for fit in self._scores.fits[position]]
        done, row = [fit["fold"] for fit in fits], self._proposals.row(params)
        folds = done + [fold for fold in self._calls.order if fold not in done]
        self._proposals.search.add_pending(row[None])
        self._limits.count_as_started(1)
        is_baseline = position == self._scores.baseline
        candidate = Candidate(params, row, folds, position, is_baseline, True, len(fits), fits)
        candidate.judged = len(fits)
        return candidate

    def _end_candidates(self, *, in_order: bool) -> None:
        while True:
            for candidate in self._running:
                self._judge(candidate, each_fold=in_order)
            may_end = self._running[:1] if in_order else self._running
            if not (ended := [each for each in may_end if len(each.fits) >= each.limit]):
                return
            self._end(ended[0])

    def _judge(self, candidate: Candidate, *, each_fold: bool) -> None:
        """Lower its limit if it is behind in the race, or if it cannot be finished in time."""
        fits = candidate.fits
        while self._is_raced(candidate) and candidate.judged < min(len(fits), candidate.limit):
            candidate.judged = candidate.judged + 1 if each_fold else len(fits)
            if self._keeper.drops(fits[: candidate.judged]):
                candidate.limit = min(candidate.limit, candidate.judged)
        if fits and not self._has_time_for(candidate):
            candidate.cut(candidate.started)

    def _end(self, candidate: Candidate) -> None:
        keeper, fits, race = self._keeper, candidate.kept_fits(), self._keeper.race
        keeper.add(candidate.params, candidate.row, fits, is_baseline=candidate.is_baseline)
        self._running.remove(candidate)
        if self._leaders:
            self._leaders.offer(candidate.params, fits, self._deadline.refit_seconds(fits))
        self.failures.update(fit["traceback"] for fit in fits if "traceback" in fit)
        self._note_best()
        if keeper.race is not race:  # The others are judged again, against the new field.
            for other in self._running:
                other.reconsider()
        elif race is None and not self.told % FOLD_TRIES and keeper.has_broken_fold():
            self._limits.stop("One fold fails for every candidate.")
