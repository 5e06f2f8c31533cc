"""When to drop a candidate between the folds of a cross-validation, and what it then counts as.

Folds differ in difficulty, so candidates are only ever compared on the same folds.
"""

import math

import numpy as np

from asoc_plugins.core.stopping.curves import LARGEST
from asoc_plugins.core.support import Floats, Mask

# A candidate is dropped once it is this many standard errors behind: saved fits against lost
# winners. The first is for the spread of the best one's losses over the folds. That overstates the
# noise where folds differ much, so the second is for the spread of its leads over its rivals.
MARGIN, PAIRED_MARGIN = 0.5, 1.0
FEWEST_RIVALS, RIVALS = 2, 8  # The best other finished candidates, which show that spread.


class Race:
    """`finished` has the losses of the candidates that were scored on every fold, a row each."""

    def __init__(self, finished: Floats) -> None:
        finished = finished.clip(-LARGEST, LARGEST)
        ordered = finished[np.argsort(finished.mean(axis=1), kind="stable")]
        self._best: Floats = ordered[0]
        self.folds = len(self._best)
        self._margin = MARGIN * self._best.std()
        if len(rivals := ordered[1 : 1 + RIVALS]) >= FEWEST_RIVALS:
            spread = np.median((rivals - self._best).std(axis=1))
            self._margin = min(self._margin, PAIRED_MARGIN * spread)

    def drops(self, running: Floats) -> Mask:
        """Which candidates to drop, given a row for each with its losses on the first folds."""
        scored = running.shape[1]
        means = running.clip(-LARGEST, LARGEST).mean(axis=1)
        leader = np.fmin.reduce(means, initial=self._best[:scored].mean())
        # The standard error of a mean of some folds, as an estimate of the mean of them all.
        error = self._margin * math.sqrt(1 / scored - 1 / self.folds)
        return np.asarray(~(means - leader <= error))

    def estimate(self, losses: Floats) -> float:
        """The mean over all folds for one that was dropped. It is always behind the best's."""
        gap = (losses.clip(-LARGEST, LARGEST) - self._best[: len(losses)]).mean()
        best = self._best.mean()
        return float(np.maximum(best + gap, best + 1e-12 * abs(best) + 1e-300))
