"""Fronts of several objectives: who dominates whom, and what a new point would add."""

import math

import moocore
import numpy as np
from scipy.special import ndtr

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


class NondominatedBoxes:
    """What lies below a reference point and no point of a front dominates, cut into boxes."""

    def __init__(self, front: Floats, reference: Floats) -> None:
        lows, highs = np.full((1, len(reference)), -np.inf), reference[None].copy()
        for point in front[np.argsort(front[:, 0])]:
            is_cut = (point < highs).all(axis=1)
            low, high = lows[is_cut], highs[is_cut]
            pieces = [(lows[~is_cut], highs[~is_cut])]
            for axis, value in enumerate(point):
                below = low[:, axis] < value
                pieces.append((low[below], high[below]))
                pieces[-1][1][:, axis] = value
                low[below, axis] = value
            lows, highs = (np.vstack(corners) for corners in zip(*pieces, strict=True))
        # For each axis, its distinct edges, and each box's lower and upper one among them.
        self._axes = [
            np.unique(edges, return_inverse=True) for edges in np.vstack([lows, highs]).T
        ]

    def log_expected_gain(self, means: Floats, deviations: Floats) -> Floats:
        """Of the volume that each point is expected to add, given a row for each objective."""
        volumes: Floats | float = 1.0
        for (edges, places), mean, deviation in zip(self._axes, means, deviations, strict=True):
            z = np.maximum((edges[:, None] - mean) / deviation, -35)
            below = deviation * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))
            low, high = np.split(below[places], 2)
            volumes = volumes * (high - low)
        return np.asarray(np.log(np.maximum(np.sum(volumes, axis=0), 1e-300)))
