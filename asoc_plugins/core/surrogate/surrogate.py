"""What the surrogates of a run carry from one proposal to the next, and what they are shown."""

import numpy as np

from asoc_plugins.core.results import History, Ranking
from asoc_plugins.core.saving import Record, unpack_count
from asoc_plugins.core.support import Floats, Indices
from asoc_plugins.core.surrogate.acquisition import Evidence, Panel, count_screens
from asoc_plugins.core.surrogate.kernel import Metric

MAX_STEPS = 12  # A metric takes a step for each new result, and at most this many at once.


class Advisor:
    """If it is `timed`, the objective drifts, and the surrogates know each result's age."""

    def __init__(self, history: History, *, timed: bool, noisy: bool) -> None:
        self._history, self.is_timed, self._is_noisy = history, timed, noisy
        self.is_blurred = timed or noisy  # A told loss may not be what the point is worth now.
        self._metrics: list[Metric] = []  # For the objectives, then for the constraints.
        self._favourite: int | None = None  # The position that looked best through the noise.

    def centred(self, ranking: Ranking, rng: np.random.Generator) -> Ranking:
        """With the observation first that the surrogates are to look around."""
        place = 0
        if self._history.objectives > 1:  # Any of the front, the less crowded more often.
            place = int(rng.random() ** 2 * np.count_nonzero(ranking.scores == 0))
        elif self._is_noisy:
            place = int((ranking.order == self._favourite).argmax())
        return (
            ranking.take(np.r_[place, :place, place + 1 : len(ranking.order)])
            if place
            else ranking
        )

    def panel(self, ranking: Ranking, coordinates: Floats, news: int) -> Panel:
        """The surrogates of these observations, of which `news` are new to the metrics.

        The last of their steps is left to the caller, who by then has a fitted surrogate for it.
        """
        history, (order, scores) = self._history, ranking
        leaders = np.flatnonzero(np.isfinite(scores) & history.is_feasible(order))
        if history.objectives > 1:
            losses, leaders = history.all_losses[order], leaders[scores[leaders] == 0]
        else:
            losses, leaders = scores[:, None], leaders[: None if self.is_blurred else 1]
        constraints, ages = history.constraints[order], len(history) - order
        metrics = self._first_metrics(count_screens(history.objectives, constraints.shape[1]))
        panel = Panel(
            history.space, metrics, Evidence(coordinates, losses, constraints, ages, leaders)
        )
        if news:
            for metric in metrics:
                metric.widen(len(order))
            panel.follow_windows()
            panel.learn(min(news, MAX_STEPS) - 1)
        return panel

    def reranked(self, ranking: Ranking, coordinates: Floats, panel: Panel) -> Ranking:
        """The observations to take the pool from, as the fitted surrogates see them."""
        screen = panel.objectives[0]
        if self._history.objectives > 1:  # The stretch of the front that they know.
            near = ranking.take(screen.kept)
            return near if np.isfinite(near.scores).sum() > 1 else ranking
        if not self.is_blurred:
            return ranking
        expected = np.full(len(coordinates), np.inf)
        expected[screen.kept], _ = screen.predict(coordinates[screen.kept])
        violations = self._history.violations(ranking.order)
        places: Indices = np.lexsort((expected, violations, ~np.isfinite(ranking.scores)))
        self._favourite = int(ranking.order[places[0]])
        return ranking.take(places)

    def state(self) -> Record:
        metrics = [metric.state() for metric in self._metrics]
        return {"timed": self.is_timed, "favourite": self._favourite, "metrics": metrics}

    def restore(self, state: Record) -> None:
        last = len(self._history) - 1
        self._favourite = state["favourite"] and unpack_count(state["favourite"], last)
        metrics = self._first_metrics(len(state["metrics"]))
        for metric, saved in zip(metrics, state["metrics"], strict=True):
            metric.restore(saved)

    def _first_metrics(self, count: int) -> list[Metric]:
        while len(self._metrics) < count:
            space = self._history.space
            self._metrics.append(Metric(space, timed=self.is_timed, noisy=self._is_noisy))
        return self._metrics[:count]
