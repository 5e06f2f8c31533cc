"""Track the cost of an `ASOC`'s running evaluations, for a `tell` that gives no cost."""

import math
import time

import numpy as np

from asoc_plugins.core.support import Floats, matched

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
        places, costs = matched(rows, self._running[:, :STARTED]), np.full(len(rows), math.nan)
        found = self._running[places[places >= 0]]
        seconds = time.monotonic() - found[:, STARTED]
        costs[places >= 0] = np.where(np.isnan(found[:, COST]), seconds, found[:, COST])
        return costs

    def end(self, rows: Floats) -> None:
        places = matched(rows, self._running[:, :STARTED])
        self._running = np.delete(self._running, places[places >= 0], axis=0)

    def _add(self, rows: Floats, started: float, cost: float) -> None:
        new = np.hstack([rows, np.full((len(rows), 2), [started, cost])])
        self._running = np.vstack([self._running, new])
