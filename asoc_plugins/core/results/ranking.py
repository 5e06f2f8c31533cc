"""Rank results. Only this file decides how failures, early stops and violations compare."""

import math
from typing import NamedTuple

import moocore
import numpy as np

from asoc_plugins.core.results.history import History
from asoc_plugins.core.stopping import Guides
from asoc_plugins.core.support import HUGE, Floats, Indices, Mask

CHUNK = 2**16  # Results that are ranked at once in the search for the best: this bounds memory.


class Ranking(NamedTuple):
    """Positions in the history, best first, each with a loss that compares with the others."""

    order: Indices
    scores: Floats  # NaN for a failure. With several objectives, the number of its front.

    def take(self, places: Indices) -> "Ranking":
        return Ranking(self.order[places], self.scores[places])

    def led_by(self, place: int) -> "Ranking":
        return self.take(np.r_[place, :place, place + 1 : len(self.order)]) if place else self


def rank(history: History, among: Indices) -> Ranking:
    """Order observations: feasible ones, the others by their violation, and then failures.

    Feasible ones go by loss, with ties in the order of `among`. With several objectives they go
    by Pareto front, and within a front by crowding distance, which keeps a pool spread out.

    One that was stopped early stands at the loss that its curve was heading for. One
    that has no loss but did report a violation stands by that violation, and is no failure.
    """
    scores = history.losses[among]
    unfinished = np.isnan(scores)
    ties: Floats | Mask = unfinished
    if history.objectives > 1:
        scores, ties = _by_front(history, among, unfinished)
    elif history.curves and unfinished.any():
        scores[unfinished] = _project(history, among[unfinished])
    if history.constraints.size:
        if (unscored := unscored_violations(history, among)).any():
            scores[unscored] = scores[np.isfinite(scores)].max(initial=0)
        order = np.lexsort((ties, scores, history.violations(among), np.isnan(scores)))
    else:
        order = np.lexsort((ties, scores))
    return Ranking(among[order], scores[order])


def unscored_violations(history: History, among: Indices) -> Mask:
    """Which of them broke a constraint by a known amount, and ended without any loss."""
    violations = history.violations(among)
    unscored = np.isnan(history.losses[among]) & (violations > 0) & (violations < np.inf)
    if history.curves:
        unscored[unscored] = [position not in history.curves for position in among[unscored]]
    return np.asarray(unscored)


def _by_front(history: History, among: Indices, failed: Mask) -> tuple[Floats, Floats]:
    scores, crowding = np.where(failed, np.nan, len(among)), np.zeros(len(among))
    feasible = ~failed & history.is_feasible(among)
    if feasible.any():
        losses = history.all_losses[among[feasible]]
        ranks = moocore.pareto_rank(_finite_ranks(losses))
        scores[feasible] = fronts = np.asarray(ranks - ranks.min(), dtype=np.intp)
        crowding[feasible] = -_crowding_distance(losses, fronts)
    return scores, crowding


def pareto_front(history: History, start: int) -> Indices:
    """The feasible observations from `start` on that no other dominates, by their losses."""
    among = np.arange(start, len(history))
    among = among[~np.isnan(history.losses[start:]) & history.is_feasible(among)]
    if among.size:
        among = among[is_nondominated(history.all_losses[among])]
    return among[np.lexsort(history.all_losses[among].T[::-1])]


def rank_correlation(values: Floats) -> float:
    """Spearman's, between two or more values and their positions."""
    count = len(values)
    misplaced = 1.0 * (np.argsort(values) - np.arange(count))
    return float(1 - 6 * (misplaced @ misplaced) / (count * (count**2 - 1)))


class Incumbent:
    """Finds the best result in a range of positions. As the range grows, it ranks only the new."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._best: Indices = np.empty(0, dtype=np.intp)
        self._end = 0

    def among(self, start: int, end: int) -> int | None:
        """The position of the best result in this range, or None if all have failed."""
        if end < self._end or (self._best < start).any():
            self._best, self._end = self._best[:0], start
        for first in range(max(self._end, start), end, CHUNK):
            last = min(first + CHUNK, end)
            new = first + np.flatnonzero(~np.isnan(self._history.losses[first:last]))
            order, _ = rank(self._history, np.concatenate([self._best, new]))
            self._best, self._end = order[:1], last
        return int(self._best[0]) if self._best.size else None


def _project(history: History, unfinished: Indices) -> Floats:
    """The final losses that unfinished observations would probably have reached."""
    curves, projected = history.curves, np.full(len(unfinished), np.nan)
    has_loss = [p in curves and math.isfinite(curves[p].losses[-1]) for p in unfinished.tolist()]
    stopped = unfinished[has_loss].tolist()
    if not stopped:
        return projected
    finals = history.losses[np.isfinite(history.losses)]
    if guides := history.guides() or (None if finals.size else _longest_as_guides(history)):
        shown = [curves[position] for position in stopped]
        projected[has_loss] = guides.final_losses(shown, lambda i: history.reported(stopped[i])[1])
    else:  # No finished result reported anything, so nothing compares with the curves.
        projected[has_loss] = finals.max()
    return projected


def _longest_as_guides(history: History) -> Guides | None:
    """Until something has finished, the curves with the most reports stand in for the guides."""
    usable = {p: curve for p, curve in history.curves.items() if math.isfinite(curve.losses[-1])}
    most = max(len(curve.steps) for curve in usable.values())
    longest = [p for p, curve in usable.items() if len(curve.steps) == most]
    ends = np.array([usable[position].losses[-1] for position in longest])
    return Guides.of(ends, lambda place: history.reported(longest[place]))


def rank_for_models(history: History, among: Indices) -> Ranking:
    """`rank`, but with results from outside the bounds behind the others.

    A loss of minus infinity is left out: it says nothing of the points around it.
    """
    order, scores = rank(history, among)
    space, rows = history.space, history.rows[order]
    outside = (rows < space.low) | (rows > space.high)
    if not outside.any() and np.isfinite(scores).all():
        return Ranking(order, scores)
    places = np.lexsort((outside.any(axis=1), ~np.isfinite(scores)))
    return Ranking(order, scores).take(places[scores[places] != -np.inf])


def has_converged(history: History, pool: Ranking, tolerance: float, slack: float = 0) -> bool:
    """Whether all are feasible, with losses equal to a relative `tolerance` or to `slack`."""
    best, worst = float(pool.scores[0]) / 2, float(pool.scores[-1]) / 2
    is_level = abs(worst - best) <= max(tolerance * abs(best), slack / 2)
    return is_level and bool(history.is_feasible(pool.order).all())


def _finite_ranks(losses: Floats) -> Floats:
    """Finite numbers in the same order, since moocore takes the infinities for its own markers."""
    if (np.abs(losses) < HUGE).all():
        return losses
    return 1.0 * np.transpose([np.unique(column, return_inverse=True)[1] for column in losses.T])


def is_nondominated(losses: Floats) -> Mask:
    """Equal points do not dominate each other."""
    return np.asarray(moocore.is_nondominated(_finite_ranks(losses), keep_weakly=True))


def _crowding_distance(losses: Floats, fronts: Indices) -> Floats:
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
