"""Find a booster's rounds by the user's scorer, on the mean over the folds.

A fit of many rounds holds every shorter fit. So each fold gets a plain fit, which is scored at a
few numbers of rounds: a *window* of the *rungs* on a ladder. If the best mean lies at an end of
the window, the window moves that way, and the folds so far are fitted again.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from asoc_plugins.core.stopping import Race
from asoc_plugins.core.support import Floats
from asoc_plugins.sklearn._scores import Fit, fold_losses, folds_of

STEP = 1.4  # From one rung to the next. A smaller step costs more predictions.
BELOW = 3  # The first window has the rung of the expected rounds, one above, and so many below.
REACH = 3  # The window moves by so many rungs.
SPREAD = 1  # From the third on, folds are scored at so many rungs on each side of the best.
AHEAD = 3  # Moving the window is expected to gain at most this many times what its end rung did.
SLIGHT = 0.15  # A gain below this share of the race's margin of error is not worth a move.
# A booster's rounds times its learning rate say how far it has come. `USUAL` is expected of the
# first candidate. Below `EARLY` it has hardly begun, so its scores say little about later ones.
USUAL, EARLY = 10.0, 3.0


def rungs_up_to(most: int, own: int) -> list[int]:
    """The estimator's `own` rounds times the powers of `STEP`, and the `most`."""
    lowest, highest = (math.ceil(math.log(end / own, STEP)) for end in (1, most))
    return sorted({round(own * STEP**power) for power in range(lowest, highest)} | {most})


def first_window(rungs: list[int], expected: float) -> list[int]:
    place = int(np.abs(np.log(np.divide(rungs, expected))).argmin())
    return rungs[max(place - BELOW, 0) : place + 2]


class Ladder:
    """One candidate's fits at each rung, and its best rung after each number of folds.

    The folds are numbered by their *turn*. Fits may come in any order, but count only in turn, so
    the result does not depend on the number of workers. A model without rounds has one rung, zero.
    """

    def __init__(
        self,
        rungs: list[int],
        window: list[int],
        turns: int,
        metric: str | None,
        early: float = 0,
        race: Race | None = None,
    ) -> None:
        """Below `early` rounds, any gain moves the window up.

        Otherwise it moves only if the candidate might then beat the best one in the `race`.
        """
        self._rungs, self._window = rungs, window
        self._metric, self._early, self._race = metric, early, race
        self._fits = defaultdict[int, dict[int, Fit]](dict)  # By rung and turn.
        self.turns = turns  # A fit that is killed makes its turn the last.
        self.covered = 0  # How many of the first turns have a fit at every rung of the window.
        self.best: list[int] = []  # The best rung after one turn, after two, and so on.

    @property
    def top(self) -> int:
        """The rounds to which the next fold is fitted."""
        return self._window[-1]

    def has_fit(self, turn: int) -> bool:
        return any(turn in own for own in self._fits.values())

    def lacking(self, turn: int) -> list[int]:
        return [rung for rung in self._window if turn not in self._fits[rung]]

    def fits_at(self, rung: int, most: int | None = None) -> list[Fit]:
        """The fits at that rung, from the first turn up to the first that has none."""
        fits, own = list[Fit](), self._fits[rung]
        while len(fits) in own and len(fits) != (most or self.turns):
            fits.append(own[len(fits)])
        return fits

    def rungs_below(self, rung: int, count: int) -> list[int]:
        """Those that have fits for the first `count` turns, from the highest down."""
        lower = sorted((each for each in self._fits if each < rung), reverse=True)
        return [each for each in lower if len(self.fits_at(each)) >= count]

    def best_so_far(self) -> int:
        """The best of the rungs that have the most folds, for a candidate that cannot go on."""
        depths = {rung: len(self.fits_at(rung)) for rung in sorted(self._fits)}
        count = max(depths.values())
        return self._best_of([rung for rung in depths if depths[rung] == count], count)

    def end_at(self, rungs: list[int]) -> None:
        """The clock has ended the first fit, which reached only these rungs."""
        self._rungs = [rung for rung in self._rungs if rung < rungs[-1]] + rungs[-1:]
        self._window = rungs

    def use_first(self, turns: int) -> None:
        self.turns, self.covered = min(self.turns, turns), min(self.covered, turns)
        del self.best[turns:]

    def lower(self) -> bool:
        """Give up the top rung, for lack of time. Returns whether it could."""
        if len(self._window) == 1:
            return False
        *self._window, top = self._window
        self._rungs = [rung for rung in self._rungs if rung < top]
        self._settle()
        return True

    def add(self, turn: int, fits: Mapping[int, Fit]) -> None:
        """Record one fold's fits, by rung."""
        if not self.has_fit(turn) and any(fit.is_killed for fit in fits.values()):
            self.turns = min(self.turns, turn + 1)
        for rung, fit in fits.items():
            self._fits[rung].setdefault(turn, fit)
        self._settle()

    def _settle(self) -> None:
        """Note the best rung for each further turn that is covered, or move the window."""
        while True:
            while self.covered < self.turns and not self.lacking(self.covered):
                self.covered += 1
            if (count := len(self.best) + 1) > self.covered:
                return
            best = self._best_of(self._window, count)
            if moved := self._moved(best, count):
                self._window, self.covered = moved, 0
            else:
                self.best.append(best)
                self._window = self._around(best, count)

    def _losses(self, rung: int, count: int) -> Floats:
        """NaN for a fit that failed, whatever its `error_score`."""
        fits = self.fits_at(rung, count)
        return np.where([bool(fit.error) for fit in fits], np.nan, fold_losses(fits, self._metric))

    def _failures(self, rung: int, count: int) -> int:
        return int(np.count_nonzero(~np.isfinite(self._losses(rung, count))))

    def _best_of(self, rungs: Sequence[int], count: int) -> int:
        """The fewest failures win, and then the least loss. Of equal rungs, the middle does."""
        if len(rungs) == 1:
            return rungs[0]
        losses = (self._losses(rung, count) for rung in rungs)
        keys = [(-np.isfinite(each).sum(), each[np.isfinite(each)].sum()) for each in losses]
        equal = [rung for rung, key in zip(rungs, keys, strict=True) if key == min(keys)]
        return equal[len(equal) // 2]

    def _around(self, best: int, count: int) -> list[int]:
        """The window for the next turn: the rungs near the `best` that have failed as seldom."""
        if len(self._window) == 1:
            return self._window
        spread = SPREAD if count > 1 else len(self._window)  # One fold does not decide.
        place, failures = self._window.index(best), self._failures(best, count)
        near = self._window[max(place - spread, 0) : place + spread + 1]
        return [rung for rung in near if self._failures(rung, count) == failures]

    def _moved(self, best: int, count: int) -> list[int] | None:
        """The next window, if the best rung is at an end and those beyond are worth a look."""
        window, race = self._window, self._race
        if len(window) == 1 or best not in (window[0], window[-1]):
            return None
        if is_up := best == window[-1]:
            further, inner = [rung for rung in self._rungs if rung > best][:REACH], window[-2]
        else:
            further, inner = [rung for rung in self._rungs if rung < best][-REACH:], window[1]
        losses = self._losses(best, count)
        gain = (self._losses(inner, count) - losses).mean()
        if not (further and 0 < gain < math.inf):
            return None
        if race is not None and not (is_up and best < self._early):
            lead = race.lead(losses, folds_of(self.fits_at(best, count)))
            if gain < SLIGHT * race.margin or lead + AHEAD * gain <= 0:
                return None
        return sorted([inner, best, *further])
