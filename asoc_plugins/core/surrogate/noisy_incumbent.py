"""The best point of a noisy history, by what its neighbours and repeats say of each point."""

import math

import numpy as np

from asoc_plugins.core.results import History, rank
from asoc_plugins.core.support import Floats, Indices
from asoc_plugins.core.surrogate.kernel import Metric
from asoc_plugins.core.surrogate.local_model import NOISY_WINDOW, Sample, Screen

STEPS = 25  # Steps that fit the metric from its prior.
REFITS = 4  # Fits of the metric each time that the history doubles: freshness against time.
SUITORS = 32  # How many of the luckiest points, and of the latest, may become the centre.
MAX_SAMPLE = 20_000  # Results looked at, half the luckiest and half the latest.


class Estimate:
    """A surrogate of its own, so that it depends on the history alone and steers nothing."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._fitted: tuple[tuple[int, int], int, Metric] | None = None
        self._latest: tuple[tuple[int, int], tuple[int, float] | None] | None = None

    def best(self, start: int) -> tuple[int, float] | None:
        """Among the feasible results from `start` on, a position and the loss expected there."""
        span = start, len(self._history)
        if self._latest is None or self._latest[0] != span:
            self._latest = span, self._choose(*span)
        return self._latest[1]

    def _choose(self, start: int, end: int) -> tuple[int, float] | None:
        usable = self._usable(start, end)
        if len(usable) < 2:
            return None
        span = math.ceil(2 ** (int(REFITS * math.log2(end - start)) / REFITS))
        settled = min(start + span, end)
        if settled < end and len(self._usable(start, settled)) < 2:
            settled = end
        centre, metric = self._fit(start, settled)
        order = np.r_[centre, usable[usable != centre]]
        sample = self._sample(order)
        screen = Screen(self._history.space, metric, sample, np.empty(0))
        screen.fit(sample.coordinates[:0], fit_mean=True)
        mean, deviation = screen.predict(sample.coordinates[screen.kept])
        place = int((mean + deviation).argmin())
        levels = np.sort(screen.targets), np.sort(sample.values[screen.kept]) / 2
        return int(order[screen.kept[place]]), 2 * float(np.interp(mean[place], *levels))

    def _usable(self, start: int, end: int) -> Indices:
        """The feasible results with a finite loss, luckiest first."""
        order, _ = rank(self._history, np.arange(start, end))
        order = order[np.isfinite(self._history.losses[order]) & self._history.is_feasible(order)]
        is_lucky = np.arange(len(order)) < MAX_SAMPLE // 2
        return np.asarray(order[is_lucky | (order >= end - MAX_SAMPLE // 2)])

    def _sample(self, order: Indices) -> Sample:
        coordinates = self._history.coordinates(order, margin=1)
        return Sample(coordinates, self._history.losses[order], np.zeros_like(order))

    def _fit(self, start: int, end: int) -> tuple[int, Metric]:
        if self._fitted is None or self._fitted[0] != (start, end):
            space, usable = self._history.space, self._usable(start, end)
            centre = usable[self._densest_good(usable)]
            metric = Metric(space, timed=False, noisy=True)
            sample = self._sample(np.r_[centre, usable[usable != centre]])
            screen = Screen(space, metric, sample, np.empty(0))
            screen.follow_window()
            screen.learn(STEPS)
            self._fitted = (start, end), int(centre), metric
        return self._fitted[1:]

    def _densest_good(self, usable: Indices) -> int:
        """The place of the point whose nearest neighbours have the least median loss."""
        if len(usable) <= NOISY_WINDOW:
            return 0
        coordinates, losses, _ = self._sample(usable)
        points: Floats = np.nan_to_num(coordinates, nan=0.5)
        suitors = np.union1d(np.arange(SUITORS), np.argsort(usable)[-SUITORS:])
        count, medians = 2 * math.isqrt(len(usable)), []
        for place in suitors:
            squares = ((points - points[place]) ** 2).sum(axis=1)
            medians.append(np.median(losses[np.argpartition(squares, count)[:count]] / 2))
        return int(suitors[np.argmin(medians)])
