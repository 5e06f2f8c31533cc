"""What the running evaluations of an `ASOC` have cost, where the user does not say."""

import math
import time
from collections import defaultdict, deque

import numpy as np

from asoc_plugins.core.support import Floats, Indices, rounded

STARTED, COST = -2, -1  # The columns that follow an evaluation's row.


class Meter:
    """A cost is the last one reported, or else the seconds since `start`. Neither is saved."""

    def __init__(self, width: int) -> None:
        self._running: Floats = np.empty((0, width + 2))

    def __bool__(self) -> bool:
        return bool(len(self._running))

    def start(self, rows: Floats) -> None:
        self._add(rows, time.monotonic(), math.nan)

    def note(self, row: Floats, cost: float) -> None:
        self.end(row[None])
        self._add(row[None], math.nan, cost)

    def read(self, rows: Floats) -> Floats:
        """The cost of each row, or NaN if nothing is known of it."""
        places, costs = self._places(rows), np.full(len(rows), math.nan)
        found = self._running[places[places >= 0]]
        seconds = time.monotonic() - found[:, STARTED]
        costs[places >= 0] = np.where(np.isnan(found[:, COST]), seconds, found[:, COST])
        return costs

    def end(self, rows: Floats) -> None:
        places = self._places(rows)
        self._running = np.delete(self._running, places[places >= 0], axis=0)

    def _add(self, rows: Floats, started: float, cost: float) -> None:
        new = np.hstack([rounded(rows), np.full((len(rows), 2), [started, cost])])
        self._running = np.vstack([self._running, new])

    def _places(self, rows: Floats) -> Indices:
        """For each row, the place of the oldest evaluation of it that is left, or else -1.

        A point may come back without its inactive parameters, or rounded to float32.
        """
        rows, places = rounded(rows), np.full(len(rows), -1, dtype=np.intp)
        is_free, is_given = np.ones(len(self._running), dtype=bool), ~np.isnan(rows)
        for columns in np.unique(is_given, axis=0) if self else ():
            alike = np.flatnonzero((is_given == columns).all(axis=1))
            told, running = rows[alike][:, columns], self._running[:, :STARTED][:, columns]
            waiting = defaultdict[tuple[float, ...], deque[int]](deque)
            for place in np.flatnonzero(is_free & np.isin(running, told).all(axis=1)).tolist():
                waiting[tuple(running[place].tolist())].append(place)
            for index, row in zip(alike, told.tolist(), strict=True):
                if queue := waiting[tuple(row)]:
                    places[index] = queue.popleft()
                    is_free[places[index]] = False
        return places
