"""How the evaluations of a search ended, and in which parts of the space."""

import math
from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from asoc_plugins.core.results import Conditions, History
from asoc_plugins.core.support import Floats, Indices, Mask

FEWEST_RESULTS = 10  # A model of fewer results than this is never relied on.
NEIGHBOURS = 3  # A point is taken to end as most of so many nearest results did.
MOST_VALUES = 8  # A number with more values has a branch for each range, not for each value.


class Branch(NamedTuple):
    """A parameter on which others depend lies from `low` to `high`."""

    column: int
    low: float
    high: float

    def holds(self, rows: Floats) -> Mask:
        return np.asarray((self.low <= rows[:, self.column]) & (rows[:, self.column] <= self.high))


class Outcomes:
    """Which results finished, failed or were stopped.

    `stopped` has the positions of the results that were stopped early and have no curve. Where
    such a result has a loss, that is an estimate.
    """

    def __init__(self, history: History, stopped: Collection[int]) -> None:
        self.history, self.space = history, history.space
        self.is_stopped: Mask = np.zeros(len(history), dtype=bool)
        self.is_stopped[[*stopped, *filter(history.is_stopped, history.curves)]] = True
        self.is_failed: Mask = np.isnan(history.losses) & ~self.is_stopped
        self.is_finished: Mask = ~self.is_failed & ~self.is_stopped
        self.is_infinite: Mask = np.asarray(np.isinf(history.all_losses).any(axis=1))
        self.conditions = Conditions(history, len(history))

    def succeeds(self, rows: Floats) -> Mask:
        """Which rows are likely to give a usable loss, judging by the nearest results.

        An option that has been tried and has never given one is not, however seldom it was tried.
        """
        has_loss, told = self.has_loss, self.history.rows
        if has_loss.all() or not has_loss.any() or not len(rows):
            return np.ones(len(rows), dtype=bool)
        count = min(NEIGHBOURS, len(told))
        _, nearest = self._tree.query(self._places(rows), list(range(1, count + 1)))
        succeeds: Mask = has_loss[nearest].mean(axis=1) >= 0.5
        for column in self.space.choices.tolist():
            succeeds &= ~np.isin(
                rows[:, column], np.setdiff1d(told[:, column], told[has_loss, column])
            )
        return succeeds

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._places(self.history.rows))

    def _places(self, rows: Floats) -> Floats:
        """Coordinates, each weighted by how far it tells the usable results from the others."""
        return np.asarray(np.nan_to_num(self.space.encode(rows), nan=-1) * self._weights)

    @cached_property
    def _weights(self) -> Floats:
        places = np.nan_to_num(self.space.encode(self.history.rows), nan=-1)
        gaps = np.abs(places[self.has_loss].mean(axis=0) - places[~self.has_loss].mean(axis=0))
        return np.asarray(gaps / (places.var(axis=0) + 1e-12))

    @property
    def are_enough(self) -> bool:
        return bool(self.has_loss.sum() >= FEWEST_RESULTS)

    @cached_property
    def has_loss(self) -> Mask:
        """Which results have a finite loss, or were stopped with something to estimate it from."""
        history = self.history
        has_loss: Mask = ~np.isnan(history.losses) & ~self.is_infinite
        if history.curves and history.guides():
            for position, curve in history.curves.items():
                has_loss[position] |= self.is_stopped[position] and math.isfinite(curve.losses[-1])
        return has_loss

    def estimates(self, positions: Indices) -> Floats:
        """Where the curves of these stopped results were heading, or NaN if nothing tells."""
        history, guides = self.history, self.history.guides()
        if guides is None:
            return np.full(len(positions), np.nan)
        curves = [history.curves[position] for position in positions.tolist()]
        return guides.unbiased_losses(curves, lambda i: history.reported(positions[i])[1])

    @cached_property
    def branches(self) -> list[Branch]:
        """One for each value, or range, of the parameters on which others depend."""
        cuts: dict[int, set[float]] = {}
        for column in self.conditions.order.tolist():
            for parent, threshold in self.conditions.tests(column):
                cuts.setdefault(parent, set()).add(threshold)
        return [branch for item in cuts.items() for branch in self._parts(*item)]

    def _parts(self, column: int, thresholds: set[float]) -> list[Branch]:
        values = np.unique(self.history.rows[:, column])
        values = values[~np.isnan(values)]
        is_listed = self.space.is_choice[column] or len(values) <= MOST_VALUES
        ends = np.arange(len(values)) if is_listed else values.searchsorted(sorted(thresholds))
        parts = [part for part in np.split(values, ends) if part.size]
        return [Branch(column, part[0], part[-1]) for part in parts]
