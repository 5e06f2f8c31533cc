"""Fit the surrogate to the observations near the best one, and score candidates with it."""

import math

import numpy as np

from asoc_plugins.core.arrays import Floats, Indices
from asoc_plugins.core.metric import Inputs, Metric
from asoc_plugins.core.ranking import Ranking
from asoc_plugins.core.space import MAX_PARAMETERS, Space
from asoc_plugins.core.surrogate import Surrogate, log_expected_improvement
from asoc_plugins.core.targets import place_failures, standardise, warp

WINDOW = 100  # Observations that the surrogate sees: accuracy against cubic cost.
HOPELESS = 1e-3  # Expected improvement, in spreads of the targets, not worth exploring for.
GREEDY_DOUBT = 0.1  # The share of its uncertainty that the surrogate then still counts.
EXPLORE_EVERY = 4  # One proposal in this many explores however hopeless that looks.

# Sums of these tell sets of columns apart, and are exact as floats.
_TAGS = np.random.default_rng(0).integers(1, 2**40, MAX_PARAMETERS)


class Screen:
    """The surrogate's view of ranked observations, the first of which is the best."""

    def __init__(
        self,
        space: Space,
        metric: Metric,
        coordinates: Floats,
        scores: Floats,
        ages: Indices | None,
    ) -> None:
        self._space, self._metric = space, metric
        self._is_local = len(coordinates) > WINDOW
        self._origin = np.nan_to_num(coordinates[0, space.numbers], nan=0.5)
        # The cube says nothing of an open side's size, so the ground covered stands in for it.
        self._extent: Floats = np.ones(len(space.numbers))
        if space.is_open.any() and not self._is_local:
            covered = np.ptp(self.inputs(coordinates).offsets[:, : len(space.numbers)], axis=0)
            self._extent = np.where(space.is_open[space.numbers], np.maximum(covered, 1), 1)
        inputs = self.inputs(coordinates)
        if ages is not None:
            inputs.offsets[:, -1] = ages / WINDOW
        if self._is_local:
            squares = metric.squared_distances(inputs, inputs.take(np.arange(1)))[:, 0]
            squares[0] = -1
            nearest = np.sort(np.argpartition(squares, WINDOW - 1)[:WINDOW])
            inputs, scores = inputs.take(nearest), scores[nearest]
        targets, failed = warp(scores), np.isnan(scores)
        if failed.any():
            targets = place_failures(targets, failed, metric.squared_distances(inputs, inputs))
            kept = np.flatnonzero(~np.isnan(targets))
            inputs, targets = inputs.take(kept), targets[kept]
        self.window, self.targets = inputs, standardise(targets)

    def inputs(self, coordinates: Floats) -> Inputs:
        """An inactive number sits mid-range, and an inactive choice is one more option.

        Which numbers are inactive counts as a further choice, or a point without a number would
        be confused with one that has it mid-range.
        """
        numbers, choices = coordinates[:, self._space.numbers], coordinates[:, self._space.choices]
        inactive = np.isnan(numbers)
        offsets = (np.where(inactive, 0.5, numbers) - self._origin) / self._extent
        if self._metric.is_timed:
            offsets = np.column_stack([offsets, np.zeros(len(offsets))])
        pattern = inactive @ _TAGS[: inactive.shape[1]]
        return Inputs(
            offsets, np.column_stack([np.where(np.isnan(choices), -1, choices), pattern])
        )

    def learn(self, steps: int) -> None:
        """Move the metric toward the one that explains the window best."""
        metric, offsets = self._metric, self.window.offsets
        if self._is_local:
            metric.keep_size(offsets)
        for _ in range(steps):
            surrogate = Surrogate(metric, self.window, self.targets, fit_mean=True)
            metric.step(*surrogate.gradients(), offsets, is_local=self._is_local)

    def shape(self) -> Floats | None:
        """Maps round draws to offsets that are round in the metric, once that is a full one."""
        if not self._metric.is_full or self._metric.is_timed:
            return None
        return np.asarray(np.linalg.inv(self._metric.transform) * self._extent)

    def judge(self, number: int, running: Floats) -> "Judge":
        """Running points count as having returned what is expected of them.

        Proposals alternate between the surrogate's two prior means: the hopeful one finds other
        basins, and the fitted one finishes the present basin.
        """
        inputs, targets, fit_mean = self.window, self.targets, number % 2 == 1
        surrogate = Surrogate(self._metric, inputs, targets, fit_mean=fit_mean)
        best = targets[0]
        if self._metric.is_timed:
            now = inputs.offsets * (np.arange(inputs.offsets.shape[1], 0, -1) > 1)
            best = surrogate.predict(Inputs(now, inputs.choices))[0].min()
        if len(running):
            extra = self.inputs(running)
            expected, _ = surrogate.predict(extra)
            inputs = Inputs(*map(np.vstack, zip(inputs, extra, strict=True)))
            surrogate = Surrogate(
                self._metric, inputs, np.r_[targets, expected], fit_mean=fit_mean
            )
            best = min(best, expected.min())
        return Judge(self, surrogate, best, may_settle=number % EXPLORE_EVERY != 0)


class Judge:
    """Scores the candidates of one proposal by the logarithm of their expected improvement."""

    def __init__(
        self, screen: Screen, surrogate: Surrogate, best: float, *, may_settle: bool
    ) -> None:
        self._screen, self._surrogate, self._best = screen, surrogate, best
        self._doubt = None if may_settle else 1.0

    def reranked(self, ranking: Ranking, coordinates: Floats) -> Ranking:
        """The successes by what the surrogate expects of them now."""
        mean, _ = self._surrogate.predict(self._screen.inputs(coordinates))
        places = np.lexsort((mean, ~np.isfinite(ranking.scores)))
        return Ranking(ranking.order[places], ranking.scores[places])

    def score(self, coordinates: Floats) -> Floats:
        """The first candidates decide for all whether exploring is still worth its while."""
        mean, deviation = self._surrogate.predict(self._screen.inputs(coordinates))
        gain = self._best - mean
        if self._doubt is None:
            is_hopeless = log_expected_improvement(gain, deviation).max() < math.log(HOPELESS)
            self._doubt = GREEDY_DOUBT if is_hopeless else 1.0
        return log_expected_improvement(gain, self._doubt * deviation)
