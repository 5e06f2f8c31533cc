"""What the folds of a cross-validation say about the noise in its scores."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from asoc_plugins.core.stopping import LARGEST
from asoc_plugins.core.support import Floats

RIVALS = 8  # This many of the best candidates show the noise of a lead.
# Were all candidates equally good and their noise independent, this many would be expected to pass
# the test. They are far from independent, and benchmarks/luck.py shows that far fewer do.
RISK = 0.25


class Folds(NamedTuple):
    losses: Floats  # A row for each result, with NaN for a fold that was not scored.
    repeats: float = 1  # How many of the folds test each row of the data, on average.

    def are_whole(self, position: int) -> bool:
        """Whether the result has a loss on every fold, and there are several."""
        return self.losses.shape[1] > 1 and bool(np.isfinite(self.losses[position]).all())

    def standard_error(self, position: int) -> float:
        """That of the result's mean loss, or zero if its folds cannot tell."""
        return self._error(self.losses[position]) if self.are_whole(position) else 0.0

    def luck(self, first: int, best: int) -> float | None:
        """The lead over `first` that the best of so many could get with none truly better.

        Folds differ in difficulty, so the noise is that of the differences on the same folds. A
        few folds may agree by chance, so it is at least the median noise of the best candidates.
        """
        if not (self.are_whole(first) and self.are_whole(best)):
            return None
        losses = self.losses.clip(-LARGEST, LARGEST)
        whole = losses[np.isfinite(self.losses).all(axis=1)]
        leads = whole[np.argsort(whole.mean(axis=1), kind="stable")] - losses[first]
        errors = [self._error(lead) for lead in leads[leads.any(axis=1)][:RIVALS]]
        error = max(self._error(losses[best] - losses[first]), np.median(errors or [0]))
        tried = np.isfinite(self.losses).any(axis=1).sum()
        return float(-ndtri(RISK / max(tried - 1, 10)) * error)

    def _error(self, losses: Floats) -> float:
        """The standard error of a mean, with Nadeau and Bengio's correction for shared rows."""
        count = len(losses)
        overlap = 1 / max(count / self.repeats - 1, 1)  # Test rows for each training row.
        return float(losses.clip(-LARGEST, LARGEST).std(ddof=1)) * math.sqrt(1 / count + overlap)
