"""The array types of the core.

A *row* holds a point in the user's own units, one column per parameter: a choice is its index
and an inactive parameter is NaN. *Coordinates* are the same columns with the numbers mapped
to the unit cube. A *position* is a result's index in the history, and a *place* is an index
into some other array, such as a ranking.
"""

from collections import defaultdict, deque
from itertools import product
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Keys: TypeAlias = NDArray[np.uint64]  # See `Space.keys`.

HUGE = 1e150  # Losses are clipped to this, so that their differences and products stay finite.


def rounded(rows: Floats) -> Floats:
    """Rows rounded to float32. Whole numbers stay exact."""
    with np.errstate(over="ignore", under="ignore"):
        return np.where(rows == np.rint(rows), rows, rows.astype(np.float32))


def matched(told: Floats, running: Floats) -> Indices:
    """For each told row, the place of the first running row that is the same point, or else -1.

    A running row is used once. Either row may lack its inactive parameters, or be rounded.
    """
    told, running = rounded(told), rounded(running)
    places, is_free = np.full(len(told), -1, dtype=np.intp), np.ones(len(running), dtype=bool)
    for (columns, answers), (others, among) in product(_by_gaps(told), _by_gaps(running)):
        answers, shared = answers[places[answers] < 0], columns & others
        wanted, offered = told[answers][:, shared], running[among][:, shared]
        is_open = is_free[among] & np.isin(offered, wanted).all(axis=1)
        waiting = defaultdict[tuple[float, ...], deque[int]](deque)
        for place, row in zip(among[is_open].tolist(), offered[is_open].tolist(), strict=True):
            waiting[tuple(row)].append(place)
        for answer, row in zip(answers, wanted.tolist(), strict=True):
            if queue := waiting[tuple(row)]:
                places[answer] = queue.popleft()
                is_free[places[answer]] = False
    return places


def _by_gaps(rows: Floats) -> list[tuple[Mask, Indices]]:
    """Each set of columns that some rows have, with the places of those rows."""
    is_given = ~np.isnan(rows)
    kinds = np.unique(is_given, axis=0) if not is_given.all() else is_given[:1]
    return [(kind, np.flatnonzero((is_given == kind).all(axis=1))) for kind in kinds]


class GrowingMatrix:
    """A matrix that grows by rows, in place where it can, so as never to be in memory twice."""

    def __init__(self, width: int) -> None:
        self.array: Floats = np.empty((0, width))

    @property
    def width(self) -> int:
        return int(self.array.shape[1])

    def put(self, start: int, rows: Floats) -> None:
        """Write from row `start` on. Whichever of the two is narrower is filled out with NaN."""
        end, width = start + len(rows), rows.shape[1]
        if width > self.width:
            padding = [(0, 0), (0, width - self.width)]
            self.array = np.pad(self.array, padding, constant_values=np.nan)
        if end > len(self.array):
            shape = end + end // 16 + 64, self.width
            try:
                self.array.resize(shape)
            except ValueError:  # A view of it is still in use.
                self.array = np.resize(self.array, shape)
        self.array[start:end, :width] = rows
        if width < self.width:
            self.array[start:end, width:] = np.nan
