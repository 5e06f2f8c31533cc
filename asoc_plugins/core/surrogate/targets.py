"""Turn losses of any size into targets that a Gaussian process can fit."""

import numpy as np

from asoc_plugins.core.support import Floats

MAX_GAP = 1.5  # The widest gap between neighbouring targets, so a penalty cannot dwarf the rest.
TYPICAL = 0.6  # The quantile of the gaps to the best loss that counts as the typical gap.
# The typical gap is at most this many times that of the best eighth, in case most are penalties.
PENALTY_RATIO = 100


def warp(losses: Floats) -> Floats:
    """log(loss - best + typical gap), from zero up. What is not finite is level with the worst."""
    finite = np.flatnonzero(np.isfinite(losses))
    if not finite.size:
        return np.zeros(len(losses))
    order = finite[np.argsort(losses[finite])]
    gaps = losses[order] / 4 - losses[order[0]] / 4  # Quarters, so that sums cannot overflow.
    positive = gaps[gaps > 0]
    logs = np.zeros(len(order))
    if positive.size:
        usual = positive[int(len(positive) * TYPICAL)]
        small = positive[len(positive) // 8]
        typical = usual if usual / PENALTY_RATIO <= small else small * PENALTY_RATIO
        logs[1:] = np.cumsum(np.minimum(np.diff(np.log(gaps + typical)), MAX_GAP))
    targets = np.full(len(losses), logs[-1] or 1.0)
    targets[order] = logs
    return targets
