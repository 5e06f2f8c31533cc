"""When to drop a candidate between the folds of a cross-validation, and what it then counts as.

Folds differ in difficulty, so candidates are only ever compared on the same folds.
"""

import math

import numpy as np

from asoc_plugins.core.stopping.curves import LARGEST
from asoc_plugins.core.support import Floats, Indices, Mask

# A candidate is dropped once it is a number of standard errors behind. A smaller number saves
# more fits and loses more winners. The smaller of two such margins applies:
MARGIN = 0.5  # For the spread of the best candidate's losses over the folds.
PAIRED_MARGIN = 1.0  # For the spread of its leads over its rivals, where folds differ much.
FEWEST_RIVALS, RIVALS = 2, 8  # How many of the next best finished candidates show that spread.


class Race:
    """Decides which candidates to drop between folds, by comparing them with the best one.

    `finished` has a row of fold losses for each candidate that was scored on every fold.
    """

    def __init__(self, finished: Floats) -> None:
        finished = finished.clip(-LARGEST, LARGEST)
        ordered = finished[np.argsort(finished.mean(axis=1), kind="stable")]
        self._leaders = ordered[: 1 + RIVALS]
        self._best: Floats = ordered[0]
        self.folds = len(self._best)
        self.margin = MARGIN * self._best.std()
        if len(rivals := self._leaders[1:]) >= FEWEST_RIVALS:
            spread = np.median((rivals - self._best).std(axis=1))
            self.margin = min(self.margin, PAIRED_MARGIN * spread)

    def joined_by(self, losses: Floats) -> "Race":
        """The race with one more finished candidate."""
        return Race(np.vstack([self._leaders, losses]))

    def drops(self, running: Floats, folds: Indices) -> Mask:
        """Which candidates to drop, given a row of losses on those `folds` for each."""
        means = running.clip(-LARGEST, LARGEST).mean(axis=1)
        leader = np.fmin.reduce(means, initial=self._best[folds].mean())
        # The standard error of a mean of some folds, as an estimate of the mean of them all.
        error = self.margin * math.sqrt(1 / len(folds) - 1 / self.folds)
        return np.asarray(~(means - leader <= error))

    def lead(self, losses: Floats, folds: Indices) -> float:
        """How far a candidate is ahead of the best, on the folds that it has."""
        return float(self._best[folds].mean() - losses.clip(-LARGEST, LARGEST).mean())

    def gap(self, losses: Floats, folds: Indices) -> float:
        """How far behind the best a dropped candidate counts as being. It is always above zero."""
        gap = -self.lead(losses, folds)
        return float(np.maximum(gap, 1e-12 * abs(self._best.mean()) + 1e-300))

    def estimate(self, losses: Floats, folds: Indices) -> float:
        """The mean over all folds that a candidate counts as having, if dropped after these."""
        return float(self._best.mean()) + self.gap(losses, folds)
