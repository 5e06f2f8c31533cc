"""The results of a search, and which of them are best."""

from collections.abc import Callable

import numpy as np

from asoc_plugins.core.results import Drift, History, Incumbent, Results, pareto_front, repeats
from asoc_plugins.core.space import Space
from asoc_plugins.core.strategies import Options
from asoc_plugins.core.support import Floats, Indices, Keys, arithmetic
from asoc_plugins.core.surrogate import NOISY_WINDOW, NoisyIncumbent


class Standings:
    """A history, and its best results in the light of any noise or drift."""

    def __init__(self, space: Space, options: Options) -> None:
        self.history, self.options = History(space), options
        self.drift = Drift(self.history, noisy=options.noisy)
        self._incumbent = Incumbent(self.history)
        self._noisy_incumbent = NoisyIncumbent(self.history)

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
