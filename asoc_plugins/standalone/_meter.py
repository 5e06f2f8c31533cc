"""What the running evaluations of an `ASOC` have cost, where the user does not say."""

import math
import time

import numpy as np

from asoc_plugins.core.support import Floats, rounded


class Meter:
    """A cost is the last one reported, or else the seconds since `start`. Neither is saved."""

    def __init__(self) -> None:
        self._running: list[tuple[Floats, float, float]] = []  # A row, its start and its cost.

    def __bool__(self) -> bool:
        return bool(self._running)

    def start(self, rows: Floats) -> None:
        self._running += [(rounded(row), time.monotonic(), math.nan) for row in rows]

    def note(self, row: Floats, cost: float) -> None:
        self.end(row[None])
        self._running.append((rounded(row), math.nan, cost))

    def read(self, row: Floats) -> float:
        """NaN if nothing is known of that row."""
        if (place := self._find(row)) is None:
            return math.nan
        _, started, cost = self._running[place]
        return time.monotonic() - started if math.isnan(cost) else cost

    def end(self, rows: Floats) -> None:
        for row in rows if self else ():
            if (place := self._find(row)) is not None:
                del self._running[place]

    def _find(self, row: Floats) -> int | None:
        """A point may come back without its inactive parameters, or rounded to float32."""
        row, is_missing = rounded(row), np.isnan(row)
        places = (
            i for i, (own, _, _) in enumerate(self._running) if ((own == row) | is_missing).all()
        )
        return next(places, None)
