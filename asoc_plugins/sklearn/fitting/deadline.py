"""A search's time limit: what a candidate may still cost, with time left for the refit."""

import math
from collections.abc import Collection

import numpy as np

from asoc_plugins.driver import Clock
from asoc_plugins.sklearn._scores import Fit, seconds, typical
from asoc_plugins.sklearn.fitting.cross_validation import CrossValidation

MARGIN = 1.1  # A safety factor on the refit's time, which is at least proportional to its rows.
# A refit's time may grow with the square of its rows, as an SVM's does. Up to this share of the
# limit is reserved for that.
FOR_GROWTH = 0.5
FOR_ROUNDS = 0.85  # A booster's rounds may fill this share of its time. Later fits may be slower.
# Each fold must leave time for `FITS_PER_FOLD` untuned fits of the quickest model, and for
# `FOR_OTHERS` fits of each other model.
FITS_PER_FOLD, FOR_OTHERS = 15, 1.5
LATE = 0.05  # The share of the limit by which a refit may be expected to overrun it.


class Deadline:
    """A candidate's cost is the seconds of fitting and scoring on all the folds, added up.

    On the folds, a fit's time is taken to be proportional to its training rows.
    """

    def __init__(self, clock: Clock, sizes: list[int], refit_rows: int, workers: int) -> None:
        """`sizes` are the folds' training rows. `refit_rows` is zero if there is no refit."""
        self.clock, self._workers = clock, workers
        # The seconds for the best candidate's head, and for the folds yet to be prepared.
        self._head = self._unprepared = 0.0
        self._sizes, self.folds = np.maximum(sizes, 1), len(sizes)
        # How many times the largest fold's rows the refit has.
        self._refit_scale = max(refit_rows / int(self._sizes.max()), 1) if refit_rows else 0
        self._best_fits, self._best_refit = list[Fit](), 0.0
        self.for_ensemble = 0.0  # The seconds that are reserved for choosing an ensemble.
        # The share of the best candidate's cost that is fitting, since the refit does no scoring.
        self._fit_share = 1.0

    @property
    def share_before_cut(self) -> float:
        """The share of a candidate's time on the clock that passes before it can be cut short."""
        return 1 / self._waves(self.folds)

    def folds_in_time(self, fits: Collection[Fit], best: Fit) -> int:
        """How many of the folds to use, given a fit of each untuned model and the best of them."""
        times = sorted(max(fit.seconds, 1e-9) for fit in fits)
        each = FITS_PER_FOLD * times[0] + FOR_OTHERS * sum(times[1:]) + self._unprepared
        for_all = self._workers * self.clock.seconds / each
        for_best = 1 + (self.clock.left() - self._refit([best])) / max(best.seconds, 1e-9) / 2
        return int(np.clip(min(for_all, for_best), 1, self.folds))

    def allows_refit(self, fits: list[Fit]) -> bool:
        seconds = MARGIN * self._linear_refit(fits) + self._refit_of_head()
        return seconds <= self.clock.left() + LATE * self.clock.seconds

    def note_heads(self, best: CrossValidation | None, running: set[CrossValidation]) -> None:
        """A pipeline's shared steps take time in the refit, and for each fold yet to prepare."""
        self._head = max((x.seconds_to_prepare for x in running | {best} if x), default=0)
        each = (self._waves(len(x.unprepared)) * x.seconds_to_prepare for x in running)
        self._unprepared = sum(each)

    def note_best(self, fits: list[Fit]) -> None:
        if fits is self._best_fits:
            return
        self._best_fits, self._best_refit = fits, self._refit(fits)
        if total := seconds(fits):
            self._fit_share = float(np.nansum([fit.fit_time for fit in fits])) / total

    def for_fits(self) -> float:
        """The seconds left for fits on folds, if the present best is to be refitted."""
        return self.clock.left() - self._best_refit - self._refit_of_head() - self.for_ensemble

    def refit_seconds(self, fits: list[Fit], head: float) -> float:
        """The time to refit the candidate of these fits, whose head takes `head` s on a fold."""
        return self._refit(fits) + MARGIN * self._refit_scale * head

    def cost_left(self, batch_size: int, reserved: float) -> float:
        """The most that new candidates may cost, whether one or the present best is refitted.

        `reserved` is the cost of the fits that the running candidates still need.
        """
        left, fits = self._left() - reserved / self._workers, batch_size * self.folds
        pace = self._waves(fits) / fits  # Seconds on the clock per second of cost.
        refit = self._fit_share * MARGIN * self._refit_scale / self.folds
        return min((left - self._best_refit) / pace, left / (pace + refit))

    def seconds_for_a_fit(self, reserved: float) -> float:
        """What a booster's fit may take, if all its folds are to end in time."""
        share = self._fit_share * (FOR_ROUNDS if self.folds > 1 else 1)
        return share * self.cost_left(1, reserved) / self.folds

    def seconds_for_one_fit(self) -> float:
        """What a booster's fit may take, if only its scoring and its refit are to follow."""
        return FOR_ROUNDS * self._left() / (1 + MARGIN * self._refit_scale)

    def seconds_for(self, folds: list[int], fits: list[Fit]) -> float:
        """The cost of these `folds`, for a candidate with such fits."""
        per_row = typical(fit.seconds / self._sizes[fit.fold] for fit in fits)
        return float(per_row * self._sizes[folds].sum())

    def allows(self, folds: list[int], fits: list[Fit]) -> bool:
        """Whether there is time for these `folds` of a candidate with such fits, and the refit."""
        if not self.clock.is_limited:
            return True
        each, refit = self.seconds_for(folds, fits) / len(folds), self._refit(fits)
        return self._waves(len(folds)) * each + max(self._best_refit, refit) <= self._left()

    def _left(self) -> float:
        """The seconds left, less those for an ensemble and for a pipeline's shared steps."""
        return self.clock.left() - self._unprepared - self._refit_of_head() - self.for_ensemble

    def _refit_of_head(self) -> float:
        return MARGIN * self._refit_scale * self._head

    def _refit(self, fits: list[Fit]) -> float:
        """The refit's seconds, allowing for a time that grows faster than the rows."""
        linear = self._linear_refit(fits)
        quadratic = min(linear * self._refit_scale, FOR_GROWTH * self.clock.seconds)
        return max(MARGIN * linear, quadratic)

    def _linear_refit(self, fits: list[Fit]) -> float:
        """The refit's seconds if time is proportional to rows, from the fits on the most rows."""
        if not fits:
            return 0.0
        sizes = self._sizes[[fit.fold for fit in fits]]
        times = np.nan_to_num([fit.fit_time for fit in fits])[sizes >= sizes.max() - 1]
        return float(typical(times) * self._refit_scale * self._sizes.max() / sizes.max())

    def _waves(self, fits: int) -> int:
        """How many of these fits a worker must do one after another."""
        return math.ceil(fits / self._workers)
