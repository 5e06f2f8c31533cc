"""The one order of observations. It alone weighs failures, early stops, constraints and fronts."""

from typing import NamedTuple

import numpy as np

from asoc_plugins.core.results.history import Curve, History
from asoc_plugins.core.results.pareto import (
    HUGE,
    crowding_distance,
    is_nondominated,
    nondominated_ranks,
)
from asoc_plugins.core.support import Floats, Indices, Mask

REFERENCES = 32  # Full curves that a stopped one is compared with: detail against cost.
CHUNK = 2**16  # Results that are ranked at once in the search for the best: this bounds memory.


class Ranking(NamedTuple):
    """Positions in the history, best first, each with a loss that compares with the others."""

    order: Indices
    scores: Floats  # NaN for a failure. With several objectives, the number of its front.

    def take(self, places: Indices) -> "Ranking":
        return Ranking(self.order[places], self.scores[places])


def rank(history: History, among: Indices) -> Ranking:
    """Order observations: feasible ones, the others by their violation, and then failures.

    Feasible ones go by loss, with ties in the order of `among`. With several objectives they go
    by Pareto front, and within a front by crowding distance, which keeps a pool spread out.

    One that was stopped early stands at the loss that its curve was heading for, but behind
    the median of the finished ones: whatever stopped it judged it not worth finishing. One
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
        scores[feasible] = fronts = nondominated_ranks(losses)
        crowding[feasible] = -crowding_distance(losses, fronts)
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
    """The best observation in a range of positions, found afresh only if the range moves back."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._best: Indices = np.empty(0, dtype=np.intp)
        self._end = 0

    def among(self, start: int, end: int) -> int | None:
        """Its position, unless all have failed."""
        if end < self._end or (self._best < start).any():
            self._best, self._end = self._best[:0], start
        for first in range(max(self._end, start), end, CHUNK):
            last = min(first + CHUNK, end)
            order, _ = rank(self._history, np.concatenate([self._best, np.arange(first, last)]))
            self._best, self._end = order[~np.isnan(self._history.losses[order])][:1], last
        return int(self._best[0]) if self._best.size else None


def _project(history: History, unfinished: Indices) -> Floats:
    """The final losses that unfinished observations would probably have reached."""
    curves = [history.curves.get(index) for index in unfinished.tolist()]
    ends = [(c.steps[-1], c.losses[-1]) if c else (np.nan, np.nan) for c in curves]
    steps, shown = np.array(ends).T
    stopped = np.isfinite(shown)
    projected = np.full(len(unfinished), np.nan)
    if not stopped.any():
        return projected
    references, finals = _references(history)
    if not references:  # No finished observation reported anything, so nothing compares.
        projected[stopped] = history.losses[np.isfinite(history.losses)].max()
        return projected
    shown, finals = np.clip(shown, -HUGE, HUGE), np.clip(finals, -HUGE, HUGE)
    stops = np.unique(steps[stopped])
    passed = np.sort([np.interp(stops, *_usable(curve)) for curve in references], axis=0)
    for step, at_step in zip(stops, passed.T, strict=True):
        here = stopped & (steps == step)
        projected[here] = _match_quantiles(shown[here], at_step, finals)
    if np.isfinite(history.losses).any():
        np.maximum(projected, finals[(len(finals) - 1) // 2], out=projected)
    return projected


def _references(history: History) -> tuple[list[Curve], Floats]:
    """Finished curves spread evenly over the ranks, and their final losses in rising order.

    Until something has finished, the curves that got furthest stand in.
    """
    curves, finals = history.curves, history.losses
    if not np.isfinite(finals).any():
        ends = {i: (c.steps[-1], c.losses[-1]) for i, c in curves.items()}
        furthest = max(step for step, loss in ends.values() if np.isfinite(loss))
        finals = np.full(len(history), np.nan)
        for index, (step, loss) in ends.items():
            finals[index] = loss if step == furthest else np.nan
    indices = np.fromiter(curves, np.intp)
    indices = indices[np.isfinite(finals[indices])]
    indices = indices[np.argsort(finals[indices], kind="stable")]
    if len(indices) > REFERENCES:
        indices = indices[np.linspace(0, len(indices) - 1, REFERENCES).round().astype(np.intp)]
    usable = [i for i in indices.tolist() if np.isfinite(curves[i].losses).any()]
    return [curves[i] for i in usable], finals[usable]


def _usable(curve: Curve) -> Curve:
    finite = np.isfinite(curve.losses)
    return Curve(curve.steps[finite], np.clip(curve.losses[finite], -HUGE, HUGE))


def _match_quantiles(shown: Floats, at_step: Floats, finals: Floats) -> Floats:
    """Map losses at a step to final ones, rank for rank, and linearly beyond the ends."""
    spreads = np.ptp(finals), np.ptp(at_step)
    slope = spreads[0] / max(spreads[1], spreads[0] / HUGE) if min(spreads) > 0 else 1.0
    projected: Floats = np.interp(shown, at_step, finals)
    projected += slope * (shown - np.clip(shown, at_step[0], at_step[-1]))
    return projected
