"""How the evaluations of a search ended, and the branches of its space."""

import math
from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np

from asoc_plugins.core.results import Conditions, History
from asoc_plugins.core.support import Floats, Indices, Mask

FEWEST_RESULTS = 10  # A model of fewer results than this is never relied on.
FEWEST_FAILED = 3  # Fewer failures may lie past all the successes by chance.
MOST_VALUES = 8  # A number with more values has a branch for each range, not for each value.


class Branch(NamedTuple):
    """A value or a range of a parameter that switches others on."""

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
        self.conditions = Conditions(history, len(history))

    def succeeds(self, rows: Floats) -> Mask:
        """Which rows are expected to give a loss.

        A row is expected to fail if it has an option that has only failed, or a number beyond all
        that worked, on a side where several failed.
        """
        worked, failed = self.history.rows[self.has_loss], self.history.rows[~self.has_loss]
        fails = np.zeros(rows.shape, dtype=bool)
        for sign in -1, 1:
            edge = np.fmax.reduce(sign * worked, initial=-np.inf)
            fails |= (sign * rows > edge) & ((sign * failed > edge).sum(axis=0) >= FEWEST_FAILED)
        for column in self.space.choices.tolist():
            options = np.setdiff1d(failed[:, column], worked[:, column])
            fails[:, column] = np.isin(rows[:, column], options)
        return np.asarray(~fails.any(axis=1))

    @property
    def are_enough(self) -> bool:
        return bool(self.has_loss.sum() >= FEWEST_RESULTS)

    @cached_property
    def has_loss(self) -> Mask:
        """Which results have a finite loss, or were stopped with something to estimate it from."""
        history = self.history
        has_loss: Mask = np.asarray(np.isfinite(history.all_losses).all(axis=1))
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
