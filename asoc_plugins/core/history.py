"""Everything that was told, and the points still being evaluated."""

from collections.abc import Mapping
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from asoc_plugins.core.arrays import Floats, Mask
from asoc_plugins.core.space import Space

FLOAT32_ERROR = 1e-7


class Curve(NamedTuple):
    """The losses that an evaluation reported on its way, by increasing step."""

    steps: Floats
    losses: Floats

    @classmethod
    def of(cls, reports: Mapping[int, float]) -> "Curve":
        steps, losses = np.array(sorted(reports.items()), dtype=float).T
        return cls(steps, losses)


class History:
    """Observations in the order told.

    A NaN loss is a failure, unless the observation has a curve: then it was stopped early.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.curves: dict[int, Curve] = {}
        self.tried: set[bytes] = set()
        # What was missing from evaluations that ended before they had all their parameters.
        self.gaps: dict[bytes, Mask] = {}
        self._size = 0
        self._rows = np.empty((0, len(space)))
        self._coordinates = np.empty((0, len(space)))
        self._losses = np.empty(0)

    def __len__(self) -> int:
        return self._size

    @property
    def rows(self) -> Floats:
        return self._rows[: self._size]

    @property
    def coordinates(self) -> Floats:
        return self._coordinates[: self._size]

    @property
    def losses(self) -> Floats:
        return self._losses[: self._size]

    def extend(self, rows: Floats, losses: Floats, curves: Mapping[int, Curve]) -> None:
        """Add observations. `curves` is keyed by position in `rows`."""
        start, stop = self._size, self._size + len(rows)
        if stop > len(self._losses):
            self._rows = np.resize(self._rows, (2 * stop, len(self.space)))
            self._coordinates = np.resize(self._coordinates, self._rows.shape)
            self._losses = np.resize(self._losses, 2 * stop)
        self._rows[start:stop] = rows
        self._coordinates[start:stop] = self.space.encode(rows)
        self._losses[start:stop] = losses
        self._size = stop
        self.curves.update({start + index: curve for index, curve in curves.items()})
        self.tried.update(self.space.keys(rows))
        for gap in np.isnan(rows[np.isnan(losses)]):
            # Only with a continuous value: to shun a step or an option would shun a whole slice.
            if gap.any() and not self.space.step[~gap].all():
                self.gaps[gap.tobytes()] = gap


class Running:
    """Points that were proposed and have no result yet, oldest first."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._rows: dict[bytes, list[Floats]] = {}
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def __contains__(self, key: bytes) -> bool:
        return key in self._rows

    def rows(self, latest: int | None = None) -> Floats:
        newest_first = chain.from_iterable(map(reversed, reversed(self._rows.values())))
        rows = list(islice(newest_first, latest))[::-1]
        return np.array(rows).reshape(len(rows), len(self._space))

    def add(self, rows: Floats) -> None:
        for key, row in zip(self._space.keys(rows), rows, strict=True):
            self._rows.setdefault(key, []).append(row)
        self._size += len(rows)

    def clear(self) -> None:
        self._rows.clear()
        self._size = 0

    def release(self, rows: Floats) -> None:
        """For each told row, drop the running point that it answers, if there is one."""
        for key, row in zip(self._space.keys(rows), rows, strict=True):
            match = key if key in self._rows else self._resembling(row)
            if match is not None:
                self._rows[match].pop()
                self._size -= 1
                if not self._rows[match]:
                    del self._rows[match]

    def _resembling(self, row: Floats) -> bytes | None:
        """A point may come back without its inactive parameters, or rounded to float32."""
        if not self._rows or np.isnan(row).all():
            return None
        running = np.array([rows[0] for rows in self._rows.values()])
        slack = np.where(row % 1 == 0, 0, FLOAT32_ERROR)
        differs = np.abs(running / 2 - row / 2) > slack * np.abs(row / 2)
        matches = np.flatnonzero(~differs.any(axis=1))
        return list(self._rows)[matches[0]] if matches.size else None
