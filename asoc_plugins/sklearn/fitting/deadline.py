"""A search's time limit: what a candidate may still cost, with time left for the refit."""

import math

import numpy as np

from asoc_plugins.driver import Clock
from asoc_plugins.sklearn._scores import Fit, seconds
from asoc_plugins.sklearn.fitting.calls import Calls

MARGIN = 1.2  # A safety factor on the refit's time, which may grow faster than its rows.
# If the refit has over `FAR` times a fold's rows, and quadratic growth would make it take over
# `DOUBT` of the time left, one fit on more rows shows how its time grows.
FAR, DOUBT = 3, 0.2
# A booster's fit ends after this share of what a fold may cost. The rest is for its scoring, and
# for later fits that are slower.
FOR_ROUNDS = 0.75


class Deadline:
    """A candidate's cost is the seconds of fitting and scoring on all the folds, added up.

    A fit's time is taken to be proportional to its training rows, unless one has been timed.
    """

    def __init__(self, clock: Clock, calls: Calls, workers: int, *, refits: bool) -> None:
        self._clock, self._calls, self._workers = clock, calls, workers
        self._sizes = np.maximum(calls.sizes, 1)
        self._folds, largest = len(self._sizes), int(self._sizes.max())
        # The refit's time, in fits on the largest fold.
        self._refit_in_fits = refits * MARGIN * max(calls.n_samples / largest, 1)
        self._best_refit = 0.0
        self.for_ensemble = 0.0  # The seconds that are reserved for choosing an ensemble.
        # The share of the best candidate's cost that is fitting, since the refit does no scoring.
        self._fit_share = 1.0
        # The share of a candidate's time on the clock that passes before it can be cut short.
        self.share_before_cut = 1 / self._waves_of_batch(1)

    def note_best(self, fits: list[Fit]) -> None:
        self._best_refit = self._refit(fits)
        if total := seconds(fits):
            self._fit_share = float(np.nansum([fit["fit_time"] for fit in fits])) / total

    def rows_to_time(self, fit: Fit) -> int:
        """On how many rows this fit's candidate should be timed, or zero if there is no need."""
        rows, own = int(self._sizes[fit["fold"]]), self._with_preparation(fit)
        allowed, ratio = DOUBT * self._clock.left(), self._calls.n_samples / rows
        if not (self._refit_in_fits and ratio > FAR and 2 * own < allowed < ratio**2 * own):
            return 0
        return min(int(rows * max(math.sqrt(allowed / 2 / own), 2)), self._calls.n_samples)

    def note_timing(self, fit: Fit, rows: int, seconds: float) -> None:
        """That fit's candidate took these seconds on so many rows. Extrapolate to all of them."""
        growth = max(seconds / self._with_preparation(fit), 1)
        few, whole = self._sizes[fit["fold"]], self._calls.n_samples
        linear = 1 + (growth - 1) * (whole - few) / (rows - few)
        power = growth ** (math.log(whole / few) / math.log(rows / few))
        self._refit_in_fits = MARGIN * float(max(linear, power))

    def for_fits(self) -> float:
        """The seconds left for fits on folds, if the present best is to be refitted."""
        preparation = self._refit_in_fits * self._calls.seconds_to_prepare()
        return self._clock.left() - self._best_refit - preparation - self.for_ensemble

    def refit_seconds(self, fits: list[Fit]) -> float:
        """For the candidate of these fits, with a pipeline's shared steps."""
        return self._refit(fits) + self._refit_in_fits * self._calls.seconds_to_prepare()

    def cost_left(self, batch_size: int, running: list[list[Fit]]) -> float:
        """The most that new candidates may cost, whether one or the present best is refitted.

        `running` has the fits so far of the candidates that are to be finished first.
        """
        owed = sum(self._rest(fits) for fits in running if fits)
        left = self._left() - owed / self._workers
        fits = batch_size * self._folds
        pace = self._waves_of_batch(batch_size) / fits  # Seconds on the clock per second of cost.
        return min(
            (left - self._best_refit) / pace,
            left / (pace + self._fit_share * self._refit_in_fits / self._folds),
        )

    def seconds_for_rounds(self, cost_left: float) -> float:
        """How long a booster's first fit may take, if its candidate is to end in time."""
        return FOR_ROUNDS * cost_left / self._folds

    def seconds_for_one_fit(self) -> float:
        """How long a booster's fit may take, if only its refit is to follow."""
        return self._left() / (1 / FOR_ROUNDS + self._refit_in_fits)

    def allows(self, folds: list[int], fits: list[Fit]) -> bool:
        """Whether there is time for these `folds` of a candidate with such fits, and the refit."""
        if not self._clock.is_limited:
            return True
        each = self._per_row(fits) * float(self._sizes[folds].mean())
        refit = max(self._best_refit, self._refit(fits))
        return self._waves(len(folds)) * each + refit <= self._left()

    def _left(self) -> float:
        """The seconds left, less those for an ensemble and for a pipeline's shared steps."""
        preparations = self._refit_in_fits + self._waves(len(self._calls.unprepared))
        kept = preparations * self._calls.seconds_to_prepare() + self.for_ensemble
        return self._clock.left() - kept

    def _with_preparation(self, fit: Fit) -> float:
        return float(fit["fit_time"]) + self._calls.seconds_to_prepare()

    def _refit(self, fits: list[Fit]) -> float:
        """The refit's expected seconds, from the candidate's fits on its largest folds.

        Smaller folds are ignored, since a fit's time may grow faster than its rows.
        """
        sizes = [self._sizes[fit["fold"]] for fit in fits]
        times = [f["fit_time"] for f, n in zip(fits, sizes, strict=True) if n >= max(sizes) - 1]
        return self._refit_in_fits * float(np.nansum(times)) / max(len(times), 1)

    def _rest(self, fits: list[Fit]) -> float:
        """The seconds of the folds that a candidate with these fits still lacks."""
        return self._per_row(fits) * float(self._sizes.sum()) - seconds(fits)

    def _per_row(self, fits: list[Fit]) -> float:
        return seconds(fits) / float(sum(self._sizes[fit["fold"]] for fit in fits))

    def _waves_of_batch(self, size: int) -> int:
        """A booster's other folds wait for its first."""
        first = size if self._calls.trainer.stopping else 0
        return self._waves(first) + self._waves(size * self._folds - first)

    def _waves(self, fits: int) -> int:
        """How many of these fits a worker must do one after another."""
        return math.ceil(fits / self._workers)
