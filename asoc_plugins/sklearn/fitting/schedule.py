"""Which fold of which candidate comes next, and when a candidate has ended.

If `max_time` alone ends the search, each model first gets one fit, in the `PilotPhase`. Then a
free worker takes the first of these:

1. A fold that a running candidate needs. In a race, that is its next one, once it has passed the
   folds before.
2. The preparation of a pipeline's next fold, on which the fits on that fold wait.
3. The first fold of a new candidate.
4. A later fold of a running candidate, ahead of the verdict on the folds before.

Unless the clock will end the search, the results must be those that one worker would get. So a new
batch waits for the last, candidates end in the order in which they were proposed, and the race
judges each fold in turn. Fits that ran ahead are discarded if their candidate is dropped.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from asoc_plugins.driver import Limits
from asoc_plugins.sklearn._estimators import last_step
from asoc_plugins.sklearn._scores import Candidate, Leaderboard, Status
from asoc_plugins.sklearn.ensemble.selection import ModelPool
from asoc_plugins.sklearn.fitting.candidate import RunningCandidate
from asoc_plugins.sklearn.fitting.cross_validation import (
    CrossValidation,
    CrossValidations,
    FitRequest,
)
from asoc_plugins.sklearn.fitting.deadline import FOR_ROUNDS, Deadline
from asoc_plugins.sklearn.fitting.problems import has_broken_fold, has_shared_mistake
from asoc_plugins.sklearn.fitting.queue import CandidateQueue, PilotPhase
from asoc_plugins.sklearn.fitting.reporting import Reporter
from asoc_plugins.sklearn.models.booster import TimeBudget

TIMEOUT_SHARE = 0.5  # A booster's rounds are limited so that a fit takes this share of `timeout`.
FIT_SHARE = 0.75  # A booster may train for this share of a fit's time. Scoring needs the rest.
RESTART_SECONDS = 2.0  # About what a new worker takes to start, so no shorter fit is killed.


@dataclass(eq=False)
class Task:
    """The driver's `Task`: a fit of `candidate` on `fold`, or if `turn` is None, of the head."""

    call: partial[Any]
    fold: int
    candidate: RunningCandidate
    turn: int | None
    seconds: float  # After so long it is given up, unless it `is_last_hope`.
    may_run_here: bool
    is_last_hope: Callable[[], bool]  # Whether no other model is left that could give a result.
    timeouts = 1.0

    @property
    def useful_for(self) -> float:
        return math.inf if self.is_last_hope() else self.seconds

    @property
    def points(self) -> list[dict[str, Any]]:
        return [self.candidate.proposal.params] if self.turn is not None else []


class FitSchedule:
    """The driver's `Schedule`."""

    def __init__(
        self,
        queue: CandidateQueue,
        running: list[RunningCandidate],
        board: Leaderboard,
        validations: CrossValidations,
        limits: Limits,
        deadline: Deadline,
        pool: ModelPool | None,
        reporter: Reporter,
    ) -> None:
        """`running` starts as the candidates that an earlier run has left unfinished."""
        self._queue, self._running, self._board = queue, running, board
        self._validations, self._limits, self._deadline = validations, limits, deadline
        self._pool, self._reporter = pool, reporter
        self.failures = Counter[str]()  # How many fits have failed with each traceback.
        self._most_seconds = TIMEOUT_SHARE * (limits.timeout or math.inf)
        self.pilot = PilotPhase(
            queue,
            board,
            deadline,
            n_samples=validations.data.value.n_samples,
            is_on=queue.ends_by_clock and limits.clock.is_limited and not board.scores,
        )
        self._note_best()
        self._end_candidates(in_order=False)  # Resumed ones may still lack the time to go on.
        self._reported = self.told  # How many had ended at the end of the last batch.

    @property
    def told(self) -> int:
        return self._queue.proposals.told

    @property
    def has_result(self) -> bool:
        return bool(self._board.scores) or any(each.has_fits for each in self._running)

    def time_left(self) -> float:
        return self._deadline.for_fits()

    def next_task(self) -> Task | None:
        if self.pilot.is_on and (task := self._pilot_task()):
            return task
        if not (self._running or self._start_another()):
            return None
        if candidate := next(filter(self._needs_a_fold, self._ready()), None):
            return self._fit_task(candidate)
        if task := self._prepare_task(self._running):
            return task
        # While a fold is being prepared, a new candidate would only join those that wait for it.
        is_free = all(self._validation(each).is_ready(each.folds[0]) for each in self._running)
        if is_free and not self.pilot.is_waiting_for_others and self._start_another():
            return self.next_task()
        return self._fit_task(ahead[0]) if (ahead := self._ready()) else None

    def take(self, task: Task, result: Any) -> None:
        candidate = task.candidate
        if task.turn is None:
            self._validation(candidate).keep(task.fold, result)
            return
        candidate.take(task.turn, result)
        self._reporter.fit_ends(candidate, result)
        self._note_best()
        if self.pilot.is_on and (count := self.pilot.update(self._running)):
            self._use_folds(count)
        self._end_candidates(in_order=not self._queue.ends_by_clock)
        unreported = self.told - self._reported
        is_idle = not (self._running or self._queue.waiting)
        if unreported >= self._queue.batch_size or (unreported and is_idle):
            self._reported = self.told
            if self._reporter.batch_ends():
                self._limits.stop("A callback stopped the search.")

    def parts(self, task: Task) -> list[Task]:
        """A fit is needed until its candidate ends, since a dropped one may rejoin the race."""
        candidate = task.candidate
        is_running = candidate in self._running
        if task.turn is None or (is_running and task.turn < candidate.ladder.turns):
            return [task]
        candidate.busy.discard(task.turn)
        return []

    def take_failure(self, task: Task, error: BaseException, seconds: float) -> None:
        """The candidate gets no further fold, since each would probably hang or die as well."""
        if task.turn is None:
            self.take(task, None)
            return
        trainer, ladder = self._validation(task.candidate).trainer, task.candidate.ladder
        fit = replace(trainer.failure(task.fold, error, seconds), is_killed=True)
        self.take(task, dict.fromkeys(ladder.lacking(task.turn) or [ladder.top], fit))

    def give_up(self, task: Task) -> None:
        """End a candidate that is too slow. Without any fit, it gets no row in the results."""
        candidate = task.candidate
        if task.turn is None:
            self._validation(candidate).keep(task.fold, None)
        if candidate not in self._running:
            return
        if self.pilot.is_first(candidate):  # Its row tells the user why the model is left out.
            name = type(last_step(self._validation(candidate).trainer.estimator)[1]).__name__
            error = TimeoutError(f"One fit of {name} takes more than its share of max_time.")
            self.take_failure(replace(task, turn=task.turn or 0), error, task.seconds)
            return
        candidate.status = Status.OUT_OF_TIME
        candidate.busy -= {task.turn}
        if not candidate.has_fits:
            self._running.remove(candidate)
            cost = task.seconds * len(candidate.folds)
            self._queue.proposals.tell_too_slow(candidate.row, cost)
        self._end_candidates(in_order=not self._queue.ends_by_clock)

    def close(self, *, is_cut_off: bool) -> None:
        self.pilot.is_on = False
        self._end_candidates(in_order=False)
        while is_cut_off and (begun := [each for each in self._running if each.has_fits]):
            self._end(begun[0])

    def report(self) -> dict[str, Any] | None:
        """`cv_results_` at the end of each batch, once a fit has succeeded."""
        scores = self._board.scores
        if self._reported < self.told or all(each.has_failed for each in scores.candidates):
            return None
        return self._reporter.table(scores)

    def summary(self) -> dict[str, float]:
        best = self._board.best()
        return {"best": -best.mean_loss(self._board.metric) if best else math.nan}

    def _pilot_task(self) -> Task | None:
        """The next task toward some model's first fit, or None if none can start."""
        for candidate in self._running:
            if self.pilot.is_first(candidate) and not (candidate.has_fits or candidate.busy):
                if self._validation(candidate).is_ready(candidate.folds[0]):
                    return self._fit_task(candidate)
                if candidate.folds[0] in self._validation(candidate).unprepared:
                    return self._prepare_task([candidate])
        is_due = self._queue.has_untried_model and self._start_another()
        return self._pilot_task() if is_due else None

    def _use_folds(self, count: int) -> None:
        """Cut the whole search down to its first `count` folds."""
        self._board.scores.n_splits = self._deadline.folds = count
        del self._queue.folds[count:]  # The candidates share this list.
        self._queue.has_time_for_one_fold = count == 1
        for candidate in self._running + self._queue.waiting:
            candidate.ladder.use_first(count)
        self._validations.use_first(count)
        self._note_best()

    def _validation(self, candidate: RunningCandidate) -> CrossValidation:
        return self._validations.of(candidate.proposal)

    def _start_another(self) -> bool:
        new = self._queue.next(self._running, self._limits, self._deadline, self._reserved())
        if new:
            self._running.append(new)
        return new is not None

    def _ready(self) -> list[RunningCandidate]:
        """The running candidates whose next fold could start now."""
        return [
            each
            for each in self._running
            if (turn := each.next_turn()) is not None
            and self._validation(each).is_ready(each.folds[turn])
            and (not each.busy or self._may_run_ahead(each))
        ]

    def _may_run_ahead(self, candidate: RunningCandidate) -> bool:
        """Whether a fold may start beside the candidate's running ones.

        Under a time limit, a booster's first fit may lower its rounds, so the other folds wait.
        """
        is_timed = self._limits.clock.is_limited or self._limits.timeout is not None
        waits = candidate.rounds is not None and is_timed and not candidate.has_fits
        return not waits and self._has_time_for(candidate)

    def _needs_a_fold(self, candidate: RunningCandidate) -> bool:
        """Whether its next fold is likely to count, whatever its running fits may score."""
        if not candidate.busy:
            return True
        if candidate.rounds is not None and not candidate.done:
            return False
        is_unopposed = self._board.race is None and candidate is self._running[0]
        return not candidate.is_raced or is_unopposed

    def _prepare_task(self, candidates: list[RunningCandidate]) -> Task | None:
        for candidate in candidates:
            if (validation := self._validation(candidate)).unprepared and candidate.folds_left():
                fold = validation.unprepared[0]
                return self._task(validation.prepare(fold), candidate, fold, None)
        return None

    def _fit_task(self, candidate: RunningCandidate) -> Task:
        turn, validation = candidate.next_turn(), self._validation(candidate)
        assert turn is not None
        candidate.busy.add(turn)
        fold, rungs = candidate.folds[turn], candidate.ladder.lacking(turn)
        callbacks = self._reporter.fit_begins(candidate, fold, rungs[-1])
        budget, keep_after = self._time_budget(candidate), self.pilot.keep_after
        request = FitRequest(candidate.proposal.params, fold, rungs, budget, callbacks, keep_after)
        return self._task(validation.fit(request), candidate, fold, turn)

    def _task(
        self, call: partial[Any], candidate: RunningCandidate, fold: int, turn: int | None
    ) -> Task:
        seconds, may_run_here = self._useful_for(candidate), self._may_run_here(candidate)
        is_last_hope = partial(self._is_last_hope, candidate)
        return Task(call, fold, candidate, turn, seconds, may_run_here, is_last_hope)

    def _is_last_hope(self, candidate: RunningCandidate) -> bool:
        """Whether every other model has been tried, and has failed."""
        is_open = any(x is not candidate and not x.has_fits for x in self._running)
        has_hope = self.pilot.first_fits or self._queue.has_untried_model or is_open
        return self.pilot.is_waiting_for_others and not has_hope

    def _may_run_here(self, candidate: RunningCandidate) -> bool:
        """A booster with the user's own settings stops in time, so it need not be killable."""
        proposals, proposal = self._queue.proposals, candidate.proposal
        is_trusted = len(proposals.families) == 1 or proposal.family in self.pilot.first_fits
        return is_trusted and proposals.is_own(proposal) and candidate.rounds is not None

    def _useful_for(self, candidate: RunningCandidate) -> float:
        """The seconds after which a candidate's first fit is killed. Later fits have no limit."""
        share = self.pilot.share
        is_restored = candidate.position is not None and not self.pilot.is_first(candidate)
        if candidate.has_fits or is_restored:
            return math.inf
        if self.pilot.is_first(candidate) or candidate.rounds is not None:
            return max(share, RESTART_SECONDS) if share < self._limits.clock.seconds else math.inf
        per_fold = self._deadline.cost_left(1, 0) / len(candidate.folds)
        return max(min(per_fold, share), RESTART_SECONDS)

    def _time_budget(self, candidate: RunningCandidate) -> TimeBudget:
        """How long a booster's first fit may train. Only `max_time` cuts rounds that are fixed."""
        if candidate.has_fits or candidate.rounds is None:
            return TimeBudget()
        most = min(self._limits.clock.left(), self.pilot.share)
        if candidate.proposal.found:
            reserved = 0 if self.pilot.is_on else self._reserved(but=candidate)
            seconds = self._deadline.seconds_for_a_fit(reserved)
            return TimeBudget(min(seconds, self._most_seconds, FIT_SHARE * most))
        if self.pilot.keep_after < math.inf:  # No refit need follow.
            return TimeBudget(FIT_SHARE * most, FOR_ROUNDS * most)
        return TimeBudget(min(self._deadline.seconds_for_one_fit(), FIT_SHARE * most), most)

    def _reserved(self, but: RunningCandidate | None = None) -> float:
        """The seconds of fits that the running candidates still need."""
        others = (each for each in self._running if each is not but and each.has_fits)
        lacking = ((x.folds_left() + [x.folds[turn] for turn in x.busy], x.pace()) for x in others)
        return sum(self._deadline.seconds_for(*each) for each in lacking)

    def _has_time_for(self, candidate: RunningCandidate) -> bool:
        """Whether its other folds can end in time. Until it has a fit, the best's times count."""
        if not self._limits.clock.is_limited or not (folds := candidate.folds_left()):
            return True
        is_undecided = self.pilot.is_on and candidate.done == 1 and not candidate.busy
        if is_undecided or self.pilot.may_be_warming_up(candidate):
            return True
        fits = candidate.pace() or (best.fits if (best := self._board.best()) else [])
        return not fits or self._deadline.allows(folds, fits)

    def _note_best(self) -> None:
        """Reserve time to refit the best candidate, or until there is one, the first running."""
        if self._limits.clock.is_limited:
            self._deadline.for_ensemble = self._pool.seconds_wanted() if self._pool else 0
            best, first = self._board.best(), self._running[0].pace() if self._running else []
            running = set(map(self._validation, self._running))
            self._deadline.note_heads(self._validations.of(best) if best else None, running)
            self._deadline.note_best(best.fits if best else [f for f in first if not f.error])

    def _end_candidates(self, *, in_order: bool) -> None:
        while not self.pilot.is_waiting_for_others:
            for candidate in self._running:
                self._judge(candidate, each_fold=in_order)
            may_end = self._running[:1] if in_order else self._running
            if not (ended := [each for each in may_end if each.has_ended]):
                return
            self._end(ended[0])

    def _judge(self, candidate: RunningCandidate, *, each_fold: bool) -> None:
        """Stop it if it is behind in the race, or if it cannot be finished in time."""
        if candidate.has_fits:
            self._fit_rounds_to_time(candidate)
        while candidate.is_in_race and candidate.judged < candidate.done:
            candidate.judged = candidate.judged + 1 if each_fold else candidate.done
            if self._board.drops(candidate.fits(candidate.judged)):
                candidate.status = Status.DROPPED
        is_spared = candidate.is_baseline or not self._queue.ends_by_clock or self.pilot.is_on
        is_open = self.pilot.is_first(candidate) and 0 < candidate.done < candidate.ladder.turns
        if is_open and not is_spared and self._board.is_far_behind(candidate.fits(candidate.done)):
            candidate.status, candidate.judged = Status.DROPPED, candidate.done
        if candidate.has_fits and not self._has_time_for(candidate):
            candidate.status = Status.OUT_OF_TIME

    def _fit_rounds_to_time(self, candidate: RunningCandidate) -> None:
        """Lower a booster's rounds until its other folds keep the time limit and the timeout."""
        while candidate.folds_left():
            is_overdue = candidate.pace()[-1].seconds > self._most_seconds
            if (self._has_time_for(candidate) and not is_overdue) or not candidate.ladder.lower():
                return

    def _end(self, candidate: RunningCandidate) -> None:
        board, scores, race = self._board, self._board.scores, self._board.race
        position = len(scores) if candidate.position is None else candidate.position
        self._running.remove(candidate)
        is_new = candidate.position is None and not self.pilot.is_first(candidate)

        def can_stand(result: Candidate) -> bool:
            may_need_refit = is_new and board.would_win(result)
            return not may_need_refit or self._deadline.allows_refit(result.fits)

        if (result := next(filter(can_stand, candidate.results()), None)) is None:
            cost = next(candidate.results()).cost(scores.n_splits)
            self._queue.proposals.tell_too_slow(candidate.row, cost)
            return
        # A stored candidate that had finished was fitted again only to give the ensemble models.
        if position == len(scores) or scores.candidates[position].status is not Status.FINISHED:
            fits = [replace(fit, model=None, traceback=None) for fit in result.fits]
            board.put(position, replace(result, fits=fits))
            if candidate.is_baseline:
                scores.baseline = position
            self._queue.proposals.tell(candidate.row, result, board)
            self.failures.update(fit.traceback for fit in result.fits if fit.traceback)
        if self._pool:
            head = self._validation(candidate).seconds_to_prepare
            self._pool.offer(result, self._deadline.refit_seconds(result.fits, head), head)
        self._note_best()
        data, families = self._validations.data.value, self._queue.proposals.families
        if board.race is not race:  # It has joined the race's rivals, so judge the others again.
            for other in self._running:
                other.status, other.judged = Status.RUNNING, 0
        elif race is None and has_broken_fold(board):
            self._limits.stop("One fold fails for every candidate.")
        elif race is None and has_shared_mistake(board, data, families):
            self._limits.stop("Every candidate fails alike.")
