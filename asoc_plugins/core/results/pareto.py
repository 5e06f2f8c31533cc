"""Fronts of several objectives: which point dominates which, and how crowded each is."""

import moocore
import numpy as np

from asoc_plugins.core.support import HUGE, Floats, Indices, Mask


def _finite_ranks(losses: Floats) -> Floats:
    """Finite numbers in the same order, since moocore takes the infinities for its own markers."""
    if (np.abs(losses) < HUGE).all():
        return losses
    return 1.0 * np.transpose([np.unique(column, return_inverse=True)[1] for column in losses.T])


def is_nondominated(losses: Floats) -> Mask:
    """Equal points do not dominate each other."""
    return np.asarray(moocore.is_nondominated(_finite_ranks(losses), keep_weakly=True))


def nondominated_ranks(losses: Floats) -> Indices:
    """0 for the points that none dominates, 1 for those that only these do, and so on."""
    ranks = moocore.pareto_rank(_finite_ranks(losses))
    return np.asarray(ranks - ranks.min(), dtype=np.intp)


def crowding_distance(losses: Floats, fronts: Indices) -> Floats:
    """The crowding distance of NSGA-II: the gap that each point would leave in its front."""
    total = np.zeros(len(losses))
    for column in losses.clip(-HUGE, HUGE).T:
        order = np.lexsort((column, fronts))
        values, front = column[order], fronts[order]
        firsts = np.flatnonzero(np.diff(front, prepend=-1))
        lasts = np.r_[firsts[1:], len(order)] - 1
        gaps = np.roll(values, -1) - np.roll(values, 1)
        gaps[firsts] = gaps[lasts] = 0
        gaps /= np.maximum(values[lasts] - values[firsts], 1 / HUGE)[front]
        gaps[firsts] = np.inf
        total[order] += gaps
    return total
