"""The points that were proposed and have no result yet."""

import numpy as np

from asoc_plugins.core.results.history import History
from asoc_plugins.core.support import Floats, Indices, Keys, Mask, rounded

# A pending point counts as lost once it has waited this many times the longest wait for a result:
# patience with slow evaluations against going back to ones that crash.
OVERDUE = 2


def _answered(asked: Keys, told: Keys) -> Mask:
    """Which of `asked` have a partner in `told`, where equal keys pair off oldest first."""
    order, told = np.argsort(asked, kind="stable"), np.sort(told)
    keys = asked[order]
    place = np.arange(len(keys)) - keys.searchsorted(keys)
    answered = np.empty(len(keys), dtype=bool)
    answered[order] = place < told.searchsorted(keys, "right") - told.searchsorted(keys)
    return answered


class Pending:
    """`rows`, their `keys` and the `numbers` of their evaluations, oldest first."""

    def __init__(self, history: History) -> None:
        self._history, self._space = history, history.space
        self.longest_wait = 0  # The most asks that have come between a point and its result.
        self.clear()

    def __len__(self) -> int:
        return len(self.keys)

    def clear(self) -> None:
        self.rows: Floats = np.empty((0, len(self._space)))
        self.keys: Keys = np.empty(0, dtype=np.uint64)
        self.numbers: Indices = np.empty(0, dtype=np.intp)

    def expected(self) -> Floats:
        """The rows whose results are probably still to come."""
        return self.rows[~self._is_lost()]

    def lost(self) -> tuple[Floats, Indices]:
        """The other rows, which have probably crashed because of where they lie, and their ages.

        There are none if all were lost at one time and results have come since, as when a job
        is killed and resumed. That is taken for an accident.
        """
        is_lost = self._is_lost()
        if not is_lost.any():
            return self.rows[:0], self.numbers[:0]
        numbers = self.numbers[is_lost]
        is_at_once = np.ptp(numbers) <= max(len(numbers) - 1, self.longest_wait)
        told_before = numbers.max() + 1 - np.count_nonzero(self.numbers <= numbers.max())
        has_gone_on = len(self._history) > told_before
        is_lost &= not (is_at_once and has_gone_on)
        return self.rows[is_lost], self._waits()[is_lost] + 1

    def note_wait(self, asks: int) -> None:
        self.longest_wait = max(self.longest_wait, asks)

    def _is_lost(self) -> Mask:
        return self._waits() > OVERDUE * self.longest_wait

    def _waits(self) -> Indices:
        """How many points have been asked for since each."""
        return len(self._history) + len(self) - 1 - self.numbers

    def add(self, rows: Floats, numbers: Indices | None = None) -> None:
        if numbers is None:
            numbers = np.arange(len(rows)) + (len(self._history) + len(self))
        self.rows, self.keys, self.numbers = (
            np.concatenate([self.rows, rows]),
            np.concatenate([self.keys, self._space.keys(rows)]),
            np.concatenate([self.numbers, numbers]),
        )

    def release(self, rows: Floats, keys: Keys) -> None:
        """For each told row, drop the pending point that it answers, if there is one."""
        if not len(self):
            return
        numbers, latest = self.numbers, len(self._history) - len(rows) + len(self) - 1
        self._release(rows, keys)
        if len(self) < len(numbers):  # The first number that differs is the oldest one answered.
            oldest = np.append(numbers[: len(self)] != self.numbers, True).argmax()
            self.note_wait(latest - int(numbers[oldest]))

    def _release(self, rows: Floats, keys: Keys) -> None:
        if self.keys[: len(keys)].tobytes() == keys.tobytes():  # Told in the order asked.
            self._keep(slice(len(keys), None))
            return
        unmatched = rows[~_answered(keys, self.keys)]
        self._keep(~_answered(self.keys, keys))
        # A point may come back without its inactive parameters, or rounded to float32.
        missing = np.isnan(unmatched)
        kinds = self._space.keys(np.where(missing, np.nan, 0))
        for kind, first in zip(*np.unique(kinds, return_index=True), strict=True):
            if len(self) and not missing[first].all():
                asked = self._space.keys(rounded(np.where(missing[first], np.nan, self.rows)))
                self._keep(~_answered(asked, self._space.keys(rounded(unmatched[kinds == kind]))))

    def _keep(self, which: Mask | slice) -> None:
        self.rows, self.keys, self.numbers = (
            self.rows[which],
            self.keys[which],
            self.numbers[which],
        )
