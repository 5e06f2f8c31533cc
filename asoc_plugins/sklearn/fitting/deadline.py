"""A search's time limit: what a candidate may still cost, with time left for the refit."""

import math
from collections.abc import Sized

import numpy as np

from asoc_plugins.driver import Clock
from asoc_plugins.sklearn._scores import Fit, seconds

REFIT = 1.5  # The refit has more rows, and takes at least this many times a fold's fit.


class Deadline:
    """A candidate's cost is the seconds of fitting and scoring on all the folds, added up."""

    def __init__(self, clock: Clock, folds: int, workers: int, *, refits: bool) -> None:
        self._clock, self._folds, self._workers = clock, folds, workers
        self._refit_in_fits = refits * max(REFIT, folds / max(folds - 1, 1))
        self._best_fit = 0.0
        self._preparation = 0.0  # Seconds of a fold's fit that the candidates share.
        self._unprepared: Sized = ()

    def note_preparation(self, seconds: float, unprepared: Sized) -> None:
        """Each of the `unprepared` folds will take these seconds too, and so will the refit."""
        self._preparation, self._unprepared = seconds, unprepared

    def note_best(self, fits: list[Fit] | None) -> None:
        if fits:
            self._best_fit = float(np.nan_to_num([fit["fit_time"] for fit in fits]).mean())

    def cost_left(self, batch_size: int, running: list[list[Fit]]) -> float:
        """The most that a new batch may cost, whether it or the present best is then refitted.

        `running` has the fits so far of the candidates that are to be finished first.
        """
        owed = sum(_each(fits) * (self._folds - len(fits)) for fits in running if fits)
        left = self._left() - owed / self._workers
        fits = batch_size * self._folds
        pace = self._rounds(fits) / fits  # Seconds on the clock for each second of cost.
        return min(
            (left - self._refit_in_fits * self._best_fit) / pace,
            left / (pace + self._refit_in_fits / self._folds),
        )

    def allows(self, more: int, fits: list[Fit]) -> bool:
        """Whether there is time for `more` fits of a candidate that has these, and the refit."""
        if not self._clock.is_limited:
            return True
        refit = self._refit_in_fits * max(self._best_fit, _each(fits))
        return self._rounds(more) * _each(fits) + refit <= self._left()

    def _left(self) -> float:
        preparations = self._refit_in_fits + self._rounds(len(self._unprepared))
        return self._clock.left() - preparations * self._preparation

    def _rounds(self, fits: int) -> int:
        return math.ceil(fits / self._workers)


def _each(fits: list[Fit]) -> float:
    return seconds(fits) / len(fits)
