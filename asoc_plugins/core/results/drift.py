"""Notice that the objective has changed, from points that are evaluated again."""

import math
import statistics
from bisect import bisect_left

import numpy as np

from asoc_plugins.core.results.history import History
from asoc_plugins.core.results.ranking import Incumbent
from asoc_plugins.core.support import Indices, Mask

PERIOD = 20  # One evaluation in this many repeats the best point, to see whether it changed.
TOLERANCE = 1e-10  # A relative difference up to this is rounding error.
# A change at least this many times the largest change at the last `LATEST` checks is a jump, and
# not slow drift.
SUDDEN = 10
LATEST = 3
CLEAR = 6  # With noise, a change is this many times the median difference at earlier checks.
NOISE_MEMORY = 20  # That median is over this many of the latest checks.
OUTPACED = 2.0  # A change this many times the gap between good losses outpaces the search.


class Drift:
    """When the objective changed, as the repeated points of a history show it.

    Results before position `horizon` may be out of date, and those before `jump` are of no use.
    A *check* is an evaluation that repeats an earlier point.
    """

    def __init__(self, history: History, *, noisy: bool) -> None:
        self._history, self._is_noisy = history, noisy
        self._differences: list[float] = []
        self.horizon = self.jump = 0
        self.is_outpaced = False  # Whether the latest change exceeded the gaps between points.
        self._incumbent = Incumbent(history)
        self._checks: list[int] = []  # Positions of the repeats.
        self._changes: list[float] = []  # By how much each differed.

    def observe(self, repeated: Mask) -> None:
        """Take in the latest results, given which of them may have been tried before."""
        history, horizon = self._history, self.horizon
        for position in (len(history) - len(repeated) + np.flatnonzero(repeated)).tolist():
            earlier = None if history.is_stopped(position) else self._earlier(position)
            if earlier is not None:
                self._note(position, self._difference(earlier, position))
        if self.horizon > horizon:
            history.outdate(self.horizon)

    def drop_unfinished(self) -> None:
        """After a rollback, remove what `observe` had added in place."""
        count = bisect_left(self._checks, len(self._history))
        del self._checks[count:], self._changes[count:]

    def changes(self) -> list[int]:
        """The positions at which a change was seen."""
        return [p for p, change in zip(self._checks, self._changes, strict=True) if change]

    def points_to_repeat(self) -> list[int]:
        """Positions of the points whose repeat would say most, in order of preference.

        After a check that found no change, it is the best point as of that check. A later best
        may have been evaluated after a change, and repeating it would then show nothing.
        """
        told = len(self._history)
        last = self._checks[-1] if self._checks else max(told - PERIOD, 0)
        is_moving = bool(self._changes and self._changes[-1])
        best = self._incumbent.among(self.horizon, told if is_moving else min(last + 1, told))
        return [p for p in (best, last, told - 1) if p is not None and self.horizon <= p < told]

    def without_checks(self, start: int, end: int) -> Indices:
        """The positions in that range, without the checks that found no change.

        The best point may be an earlier run's, and would draw the present run back to it.
        """
        if self._is_noisy:  # Then every repeat is one more sample.
            return np.arange(start, end)
        positions, first = np.arange(start, end), bisect_left(self._checks, start)
        checks = zip(self._checks[first:], self._changes[first:], strict=True)
        idle = [position - start for position, change in checks if not change and position < end]
        return np.delete(positions, idle) if idle else positions

    def _earlier(self, position: int) -> int | None:
        """Where the same point last had a result or failed, which is seldom far back."""
        keys, rows = self._history.space.keys, self._history.rows
        key, end = keys(rows[position][None]), position
        while end > self.horizon:
            start = max(end - min(4 * (position - end + PERIOD), 2**14), self.horizon)
            for found in (start + np.flatnonzero(keys(rows[start:end]) == key))[::-1].tolist():
                if not self._history.is_stopped(found):
                    return int(found)
            end = start
        return None

    def _difference(self, earlier: int, position: int) -> float:
        """The change in a repeated point's loss. A failure counts only when it comes twice."""
        history = self._history
        if math.isnan(history.losses[earlier]):
            before = self._earlier(earlier)
            if before is None or math.isnan(history.losses[before]):
                return 0.0
            if math.isnan(history.losses[position]):
                return math.inf
            earlier = before
        pair = [earlier, position]
        old, new = np.hstack([history.all_losses[pair], history.constraints[pair]]).tolist()
        gaps = [
            abs(b - a)
            for a, b in zip(old, new, strict=True)
            if not math.isclose(a, b, rel_tol=TOLERANCE)
        ]
        return self._beyond_noise(max((gap for gap in gaps if gap > 0), default=0.0))

    def _beyond_noise(self, difference: float) -> float:
        """With noise, the earlier differences say how large one must be to mean a change."""
        if not self._is_noisy:
            return difference
        earlier = self._differences[-NOISE_MEMORY:]
        self._differences = [*earlier, difference]
        is_clear = len(earlier) >= LATEST and difference > CLEAR * statistics.median(earlier)
        return difference if is_clear else 0.0

    def _note(self, position: int, change: float) -> None:
        if change:
            self.horizon = position
            is_sudden = change >= SUDDEN * max(self._changes[-LATEST:], default=0)
            self.is_outpaced = change > OUTPACED * self._usual_gap(position)
            if is_sudden and self.is_outpaced:
                self.jump = position
        self._checks.append(position)
        self._changes.append(change)

    def _usual_gap(self, position: int) -> float:
        """How far apart the better losses were anyway, before the last check."""
        end = self._checks[-1] if self._checks else position
        losses = self._history.losses[max(end - PERIOD, 0) : end]
        losses = np.sort(losses[np.isfinite(losses)]).tolist()
        return float(losses[len(losses) // 4] - losses[0]) if losses else 0.0
