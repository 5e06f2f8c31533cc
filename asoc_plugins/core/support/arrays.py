"""The array types of the core.

A *row* holds a point in the user's own units, one column per parameter: a choice is its index
and an inactive parameter is NaN. *Coordinates* are the same columns with the numbers mapped
to the unit cube. A *position* is a result's index in the history, and a *place* is an index
into some other array, such as a ranking.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Keys: TypeAlias = NDArray[np.uint64]  # See `Space.keys`.

HUGE = 1e150  # Losses are clipped to this, so that their differences and products stay finite.


def rounded(rows: Floats) -> Floats:
    """Rows rounded to float32, but for their whole numbers."""
    with np.errstate(over="ignore", under="ignore"):
        return np.where(rows == np.rint(rows), rows, rows.astype(np.float32))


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
            self.array = np.pad(
                self.array, [(0, 0), (0, width - self.width)], constant_values=np.nan
            )
        if end > len(self.array):
            shape = end + end // 16 + 64, self.width
            try:
                self.array.resize(shape)
            except ValueError:  # A view of it is still in use.
                self.array = np.resize(self.array, shape)
        self.array[start:end, :width] = rows
        if width < self.width:
            self.array[start:end, width:] = np.nan
