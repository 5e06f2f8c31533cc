"""The points that were proposed and have no result yet."""

import numpy as np

from asoc_plugins.core.results.history import History
from asoc_plugins.core.support import Floats, Indices, Keys, Mask

# A pending point is overdue once more than GRACE + OVERDUE * (recent pending points) later results
# have come in.
OVERDUE, GRACE = 4, 16


def _answered(asked: Keys, told: Keys) -> Mask:
    """Which of `asked` have a partner in `told`, where equal keys pair off oldest first."""
    order, told = np.argsort(asked, kind="stable"), np.sort(told)
    keys = asked[order]
    place = np.arange(len(keys)) - keys.searchsorted(keys)
    answered = np.empty(len(keys), dtype=bool)
    answered[order] = place < told.searchsorted(keys, "right") - told.searchsorted(keys)
    return answered


def _rounded(rows: Floats) -> Floats:
    """Rows rounded to float32, but for their whole numbers."""
    with np.errstate(over="ignore", under="ignore"):
        return np.where(rows == np.rint(rows), rows, rows.astype(np.float32))


class Pending:
    """`rows`, their `keys` and the `numbers` of their evaluations, oldest first."""

    def __init__(self, history: History) -> None:
        self._history, self._space = history, history.space
        self.clear()

    def __len__(self) -> int:
        return len(self.keys)

    def clear(self) -> None:
        self.rows: Floats = np.empty((0, len(self._space)))
        self.keys: Keys = np.empty(0, dtype=np.uint64)
        self.numbers: Indices = np.empty(0, dtype=np.intp)

    def expected(self) -> Floats:
        """The rows, but for those so long overdue that they were probably abandoned."""
        overtaken = len(self._history) - self.numbers
        return self.rows[overtaken <= GRACE + OVERDUE * np.count_nonzero(overtaken <= GRACE)]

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
                asked = self._space.keys(_rounded(np.where(missing[first], np.nan, self.rows)))
                self._keep(~_answered(asked, self._space.keys(_rounded(unmatched[kinds == kind]))))

    def _keep(self, which: Mask | slice) -> None:
        self.rows, self.keys, self.numbers = (
            self.rows[which],
            self.keys[which],
            self.numbers[which],
        )
