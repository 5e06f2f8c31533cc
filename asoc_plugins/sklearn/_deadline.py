"""A search's time limit: what a candidate may still cost, with time left for the refit."""

import math

import numpy as np

from asoc_plugins.driver import Clock
from asoc_plugins.sklearn._private_api import Fit
from asoc_plugins.sklearn._scores import seconds

REFIT = 1.5  # The refit has more rows, and takes at least this many times a fold's fit.


class Deadline:
    """Costs are the seconds of fitting and scoring on all the folds, as if on one worker."""

    def __init__(self, max_time: float | None, *, refits: bool) -> None:
        self.clock, self._refits = Clock(max_time), refits
        self._folds, self._best_fit = 1, 0.0
        self._wall = self._work = 0.0

    def note_batch(self, wall: float, work: float) -> None:
        """Note the seconds that a batch took, and those that its fits took on all the workers."""
        self._wall, self._work = self._wall + wall, self._work + work

    def note_best(self, fits: list[Fit]) -> None:
        self._folds = len(fits)
        self._best_fit = float(np.nan_to_num([fit["fit_time"] for fit in fits]).mean())

    def cost_left(self) -> float:
        """The most that a batch may cost, whether it or the present best is then refitted."""
        left, pace = self.clock.left(), self._pace
        return min(
            (left - self._refit(self._best_fit)) / pace,
            left / (pace + self._refit(1 / self._folds)),
        )

    def allows_rest(self, fits: list[list[Fit]]) -> bool:
        """Whether candidates that have these fits so far can still be finished."""
        each = [seconds(own) / len(own) for own in fits]
        rest = math.fsum(
            one * (self._folds - len(own)) for one, own in zip(each, fits, strict=True)
        )
        return rest * self._pace + self._refit(max(self._best_fit, *each)) <= self.clock.left()

    @property
    def _pace(self) -> float:
        """Seconds on the clock for each second of work, which is less than one with workers."""
        return min(self._wall / self._work, 1) if self._work and self._wall else 1

    def _refit(self, fit: float) -> float:
        return self._refits * fit * max(REFIT, self._folds / max(self._folds - 1, 1))
