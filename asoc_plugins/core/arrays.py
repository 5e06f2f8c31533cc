"""The array types of the core.

A *row* holds a point in the user's own units, one column per parameter: a choice is its index
and an inactive parameter is NaN. *Coordinates* are the same columns with the numbers mapped
to the unit cube.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Keys: TypeAlias = NDArray[np.uint64]  # See `Space.keys`.


class Table:
    """A matrix that grows by rows, in place where it can, so as never to be in memory twice."""

    def __init__(self, width: int) -> None:
        self._array: Floats = np.empty((0, width))
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def view(self) -> Floats:
        return self._array[: self._size]

    def append(self, rows: Floats) -> None:
        size = self._size + len(rows)
        if size > len(self._array):
            shape = size + size // 16 + 64, self._array.shape[1]
            try:
                self._array.resize(shape)
            except ValueError:  # A view of it is still in use.
                self._array = np.resize(self._array, shape)
        self._array[self._size : size] = rows
        self._size = size
