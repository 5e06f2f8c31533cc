"""Turn losses of any size, and failures, into values that a Gaussian process can fit."""

import numpy as np

from asoc_plugins.core.support import Floats, Mask

MAX_GAP = 1.5  # The widest gap between neighbouring targets, so a penalty cannot dwarf the rest.
PENALTY_RATIO = 100  # The typical gap is at most this many times that of the best eighth.
FAILURE_REACH = 1.5  # A failure gets the worst target within this many times its distance.
# The quantile of the gaps that counts as typical, if the differences between the good results are
# to be magnified, and if not.
MAGNIFYING, TYPICAL = 0.3, 0.6
NEIGHBOURS = 2  # Nearest neighbours that must have failed too before a close failure is believed.


def warp(losses: Floats, *, magnify: bool) -> Floats:
    """log(loss - best + typical gap), from zero up. What is not finite is level with the worst."""
    finite = np.flatnonzero(np.isfinite(losses))
    if not finite.size:
        return np.zeros(len(losses))
    order = finite[np.argsort(losses[finite])]
    gaps = losses[order] / 4 - losses[order[0]] / 4  # Quarters, so that sums cannot overflow.
    positive = gaps[gaps > 0]
    logs = np.zeros(len(order))
    if positive.size:
        usual = positive[int(len(positive) * (MAGNIFYING if magnify else TYPICAL))]
        small = positive[len(positive) // 8]
        typical = usual if usual / PENALTY_RATIO <= small else small * PENALTY_RATIO
        logs[1:] = np.cumsum(np.minimum(np.diff(np.log(gaps + typical)), MAX_GAP))
    targets = np.full(len(losses), logs[-1] or 1.0)
    targets[order] = logs
    return targets


def impute_failures(targets: Floats, failed: Mask, squares: Floats) -> Floats:
    """Give each failure a target, or NaN to leave it out. `squares` are squared distances.

    A failure is as bad as the worst success about as far from the best point, which is the
    first. The worst of all would put a steep wall beside an optimum at a failing region's edge.
    A lone failure among the successes nearest the best is taken for an accident: believing it
    would keep the search from the place where it is converging.
    """
    if failed.all():
        return targets
    from_best = squares[0]
    successes = np.flatnonzero(~failed)[np.argsort(from_best[~failed])]
    worst_so_far = np.maximum.accumulate(targets[successes])
    stand_in = np.searchsorted(from_best[successes], FAILURE_REACH**2 * from_best[failed])
    placed = worst_so_far[np.minimum(stand_in, len(successes) - 1)]
    placed[placed == 0] = targets.max()  # The successes are level, and a failure is worse.
    neighbours = np.argsort(squares[failed], axis=1)[:, : 1 + NEIGHBOURS]
    is_far = from_best[failed] > np.median(from_best[successes])
    targets = targets.copy()
    targets[failed] = np.where(is_far | failed[neighbours].all(axis=1), placed, np.nan)
    return targets
