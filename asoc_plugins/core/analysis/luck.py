"""What the folds of a cross-validation say about the noise in its scores."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from asoc_plugins.core.stopping import LARGEST
from asoc_plugins.core.support import Floats

FEWEST_FOLDS = 3  # Two folds agree by chance too often to tell a gain from luck.
RIVALS = 8  # The noise of a gain is also estimated from this many of the best candidates.
# A gain is clear if each candidate has a chance of `RISK` / n to reach it by luck, among n that
# are equally good. Candidates share most of their noise, so the chance that any does is far below
# `RISK`, as benchmarks/luck.py shows. A short search counts as having `FEWEST_TRIED`.
RISK, FEWEST_TRIED = 0.15, 10
ROUNDING = 1e-9  # The relative rounding error between two fits of one model.


class Folds(NamedTuple):
    losses: Floats  # A row for each result, with NaN for a fold that was not scored.
    repeats: float = 1  # How many of the folds test each row of the data, on average.

    def standard_error(self, position: int) -> float:
        """The standard error of the result's mean loss, or zero if its folds cannot tell."""
        losses = self.losses[position]
        if len(losses) < 2 or not np.isfinite(losses).all():
            return 0.0
        return self._error(float(losses.clip(-LARGEST, LARGEST).std(ddof=1)))

    def luck(self, first: int, best: int) -> float | None:
        """The lead over `first` that the best candidate could get by chance, if all were equal.

        Folds differ in difficulty, so the noise is that of the differences on the same folds. A
        few folds may agree by chance, so it is at least the median noise of the best candidates,
        and at least the resolution of the scores. None if the folds cannot tell.
        """
        is_scored = np.isfinite(self.losses)
        if self.losses.shape[1] < FEWEST_FOLDS or not is_scored[[first, best]].all():
            return None
        losses = self.losses.clip(-LARGEST, LARGEST)
        whole = losses[is_scored.all(axis=1)]
        leads = whole[np.argsort(whole.mean(axis=1), kind="stable")] - losses[first]
        rivals = leads[leads.any(axis=1)][:RIVALS].std(axis=1, ddof=1).tolist()
        own = (losses[best] - losses[first]).std(ddof=1)
        least = max(_resolution(whole), ROUNDING * np.abs(whole).max())
        noise = float(max(own, np.median(rivals or [0]), least))
        tried = int(is_scored.any(axis=1).sum())
        return float(-ndtri(RISK / max(tried - 1, FEWEST_TRIED)) * self._error(noise))

    def _error(self, deviation: float) -> float:
        """The standard error of a mean, with Nadeau and Bengio's correction for shared rows."""
        count = self.losses.shape[1]
        overlap = 1 / max(count / self.repeats - 1, 1)  # Test rows for each training row.
        return deviation * math.sqrt(1 / count + overlap)


def _resolution(losses: Floats) -> float:
    """The least difference between two candidates on a fold, such as one row's worth of accuracy.

    Few candidates may all lie far apart, so it is at most the usual spread across the folds.
    """
    steps = np.diff(np.sort(losses, axis=0), axis=0)
    least = np.where(steps > 0, steps, math.inf).min(axis=0, initial=math.inf)
    return float(min(np.median(least), np.median(losses.std(axis=1, ddof=1))))
