"""When a new candidate may start, and the pilot phase, in which each model gets its first fit."""

import math
from dataclasses import dataclass, field

from asoc_plugins.core.support import Floats
from asoc_plugins.driver import Limits
from asoc_plugins.sklearn._scores import Candidate, Fit, Leaderboard, Status, fold_losses, reason
from asoc_plugins.sklearn.fitting.candidate import RunningCandidate
from asoc_plugins.sklearn.fitting.deadline import Deadline
from asoc_plugins.sklearn.fitting.ladder import EARLY, USUAL, Ladder, first_window
from asoc_plugins.sklearn.fitting.proposals import Proposal, Proposals

LEAST_ROUNDS = 1 / 3  # A booster starts if there is time for this share of its expected rounds.

# A first fit may be slow only once, as when code is compiled. So before the pilot phase settles
# for fewer folds it times a second fit, if the first took under `WARM_UP` of the time limit and
# the data has under `FEW_ROWS`.
WARM_UP, FEW_ROWS = 0.15, 10_000


@dataclass
class CandidateQueue:
    """Turns proposals into running candidates, a batch at a time and as the limits allow."""

    proposals: Proposals
    _board: Leaderboard
    folds: list[int]  # In the order in which they are scored.
    batch_size: int
    _races: bool
    ends_by_clock: bool  # It turns True once the time is expected to run out before `n_iter`.
    _can_kill: bool  # Whether the workers can end a running fit.
    waiting: list[RunningCandidate] = field(default_factory=list)
    is_space_used_up: bool = False
    has_time_for_one_fold: bool = False  # Whether the pilot phase has left only one fold.

    @property
    def has_untried_model(self) -> bool:
        is_waiting = any(self.proposals.is_first(each.proposal) for each in self.waiting)
        return is_waiting or self.proposals.has_untried_model

    def resume(self) -> list[RunningCandidate]:
        """Tell the search the stored candidates, and return those of them that are to go on."""
        stored = self._board.scores.candidates
        for each in stored:
            if not self._goes_on(each):
                self.proposals.tell(self.proposals.row(each), each, self._board)
        resumed = [self.again(i) for i, each in enumerate(stored) if self._goes_on(each)]
        for candidate in resumed:
            self.proposals.search.add_pending(candidate.row[None])
        return resumed

    def again(self, position: int) -> RunningCandidate:
        """Continue a stored candidate with its rounds as they are, or repeat a finished one."""
        scores = self._board.scores
        stored = scores.candidates[position]
        fits = [] if stored.status is Status.FINISHED else [f for f in stored.fits if not f.error]
        done = [fit.fold for fit in fits]
        folds = done + [fold for fold in self.folds if fold not in done]
        proposal = Proposal(stored.family, stored.params, stored.found)
        candidate = self._fixed(proposal, self.proposals.row(stored), folds)
        for turn, fit in enumerate(fits):
            candidate.take(turn, {candidate.ladder.top: fit})
        if position == scores.baseline or stored.status is Status.FINISHED:
            candidate.is_raced = False
        candidate.number, candidate.position, candidate.judged = position, position, len(fits)
        return candidate

    def next(
        self, running: list[RunningCandidate], limits: Limits, deadline: Deadline, reserved: float
    ) -> RunningCandidate | None:
        """A new candidate, if the limits allow it. The running ones need `reserved` seconds."""
        while True:
            were_chosen_to_fit = False
            if not self.waiting and (self.ends_by_clock or not running):
                were_chosen_to_fit = self._propose(running, limits, deadline, reserved)
            if not self.waiting:
                return None
            candidate = self.waiting.pop(0)
            cost_left = deadline.cost_left(1, reserved)
            if self.proposals.is_first(candidate.proposal) and deadline.for_fits() > 0:
                cost_left = math.inf  # Each model is tried.
            if limits.admit(
                candidate.row[None],
                cost_left / LEAST_ROUNDS if candidate.proposal.found else cost_left,
                were_chosen_to_fit=were_chosen_to_fit,
                share_before_cut=0 if self._can_kill else deadline.share_before_cut,
            ):
                if self._board.scores.baseline is None and not running:
                    candidate.is_baseline, candidate.is_raced = True, False
                candidate.number = self.proposals.told + len(running)
                return candidate
            self.proposals.forget(candidate.proposal)
            if limits.is_out_of_time:
                return None

    def _propose(
        self, running: list[RunningCandidate], limits: Limits, deadline: Deadline, reserved: float
    ) -> bool:
        """Fill `waiting` with a batch. Returns whether it was chosen to fit in the time."""
        proposals = self.proposals
        if not (size := int(min(self.batch_size, limits.remaining()))):
            return False
        cost_left = limits.steering(deadline.cost_left(size, reserved))
        has_given = proposals.has_given
        if cost_left is not None:
            self.ends_by_clock = True
        if running:  # The core must not take a slow candidate for one that is lost.
            asked = proposals.told + len(running) + size
            proposals.search.note_wait(asked - running[0].number)
        while len(self.waiting) < size and (found := proposals.next(cost_left)):
            self.waiting.append(self._new(*found, deadline))
        if not self.waiting:
            self.is_space_used_up = True
            limits.stop("The space is used up.")
        return cost_left is not None and not has_given

    def _new(self, proposal: Proposal, row: Floats, deadline: Deadline) -> RunningCandidate:
        """A booster starts where rounds times learning rate match its family's best candidate.

        With time for only one fold, the user's own settings get all the rounds that fit in it.
        """
        board, booster = self._board, self.proposals.families[proposal.family].booster
        if booster is None or not proposal.found:
            return self._fixed(proposal, row, self.folds)
        rungs, rate = self.proposals.rungs(proposal), booster.rate_of(proposal.params)
        progress = USUAL
        if best := board.best_of.get(proposal.family):
            progress = max(booster.rounds_of(best.params) * booster.rate_of(best.params), EARLY)
            fit_time = best.fits[0].fit_time
            if self.has_time_for_one_fold and self.proposals.is_own(proposal) and fit_time:
                progress *= max(deadline.seconds_for_a_fit(0) / fit_time, 1)
        is_raced = self._races and not self.proposals.is_first(proposal)
        window, turns = first_window(rungs, progress / rate), len(self.folds)
        ladder = Ladder(rungs, window, turns, board.metric, EARLY / rate, board.race)
        return RunningCandidate(proposal, row, self.folds, ladder, booster.rounds, is_raced)

    def _fixed(self, proposal: Proposal, row: Floats, folds: list[int]) -> RunningCandidate:
        """A candidate that has no rounds to find, so that its ladder has a single rung."""
        booster = self.proposals.families[proposal.family].booster
        name, rung = (booster.rounds, booster.rounds_of(proposal.params)) if booster else (None, 0)
        ladder = Ladder([rung], [rung], len(folds), self._board.metric)
        is_raced = self._races and not self.proposals.is_first(proposal)
        return RunningCandidate(proposal, row, folds, ladder, name, is_raced)

    def _goes_on(self, stored: Candidate) -> bool:
        """Whether time ended it while it could still win. An untuned model always goes on."""
        if stored.is_barred:
            return False
        if self.proposals.is_untuned(stored):
            return stored.status in (Status.OUT_OF_TIME, Status.KILLED)
        if stored.status is not Status.OUT_OF_TIME or reason(stored.fits, self._board.metric):
            return False
        return not self._board.drops(stored.fits)


@dataclass
class PilotPhase:
    """Times one fit of each model, and then chooses how many folds the time limit allows."""

    _queue: CandidateQueue
    _board: Leaderboard
    _deadline: Deadline
    n_samples: int
    is_on: bool  # Whether some model has yet to get its first fit.
    # By family. A slow fit keeps its model, in case there is no time to refit.
    first_fits: dict[int, Fit] = field(default_factory=dict)

    @property
    def share(self) -> float:
        """The seconds that a candidate's first fit may take, so that other models get time too."""
        return self._deadline.clock.seconds / (2 * len(self._queue.proposals.families) - 1)

    @property
    def keep_after(self) -> float:
        """A fit that takes longer may leave no time for a refit, and so sends its model back."""
        may_keep = self.is_on and self._board.scores.has_spread_folds
        return self._deadline.clock.seconds / 4 if may_keep else math.inf

    @property
    def is_waiting_for_others(self) -> bool:
        """Whether several models are still being timed. Until they all are, no candidate ends."""
        return self.is_on and len(self._queue.proposals.families) > 1

    def is_first(self, candidate: RunningCandidate) -> bool:
        return candidate.is_baseline or self._queue.proposals.is_first(candidate.proposal)

    def may_be_warming_up(self, candidate: RunningCandidate) -> bool:
        """Whether the baseline has just one fit, and it is cheap to time a second."""
        has_one_fit = candidate.is_baseline and candidate.done == 1
        return has_one_fit and candidate.pace()[0].seconds < WARM_UP * self._deadline.clock.seconds

    def update(self, running: list[RunningCandidate]) -> int | None:
        """End the phase once each model has a fit. Returns any lower number of folds to use.

        The `running` candidates are then sorted, so that the best model is finished first.
        """
        firsts = [each for each in running if self.is_first(each)]
        for each in firsts:
            fits = each.ladder.fits_at(each.ladder.best_so_far()) if each.has_fits else []
            if fits and not any(fit.error or fit.score_error for fit in fits):
                quickest = min(fits, key=lambda fit: fit.seconds)
                self.first_fits[each.proposal.family] = quickest
        if self._queue.has_untried_model or not all(each.has_fits for each in firsts):
            return None
        scores, metric = self._board.scores, self._board.metric
        count = scores.n_splits
        losses = {k: fold_losses([fit], metric)[0] for k, fit in self.first_fits.items()}
        if scores.has_spread_folds and self.first_fits:
            best = self.first_fits[min(losses, key=losses.__getitem__)]
            count = self._deadline.folds_in_time(self.first_fits.values(), best)
        is_fewer = count < scores.n_splits
        if is_fewer and self.n_samples < FEW_ROWS and any(map(self.may_be_warming_up, firsts)):
            return None
        self.is_on = False
        running.sort(key=lambda each: losses.get(each.proposal.family, math.inf))
        used = (fit.fold + 1 for each in scores.candidates for fit in each.fits)
        return max([count, *used]) if is_fewer else None
