"""Which fold of which candidate comes next, and when a candidate has ended.

Against the clock, each model first gets one fit. Then a free worker takes the first of these:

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
from asoc_plugins.sklearn._scores import Leaderboard, Status
from asoc_plugins.sklearn._several import last_step
from asoc_plugins.sklearn.ensemble.selection import ModelPool
from asoc_plugins.sklearn.fitting.candidate import RunningCandidate
from asoc_plugins.sklearn.fitting.cross_validation import CrossValidation, Job, Validations
from asoc_plugins.sklearn.fitting.deadline import FOR_ROUNDS, Deadline
from asoc_plugins.sklearn.fitting.problems import has_broken_fold
from asoc_plugins.sklearn.fitting.queue import CandidateQueue, Opening
from asoc_plugins.sklearn.fitting.reporting import Reporter
from asoc_plugins.sklearn.models.booster import Allowance

OF_TIMEOUT = 0.5  # The share of the `timeout` that the rounds found for a booster may fill.
SCORING = 0.75  # A fit that the clock cuts takes this share of its time. Scoring needs the rest.
RESTART = 2.0  # About the seconds that a new worker needs. To kill a shorter fit would not pay.


@dataclass(eq=False)
class Task:
    """Fits a `candidate` on the `fold` of its `turn`. Without a turn, it prepares the fold."""

    call: partial[Any]
    validation: CrossValidation
    fold: int
    candidate: RunningCandidate
    turn: int | None
    seconds: float = math.inf  # How long it may take, unless it is the search's last hope.
    may_run_here: bool = False
    is_last_hope: Callable[[], bool] = bool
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
        validations: Validations,
        limits: Limits,
        deadline: Deadline,
        pool: ModelPool | None,
        reporter: Reporter,
        *,
        has_shared_mistake: Callable[[], bool],
    ) -> None:
        """The `running` candidates are those of an earlier run."""
        self._queue, self._running, self._board = queue, running, board
        self._validations, self._limits, self._deadline = validations, limits, deadline
        self._pool, self._reporter = pool, reporter
        self._has_shared_mistake = has_shared_mistake
        self.failures = Counter[str]()  # How many fits have failed with each traceback.
        self._most_seconds = OF_TIMEOUT * (limits.timeout or math.inf)
        sizes = limits.clock.seconds, validations.data.value.n_samples
        is_on = queue.ends_by_clock and limits.clock.is_limited and not board.scores
        self.opening = Opening(queue, board.scores, deadline, *sizes, board.metric, is_on)
        self._note_best()
        self._end_candidates(in_order=False)  # Those for which there is still no time.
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
        if self.opening.is_on and (task := self._opening_task()):
            return task
        if not (self._running or self._start_another()):
            return None
        if candidate := next(filter(self._needs_a_fold, self._ready()), None):
            return self._fit_task(candidate)
        if task := self._prepare_task(self._running):
            return task
        # While a fold is being prepared, a new candidate would only join those that wait for it.
        is_free = all(self._validation(each).is_ready(each.folds[0]) for each in self._running)
        if is_free and not self.opening.is_waiting_for_others and self._start_another():
            return self.next_task()
        return self._fit_task(ahead[0]) if (ahead := self._ready()) else None

    def take(self, task: Task, result: Any) -> None:
        candidate = task.candidate
        if task.turn is None:
            task.validation.keep(task.fold, result)
            return
        candidate.take(task.turn, result)
        self._reporter.fit_ends(candidate, result)
        self._note_best()
        if self.opening.is_on and (count := self.opening.update(self._running)):
            self._use_folds(count)
        self._end_candidates(in_order=not self._queue.ends_by_clock)
        since, is_idle = self.told - self._reported, not (self._running or self._queue.waiting)
        if since >= self._queue.batch_size or (since and is_idle):
            self._reported = self.told
            if self._reporter.batch_ends():
                self._limits.stop("A callback stopped the search.")

    def parts(self, task: Task) -> list[Task]:
        """A fold of a dropped candidate is kept until it ends, as the race may judge it again."""
        candidate = task.candidate
        if task.turn is not None and not (
            candidate in self._running and task.turn < candidate.ladder.turns
        ):
            candidate.busy.discard(task.turn)
            return []
        return [task]

    def take_failure(self, task: Task, error: BaseException, seconds: float) -> None:
        """The candidate gets no further fold, since each would probably hang or die as well."""
        if task.turn is None:
            self.take(task, None)
            return
        fit = replace(task.validation.trainer.failure(task.fold, error, seconds), is_killed=True)
        ladder = task.candidate.ladder
        self.take(task, dict.fromkeys(ladder.lacking(task.turn) or [ladder.top], fit))

    def give_up(self, task: Task) -> None:
        """A candidate without any fold gets no row, and the search learns to avoid its like."""
        candidate = task.candidate
        if task.turn is None:
            task.validation.keep(task.fold, None)
        if candidate not in self._running:
            return
        if self.opening.is_first(candidate):  # Its row tells the user why the model is left out.
            name = type(last_step(task.validation.trainer.estimator)[1]).__name__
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
        self.opening.is_on = False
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

    def _opening_task(self) -> Task | None:
        """Each model gets its first fit before any gets a second."""
        for candidate in self._running:
            if self.opening.is_first(candidate) and not (candidate.has_fits or candidate.busy):
                if self._validation(candidate).is_ready(candidate.folds[0]):
                    return self._fit_task(candidate)
                if candidate.folds[0] in self._validation(candidate).unprepared:
                    return self._prepare_task([candidate])
        is_due = self._queue.has_untried_model and self._start_another()
        return self._opening_task() if is_due else None

    def _use_folds(self, count: int) -> None:
        self._board.scores.n_splits = self._deadline.folds = count
        del self._queue.folds[count:]  # The candidates share this list.
        if self._pool:
            del self._pool.folds[count:]
        self._queue.has_few_fits = count == 1
        for candidate in self._running + self._queue.waiting:
            candidate.ladder.use_first(count)
        self._validations.use_first(count)
        self._note_best()

    def _validation(self, candidate: RunningCandidate) -> CrossValidation:
        return self._validations.of(candidate.proposal)

    def _start_another(self) -> bool:
        new = self._queue.next(self._running, self._limits, self._deadline, self._owed())
        self._running += [new] if new else []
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
        """Under a time limit a booster's first fit may set its rounds, so the others wait."""
        is_timed = self._limits.clock.is_limited or self._limits.timeout is not None
        waits = candidate.rounds is not None and is_timed and not candidate.has_fits
        return not waits and self._has_time_for(candidate)

    def _needs_a_fold(self, candidate: RunningCandidate) -> bool:
        """Whether its next fold is likely to count, whatever its running fits may score."""
        if not candidate.busy:
            return True
        if candidate.rounds is not None and not candidate.done:
            return False
        return not candidate.is_raced or (
            self._board.race is None and candidate is self._running[0]
        )

    def _prepare_task(self, candidates: list[RunningCandidate]) -> Task | None:
        for candidate in candidates:
            if (validation := self._validation(candidate)).unprepared and candidate.folds_left():
                fold = validation.unprepared[0]
                timing = self._timing(candidate)
                return Task(validation.prepare(fold), validation, fold, candidate, None, *timing)
        return None

    def _fit_task(self, candidate: RunningCandidate) -> Task:
        turn, validation = candidate.next_turn(), self._validation(candidate)
        assert turn is not None
        candidate.busy.add(turn)
        fold, rungs = candidate.folds[turn], candidate.ladder.lacking(turn)
        callbacks = self._reporter.fit_begins(candidate, fold, rungs[-1])
        keep_after = self.opening.keep_after
        allowance = self._allowance(candidate)
        job = Job(candidate.proposal.params, fold, rungs, allowance, callbacks, keep_after)
        return Task(
            validation.fit(job), validation, fold, candidate, turn, *self._timing(candidate)
        )

    def _timing(self, candidate: RunningCandidate) -> tuple[float, bool, Callable[[], bool]]:
        def is_last_hope() -> bool:
            """Whether every other model has been tried, and has failed."""
            is_open = any(x is not candidate and not x.has_fits for x in self._running)
            has_hope = self.opening.first_fits or self._queue.has_untried_model or is_open
            return self.opening.is_waiting_for_others and not has_hope

        return self._useful_for(candidate), self._is_safe(candidate), is_last_hope

    def _is_safe(self, candidate: RunningCandidate) -> bool:
        """Whether it needs no process that can be killed: the user's booster ends by itself."""
        proposals = self._queue.proposals
        is_trusted = (
            len(proposals.families) == 1 or candidate.proposal.family in self.opening.first_fits
        )
        return is_trusted and proposals.is_own(candidate.proposal) and candidate.rounds is not None

    def _useful_for(self, candidate: RunningCandidate) -> float:
        """How long a first fit may take, for the others to follow. A booster times itself."""
        share = self.opening.share
        is_restored = candidate.position is not None and not self.opening.is_first(candidate)
        if candidate.has_fits or is_restored:
            return math.inf
        if self.opening.is_first(candidate) or candidate.rounds is not None:
            return max(share, RESTART) if share < self._limits.clock.seconds else math.inf
        return max(min(self._deadline.cost_left(1, 0) / len(candidate.folds), share), RESTART)

    def _allowance(self, candidate: RunningCandidate) -> Allowance:
        """Only a booster's first fit has one. Fixed rounds are cut only by `max_time`."""
        if candidate.has_fits or candidate.rounds is None:
            return Allowance()
        most = min(self._limits.clock.left(), self.opening.share)
        if candidate.proposal.found:
            seconds = self._deadline.seconds_for_a_fit(
                0 if self.opening.is_on else self._owed(but=candidate)
            )
            return Allowance(min(seconds, self._most_seconds, SCORING * most))
        if self.opening.keep_after < math.inf:  # No refit need follow.
            return Allowance(SCORING * most, FOR_ROUNDS * most)
        return Allowance(min(self._deadline.seconds_for_one_fit(), SCORING * most), most)

    def _owed(self, but: RunningCandidate | None = None) -> float:
        """The seconds of the folds that the running candidates still lack, where that is known."""
        others = (each for each in self._running if each is not but and each.has_fits)
        lacking = ((x.folds_left() + [x.folds[turn] for turn in x.busy], x.pace()) for x in others)
        return sum(self._deadline.seconds_for(*each) for each in lacking)

    def _has_time_for(self, candidate: RunningCandidate) -> bool:
        """Whether its other folds can end in time. Until it has a fit, it is like the best."""
        if not self._limits.clock.is_limited or not (folds := candidate.folds_left()):
            return True
        is_undecided = self.opening.is_on and candidate.done == 1 and not candidate.busy
        if is_undecided or self.opening.may_be_warming_up(candidate):
            return True
        fits = candidate.pace() or (best.fits if (best := self._board.best()) else [])
        return not fits or self._deadline.allows(folds, fits)

    def _note_best(self) -> None:
        """Until there is a best, time is kept for the refit of the first running candidate."""
        if self._limits.clock.is_limited:
            self._deadline.for_ensemble = self._pool.seconds_wanted() if self._pool else 0
            best, first = self._board.best(), self._running[0].pace() if self._running else []
            running = set(map(self._validation, self._running))
            self._deadline.note_heads(self._validations.of(best) if best else None, running)
            self._deadline.note_best(best.fits if best else [f for f in first if not f.error])

    def _end_candidates(self, *, in_order: bool) -> None:
        while not self.opening.is_waiting_for_others:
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
        while (
            candidate.is_raced
            and candidate.status is not Status.DROPPED
            and candidate.judged < candidate.done
        ):
            candidate.judged = candidate.judged + 1 if each_fold else candidate.done
            if self._board.drops(candidate.fits(candidate.judged)):
                candidate.status = Status.DROPPED
        is_spared = candidate.is_baseline or not self._queue.ends_by_clock or self.opening.is_on
        is_open = self.opening.is_first(candidate) and 0 < candidate.done < candidate.ladder.turns
        if is_open and not is_spared and self._board.is_far_behind(candidate.fits(candidate.done)):
            candidate.status, candidate.judged = Status.DROPPED, candidate.done
        if candidate.has_fits and not self._has_time_for(candidate):
            candidate.status = Status.OUT_OF_TIME

    def _fit_rounds_to_time(self, candidate: RunningCandidate) -> None:
        """Lower a booster's rounds until its other folds keep the time limit and the timeout."""
        while candidate.folds_left() and (
            not self._has_time_for(candidate) or candidate.pace()[-1].seconds > self._most_seconds
        ):
            if not candidate.ladder.lower():
                return

    def _end(self, candidate: RunningCandidate) -> None:
        board, scores, race = self._board, self._board.scores, self._board.race
        result = candidate.result()
        position = len(scores) if candidate.position is None else candidate.position
        self._running.remove(candidate)
        is_new = candidate.position is None and not self.opening.is_first(candidate)
        if is_new and board.would_win(result) and not self._deadline.allows_refit(result.fits):
            self._queue.proposals.tell_too_slow(candidate.row, result.cost(scores.n_splits))
            return
        # A candidate that had finished before was fitted again only for its models.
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
        if board.race is not race:  # The others are judged again, against the new field.
            for other in self._running:
                other.status, other.judged = Status.RUNNING, 0
        elif race is None and has_broken_fold(board):
            self._limits.stop("One fold fails for every candidate.")
        elif race is None and self._has_shared_mistake():
            self._limits.stop("Every candidate fails alike.")
