"""The points that were proposed and have no result yet."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from asoc_plugins.core.results.history import History, paired
from asoc_plugins.core.support import Floats, Indices, Keys, Mask, rounded

# A pending point counts as lost once it has waited this many times the longest wait for a result.
# A smaller factor would repeat slow evaluations, and a larger one would wait longer for crashes.
OVERDUE = 2
# With this many pending points for each told one, `release` marks rows as removed, since a copy of
# the table would cost more.
MANY = 64


@dataclass(frozen=True, eq=False)
class _Table:
    """Pending points. Removing one of many would copy them all, so it is crossed out."""

    rows: Floats
    keys: Keys
    numbers: Indices
    crossed_out: dict[int, None] = field(default_factory=dict)  # Released places, oldest first.

    def take(self, which: Mask | slice) -> "_Table":
        return _Table(self.rows[which], self.keys[which], self.numbers[which])

    def find(self, key: np.uint64) -> int | None:
        """The oldest place with that key that is not crossed out."""
        order, ordered = self._by_key
        places = order[ordered.searchsorted(key) : ordered.searchsorted(key, "right")]
        return next((place for place in places.tolist() if place not in self.crossed_out), None)

    @cached_property
    def _by_key(self) -> tuple[Indices, Keys]:
        order = np.argsort(self.keys, kind="stable")
        return order, self.keys[order]


class Pending:
    """`rows`, their `keys` and the `numbers` of their evaluations, oldest first."""

    def __init__(self, history: History) -> None:
        self._history, self._space = history, history.space
        self.longest_wait = 0  # The most asks that have come between a point and its result.
        self.clear()

    def __len__(self) -> int:
        return len(self._table.keys) - self._crossed

    def clear(self) -> None:
        rows = np.empty((0, len(self._space)))
        self._table = _Table(rows, np.empty(0, dtype=np.uint64), np.empty(0, dtype=np.intp))
        self._crossed = 0  # How many entries of `crossed_out` count. A rollback lowers it.

    @property
    def rows(self) -> Floats:
        return self._compacted().rows

    @property
    def keys(self) -> Keys:
        return self._compacted().keys

    @property
    def numbers(self) -> Indices:
        return self._compacted().numbers

    def expected(self) -> Floats:
        """The rows whose results are probably still to come."""
        return self.rows[~self._is_lost()]

    def lost(self) -> tuple[Floats, Indices]:
        """The pending rows that are no longer expected to get a result, and their ages.

        Their evaluations have probably crashed because of their parameters' values. But if all
        were lost at one time and results have come since, as when a job is killed and resumed, the
        values are not blamed and no rows are returned.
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
        old = self._compacted()
        self._table = _Table(
            np.concatenate([old.rows, rows]),
            np.concatenate([old.keys, self._space.keys(rows)]),
            np.concatenate([old.numbers, numbers]),
        )

    def release(self, rows: Floats, keys: Keys) -> None:
        """For each told row, drop the pending point that it answers, if there is one."""
        if not len(self):
            return
        latest = len(self._history) - len(rows) + len(self) - 1
        if len(self) > MANY * len(keys):
            places = [self._cross_out(key) for key in keys]
            for place in (place for place in places if place is not None):
                self.note_wait(latest - int(self._table.numbers[place]))
            is_left = np.array([place is None for place in places], dtype=bool)
            if not is_left.any():
                return
            rows, keys = rows[is_left], keys[is_left]
        numbers = self.numbers
        self._release(rows, keys)
        if len(self) < len(numbers):  # The first number that differs is the oldest one answered.
            oldest = np.append(numbers[: len(self)] != self.numbers, True).argmax()
            self.note_wait(latest - int(numbers[oldest]))

    def _release(self, rows: Floats, keys: Keys) -> None:
        if self.keys[: len(keys)].tobytes() == keys.tobytes():  # Told in the order asked.
            self._keep(slice(len(keys), None))
            return
        unmatched = rows[~paired(keys, self.keys)]
        self._keep(~paired(self.keys, keys))
        # A point may come back without its inactive parameters, or rounded to float32.
        # This does the work of `matched` by keys, so that a batch runs no Python for each point.
        missing = np.isnan(unmatched)
        kinds = self._space.keys(np.where(missing, np.nan, 0))
        for kind, first in zip(*np.unique(kinds, return_index=True), strict=True):
            if len(self) and not missing[first].all():
                asked = self._space.keys(rounded(np.where(missing[first], np.nan, self.rows)))
                self._keep(~paired(asked, self._space.keys(rounded(unmatched[kinds == kind]))))

    def _keep(self, which: Mask | slice) -> None:
        self._table = self._compacted().take(which)

    def _cross_out(self, key: np.uint64) -> int | None:
        table = self._table
        while len(table.crossed_out) > self._crossed:
            table.crossed_out.popitem()
        if (place := table.find(key)) is not None:
            table.crossed_out[place] = None
            self._crossed += 1
        return place

    def _compacted(self) -> _Table:
        if self._crossed:
            is_kept = np.ones(len(self._table.keys), dtype=bool)
            is_kept[list(self._table.crossed_out)[: self._crossed]] = False
            vars(self).update(_table=self._table.take(is_kept), _crossed=0)  # Both, or neither.
        return self._table
