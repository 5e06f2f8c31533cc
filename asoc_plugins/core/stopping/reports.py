"""The curves of evaluations that are still running."""

import numpy as np

from asoc_plugins.core.stopping.curves import Curve
from asoc_plugins.core.support import Floats, Keys, rounded


class Reports:
    """`running` has each one's row and curve, by the row's key."""

    def __init__(self) -> None:
        self.running: dict[int, tuple[Floats, Curve]] = {}

    def add(self, row: Floats, key: int, step: int, loss: float) -> Curve:
        """Note a report, and return the curve that ends with it."""
        known = self.running.get(key)
        curve = known[1].extended(step, loss) if known else Curve.of({step: loss})
        self.running = self.running | {key: (row, curve)}
        return curve

    def discard(self, key: int) -> None:
        self.running = {other: entry for other, entry in self.running.items() if other != key}

    def release(self, rows: Floats, keys: Keys) -> dict[int, Curve]:
        """The curves of these told rows, by their place."""
        running, curves = dict(self.running), {}
        for place, key in enumerate(keys.tolist()):
            if not running:
                break
            if key not in running:  # The point may lack its inactive parameters, or be rounded.
                told, reported = rounded(rows[place]), np.array([r for r, _ in running.values()])
                agrees = (rounded(reported) == told) | np.isnan(reported) | np.isnan(told)
                if not agrees.all(axis=1).any():
                    continue
                key = list(running)[agrees.all(axis=1).argmax()]
            curves[place] = running.pop(key)[1]
        self.running = running
        return curves
