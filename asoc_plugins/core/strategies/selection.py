"""Which results a strategy's models learn from, and whether a pool of them has converged."""

import numpy as np

from asoc_plugins.core.results import History, Ranking, rank
from asoc_plugins.core.support import Indices


def rank_for_models(history: History, among: Indices) -> Ranking:
    """`rank`, but with results from outside the bounds behind the others.

    A loss of minus infinity is left out: it says nothing of the points around it.
    """
    order, scores = rank(history, among)
    space, rows = history.space, history.rows[order]
    outside = (rows < space.low) | (rows > space.high)
    if not outside.any() and np.isfinite(scores).all():
        return Ranking(order, scores)
    places = np.argsort(outside.any(axis=1) + 2 * ~np.isfinite(scores), kind="stable")
    return Ranking(order, scores).take(places[scores[places] != -np.inf])


def has_converged(history: History, pool: Ranking, tolerance: float, slack: float = 0) -> bool:
    """Whether all are feasible, with losses equal to a relative `tolerance` or to `slack`."""
    best, worst = float(pool.scores[0]) / 2, float(pool.scores[-1]) / 2
    is_level = abs(worst - best) <= max(tolerance * abs(best), slack / 2)
    return is_level and bool(history.is_feasible(pool.order).all())
