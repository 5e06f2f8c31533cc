"""The losses that an evaluation reports on its way."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asoc_plugins.core.support import HUGE, Floats

PER_DOUBLING = 6  # Curves are compared at checkpoints, this many for each doubling of the steps.
LARGEST = math.sqrt(HUGE) / 1e6  # Larger losses are clipped, so that sums of squares stay finite.


@dataclass(frozen=True, eq=False)
class Curve:
    """The losses that an evaluation reported, by increasing step."""

    steps: Floats
    losses: Floats

    @classmethod
    def of(cls, reports: Mapping[int, float], sign: float = 1) -> "Curve":
        steps = np.fromiter(reports, float, len(reports))
        losses, order = np.fromiter(reports.values(), float, len(reports)), steps.argsort()
        return cls(steps[order], sign * losses[order])

    def extended(self, step: int, loss: float) -> "Curve":
        """With one more report. It replaces any from that step on, as of a restarted job."""
        kept = self.steps.searchsorted(step)
        return Curve(np.append(self.steps[:kept], step), np.append(self.losses[:kept], loss))

    @property
    def checkpoint(self) -> int:
        """The last one that it has passed."""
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
