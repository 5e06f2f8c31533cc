"""The results of a search, and which of them are best: by told loss, or under noise by a model."""

import math
from collections.abc import Callable

import numpy as np

from asoc_plugins.core.results import (
    Drift,
    History,
    Incumbent,
    Results,
    pareto_front,
    rank,
    repeats,
)
from asoc_plugins.core.space import Space
from asoc_plugins.core.strategies import Options
from asoc_plugins.core.support import Floats, Indices, Keys, arithmetic
from asoc_plugins.core.surrogate import NOISY_WINDOW, Kernel, Sample, fit


class Standings:
    """A history, and its best results in the light of any noise or drift."""

    def __init__(self, space: Space, options: Options) -> None:
        self.history, self.options = History(space), options
        self.drift = Drift(self.history, noisy=options.noisy)
        self._incumbent = Incumbent(self.history)
        self._noisy_incumbent = _NoisyIncumbent(self.history)

    def extend(self, rows: Floats, keys: Keys, results: Results) -> None:
        repeated = self.history.tried.has(keys) | repeats(keys) if self.options.drifting else None
        self.history.extend(rows, keys, results)
        if repeated is not None:
            self.drift.observe(repeated)

    def restricted_to(self, accepts: Callable[[Floats], bool]) -> "Standings":
        """The same results, in which those that fail a test count as failures."""
        space, rows = self.history.space, self.history.rows
        results = self.history.results()
        is_accepted = np.array([accepts(row) for row in rows], dtype=bool)
        results = results._replace(losses=np.where(is_accepted[:, None], results.losses, np.nan))
        restricted = Standings(space, self.options)
        if len(rows):
            restricted.extend(rows, space.keys(rows), results)
        return restricted

    def least(self) -> int | None:
        """The position of the best result since the last drift, by told loss even under noise."""
        return self._incumbent.among(self.drift.horizon, len(self.history))

    def best(self) -> tuple[int, float] | None:
        """The position and loss of the best observation that is up to date, if any succeeded."""
        start, end = self.drift.horizon, len(self.history)
        if self.options.noisy and self.options.drifting:  # Noise can hide a drift.
            start = max(start, end - NOISY_WINDOW)
        position = self._incumbent.among(start, end)
        if position is None:
            return None
        loss = float(self.history.losses[position])
        if self.options.noisy and loss > -np.inf:
            with arithmetic():
                return self._noisy_incumbent.best(start) or (position, loss)
        return position, loss

    def front(self) -> Indices:
        return pareto_front(self.history, self.drift.horizon)

    def since_best(self) -> int:
        """How many results have come since the last new best, or the last to join the front."""
        if self.history.objectives > 1:
            front = self.front()
            _, firsts = np.unique(self.history.all_losses[front], axis=0, return_index=True)
            last = int(front[firsts].max(initial=-1))
        else:
            position = self.least()
            last = -1 if position is None else position
        return len(self.history) - last - 1


STEPS = 25  # Gradient steps that fit the kernel from its prior.
REFITS = 4  # The kernel is fitted this many times while the history doubles.
CENTRES = 32  # How many of the lowest results, and of the latest, may become the model's centre.
MAX_SAMPLE = 20_000  # Results looked at, half of them the lowest and half the latest.


class _NoisyIncumbent:
    """Finds the best of noisy results, with a model of its own that changes no proposal."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._fitted: tuple[tuple[int, int], int, Kernel] | None = None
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
        # The kernel is fitted to the history as it was at the latest of a few fixed sizes.
        span = math.ceil(2 ** (int(REFITS * math.log2(end - start)) / REFITS))
        fitted_end = min(start + span, end)
        if fitted_end < end and len(self._usable(start, fitted_end)) < 2:
            fitted_end = end
        centre, kernel = self._fit_kernel(start, fitted_end)
        order = np.r_[centre, usable[usable != centre]]
        model = fit(self._history.space, self._sample(order), kernel)
        mean, deviation = model.predict(model.window.coordinates)
        place = int((mean + deviation).argmin())
        return int(order[model.window.used[place]]), model.window.to_value(mean[place])

    def _usable(self, start: int, end: int) -> Indices:
        """The feasible results with a finite loss, lowest first."""
        order, _ = rank(self._history, np.arange(start, end))
        order = order[np.isfinite(self._history.losses[order]) & self._history.is_feasible(order)]
        is_low = np.arange(len(order)) < MAX_SAMPLE // 2
        return np.asarray(order[is_low | (order >= end - MAX_SAMPLE // 2)])

    def _sample(self, order: Indices) -> Sample:
        history = self._history
        return Sample(history.coordinates(order, margin=1), history.losses[order], 0 * order)

    def _fit_kernel(self, start: int, end: int) -> tuple[int, Kernel]:
        if self._fitted is None or self._fitted[0] != (start, end):
            usable = self._usable(start, end)
            centre = usable[self._best_neighbourhood(usable)]
            space = self._history.space
            sample = self._sample(np.r_[centre, usable[usable != centre]])
            model = fit(space, sample, Kernel.initial(space, noisy=True, plain=True), steps=STEPS)
            self._fitted = (start, end), int(centre), model.next_kernel
        return self._fitted[1:]

    def _best_neighbourhood(self, usable: Indices) -> int:
        """The place of the point whose nearest neighbours have the least median loss."""
        if len(usable) <= NOISY_WINDOW:
            return 0
        points: Floats = np.nan_to_num(self._history.coordinates(usable, margin=1), nan=0.5)
        losses = self._history.losses[usable]
        centres = np.union1d(np.arange(CENTRES), np.argsort(usable)[-CENTRES:])
        count, medians = 2 * math.isqrt(len(usable)), []
        for place in centres:
            squares = ((points - points[place]) ** 2).sum(axis=1)
            medians.append(np.median(losses[np.argpartition(squares, count)[:count]] / 2))
        return int(centres[np.argmin(medians)])
