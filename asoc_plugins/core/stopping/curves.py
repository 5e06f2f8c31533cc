"""The losses that an evaluation reports on its way."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from asoc_plugins.core.support import HUGE, Floats, Indices, Keys, Mask, matched

PER_DOUBLING = 6  # Curves are compared at checkpoints, this many for each doubling of the steps.
LARGEST = math.sqrt(HUGE) / 1e6  # Larger losses are clipped, so that sums of squares stay finite.
LATEST, LEAST, MEAN = range(3)  # The rows of `Curve.summaries`.


@dataclass(frozen=True, eq=False)
class Curve:
    """The losses that an evaluation reported, in the order reported. A step may come twice."""

    steps: Floats
    losses: Floats

    @classmethod
    def of(cls, reports: Mapping[int, float], sign: float = 1) -> "Curve":
        """The reports in order of step, since some storages keep no other order."""
        steps = np.fromiter(reports, float, len(reports))
        return cls(steps, sign * np.fromiter(reports.values(), float, len(reports))).by_step()

    def take(self, which: Indices | Mask | slice) -> "Curve":
        return Curve(self.steps[which], self.losses[which])

    @cached_property
    def is_increasing(self) -> bool:
        return bool((self.steps[1:] > self.steps[:-1]).all())

    @cached_property
    def has_repeats(self) -> bool:
        return not self.is_increasing and len(np.unique(self.steps)) < len(self.steps)

    def as_restarted(self) -> "Curve":
        """The curve in which a report replaces any earlier ones from its step on."""
        if self.is_increasing:
            return self
        least_later = np.minimum.accumulate(np.append(self.steps[1:], np.inf)[::-1])[::-1]
        return self.take(self.steps < least_later)

    def by_step(self) -> "Curve":
        """The curve in order of step, with the latest report for each."""
        if self.is_increasing:
            return self
        return self.take(len(self.steps) - 1 - np.unique(self.steps[::-1], return_index=True)[1])

    def by_count(self, stride: float = 1) -> "Curve":
        """The curve with its reports `stride` steps apart, whatever their own steps were."""
        if self._counted.get("stride") != stride:
            steps = stride * np.arange(1.0, len(self.steps) + 1) - 1
            self._counted.update(stride=stride, curve=Curve(steps, self.losses))
        return cast(Curve, self._counted["curve"])

    @cached_property
    def _counted(self) -> dict[str, object]:
        """The latest result of `by_count`, whose summaries are then computed only once."""
        return {}

    @property
    def checkpoint(self) -> int:
        """The last checkpoint that the curve has passed. Its steps must be increasing."""
        return int(PER_DOUBLING * math.log2(max(self.steps[-1], 0) + 1))

    @cached_property
    def summaries(self) -> Floats:
        """Rows for the latest, the least and the mean loss so far, with a column per checkpoint.

        One more column has them at the last step. They are NaN before the first finite loss.
        """
        finite, count = np.isfinite(self.losses), self.checkpoint + 2
        if not finite.any():
            return np.full((3, count), np.nan)
        steps, losses = self.steps[finite], self.losses[finite].clip(-LARGEST, LARGEST)
        rows = losses, np.minimum.accumulate(losses), losses.cumsum() / (1 + np.arange(len(steps)))
        at = 2 ** (np.arange(count) / PER_DOUBLING) - 1
        before = max(steps[0] + 1, 1) / 2 ** (1 / PER_DOUBLING) - 1
        return np.where(at > before, [np.interp(at, steps, row) for row in rows], np.nan)


class Reports:
    """The evaluations that are still reporting. `running` has each row and curve, by its key."""

    def __init__(self) -> None:
        self.running: dict[int, tuple[Floats, Curve]] = {}

    def add(self, row: Floats, key: int, step: int, loss: float) -> Curve:
        """Note a report, and return the curve that ends with it."""
        old = self.running[key][1] if key in self.running else Curve.of({})
        curve = Curve(np.append(old.steps, step), np.append(old.losses, loss))
        self.running = self.running | {key: (row, curve)}
        return curve

    def discard(self, key: int) -> None:
        self.running = {other: entry for other, entry in self.running.items() if other != key}

    def release(self, rows: Floats, keys: Keys) -> dict[int, Curve]:
        """The curves of these told rows, by their place."""
        running = dict(self.running)
        curves = {i: running.pop(key)[1] for i, key in enumerate(keys.tolist()) if key in running}
        if running and (left := [place for place in range(len(rows)) if place not in curves]):
            order, reported = list(running), np.array([row for row, _ in running.values()])
            for place, found in zip(left, matched(rows[left], reported).tolist(), strict=True):
                if found >= 0:
                    curves[place] = running.pop(order[found])[1]
        self.running = running
        return curves
