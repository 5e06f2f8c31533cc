"""The start of a search against the clock: one fit of each model, whose times decide the folds."""

import math
from dataclasses import dataclass, field

from asoc_plugins.sklearn._scores import Fit, Scores, fold_losses
from asoc_plugins.sklearn.fitting.candidate import RunningCandidate
from asoc_plugins.sklearn.fitting.deadline import Deadline
from asoc_plugins.sklearn.fitting.queue import CandidateQueue

WARM_UP = 0.15  # A first fit within this share of the time limit is followed by a second.
FEW_ROWS = 10_000  # With fewer, one timing is not enough to settle for fewer folds.


@dataclass
class Opening:
    _queue: CandidateQueue
    _scores: Scores
    _deadline: Deadline
    _limit: float  # In seconds.
    _rows: int
    _metric: str | None
    is_on: bool  # Whether some model has yet to get its first fit.
    # By family. A slow fit keeps its model, in case there is no time to refit.
    first_fits: dict[int, Fit] = field(default_factory=dict)

    @property
    def share(self) -> float:
        """The seconds that a candidate's first fit may take, lest it starve other models."""
        return self._limit / (2 * len(self._queue.proposals.families) - 1)

    @property
    def keep_after(self) -> float:
        """A fit that takes longer may leave no time for a refit, and so sends its model back."""
        return self._limit / 4 if self.is_on and self._scores.has_spread_folds else math.inf

    @property
    def is_waiting_for_others(self) -> bool:
        """Whether models may yet be found that need fewer folds. Until then no candidate ends."""
        return self.is_on and len(self._queue.proposals.families) > 1

    def is_first(self, candidate: RunningCandidate) -> bool:
        return candidate.is_baseline or self._queue.proposals.is_first(candidate.proposal)

    def may_be_warming_up(self, candidate: RunningCandidate) -> bool:
        """Whether a second fit is to time the first, which may have been slow only once."""
        has_one_fit = candidate.is_baseline and candidate.done == 1
        return has_one_fit and candidate.pace()[0].seconds < WARM_UP * self._limit

    def update(self, running: list[RunningCandidate]) -> int | None:
        """End it once each model has a fit. Returns the number of folds if it is to be lower.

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
        count = self._scores.n_splits
        losses = {k: fold_losses([fit], self._metric)[0] for k, fit in self.first_fits.items()}
        if self._scores.has_spread_folds and self.first_fits:
            best = self.first_fits[min(losses, key=losses.__getitem__)]
            count = self._deadline.folds_in_time(self.first_fits.values(), best)
        is_fewer = count < self._scores.n_splits
        if is_fewer and self._rows < FEW_ROWS and any(map(self.may_be_warming_up, firsts)):
            return None
        self.is_on = False
        running.sort(key=lambda each: losses.get(each.proposal.family, math.inf))
        used = (fit.fold + 1 for each in self._scores.candidates for fit in each.fits)
        return max([count, *used]) if is_fewer else None
