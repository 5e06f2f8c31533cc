"""How the evaluations of a search ended, and in which parts of the space."""

import math
from collections import Counter
from collections.abc import Collection
from functools import cached_property
from itertools import takewhile

import numpy as np

from asoc_plugins.core.analysis.regions import Condition, Region, find_regions
from asoc_plugins.core.results import Conditions, History
from asoc_plugins.core.support import Floats, Indices, Mask

FEWEST_RESULTS = 10  # A model of fewer results than this is never relied on.
# An outage is at least this many failures in a row, which are less likely than this by chance.
SHORTEST_OUTAGE, BY_CHANCE = 6, 0.05
MOST_VALUES = 8  # A number with more values has a branch for each range, not for each value.


class Outcomes:
    """Which results finished, failed or were stopped, and the regions in which they did.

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

    @cached_property
    def failing(self) -> list[Region]:
        if not self.outage:
            return self._regions_of_all_failures
        others = np.delete(np.arange(len(self.history)), self.outage)
        return find_regions(self.space, self.history.rows[others], self.is_failed[others])

    @cached_property
    def outage(self) -> range:
        """The longest run of failures, if neither chance nor any failing region explains it.

        Its cause may be a full disk or a lost server, so it is no evidence against its settings.
        """
        ends = np.flatnonzero(np.diff(np.r_[False, self.is_failed, False])).reshape(-1, 2)
        run = max((range(*pair) for pair in ends.tolist()), key=len, default=range(0))
        others = np.delete(self.is_failed, run)
        rate = (others.sum() + 1) / (len(others) + 2)
        is_explained = np.zeros(len(run), dtype=bool)
        for region in self._regions_of_all_failures:
            inside = region.holds(self.history.rows)
            # A region whose results mostly succeeded at other times does not explain the run.
            at_other_times = others[np.delete(inside, run)]
            if np.count_nonzero(~at_other_times) <= np.count_nonzero(at_other_times) + 1:
                is_explained |= inside[run.start : run.stop]
        unexplained = np.count_nonzero(~is_explained)
        is_unlikely = len(run) >= SHORTEST_OUTAGE and len(others) * rate**unexplained < BY_CHANCE
        return run if is_unlikely and len(others) else range(0)

    @cached_property
    def _regions_of_all_failures(self) -> list[Region]:
        return find_regions(self.space, self.history.rows, self.is_failed)

    @cached_property
    def infinite(self) -> list[Region]:
        """The regions whose losses are infinite."""
        return find_regions(self.space, self.history.rows, self.is_infinite)

    @cached_property
    def always_stopped(self) -> list[Region]:
        rows, is_stopped = self.history.rows[~self.is_failed], self.is_stopped[~self.is_failed]
        return find_regions(self.space, rows, is_stopped, is_exact=True)

    @cached_property
    def unfinished_options(self) -> list[Region]:
        """The options that were tried and never finished, where another of their choice has.

        A search avoids such an option, so its results may be too few to show it at fault.
        """
        regions = []
        for column in self.space.choices.tolist():
            entries = self.history.rows[:, column]
            tried, finished = (np.unique(x[x >= 0]) for x in (entries, entries[self.is_finished]))
            options = np.setdiff1d(tried, finished).tolist() if finished.size else []
            regions += [Region((Condition(column, option, option),)) for option in options]
        return regions

    def succeeds(self, rows: Floats) -> Mask:
        """Which rows lie outside all the regions that give no usable loss."""
        succeeds = np.ones(len(rows), dtype=bool)
        for region in self._without_loss:
            succeeds &= ~region.holds(rows)
        return succeeds

    @cached_property
    def _without_loss(self) -> list[Region]:
        """The regions that give no usable loss.

        A region that contains the best result is left out, even if most evaluations in it fail.
        """
        rows = self.history.rows[self.has_loss]
        unfinished = [*self.always_stopped, *self.unfinished_options]
        losses = np.where(self.is_finished, self.history.losses, math.inf)[self.has_loss]
        best = rows[np.argsort(losses, kind="stable")[:1]]
        return [
            *(r for r in self.failing + self.infinite if not r.holds(best).any()),
            *(r for r in unfinished if not r.holds(rows).any()),
        ]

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

    def commonest_error(self, region: Region) -> str | None:
        """The commonest reason for failure in the region, outside the regions listed before it."""
        inside = region.holds(rows := self.history.rows)
        for other in takewhile(region.__ne__, self.failing):
            inside &= ~other.holds(rows)
        errors = Counter(
            filter(None, map(self.history.errors.get, np.flatnonzero(inside).tolist()))
        )
        return errors.most_common(1)[0][0] if errors else None

    @cached_property
    def branches(self) -> list[Region]:
        """A region for each value, or range, of the parameters on which others depend."""
        cuts: dict[int, set[float]] = {}
        for column in self.conditions.order.tolist():
            for parent, threshold in self.conditions.tests(column):
                cuts.setdefault(parent, set()).add(threshold)
        return [region for item in cuts.items() for region in self._parts(*item)]

    def _parts(self, column: int, thresholds: set[float]) -> list[Region]:
        values = np.unique(self.history.rows[:, column])
        values = values[~np.isnan(values)]
        is_listed = self.space.is_choice[column] or len(values) <= MOST_VALUES
        ends = np.arange(len(values)) if is_listed else values.searchsorted(sorted(thresholds))
        parts = [part for part in np.split(values, ends) if part.size]
        return [Region((Condition(column, part[0], part[-1]),)) for part in parts]
