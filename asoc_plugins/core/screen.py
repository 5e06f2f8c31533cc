"""The surrogate of one objective or constraint, on the observations near a chosen one."""

from typing import NamedTuple

import numpy as np

from asoc_plugins.core.arrays import Floats, Indices
from asoc_plugins.core.metric import Inputs, Metric
from asoc_plugins.core.space import MAX_PARAMETERS, Space
from asoc_plugins.core.surrogate import Surrogate
from asoc_plugins.core.targets import place_failures, warp

WINDOW = 100  # Observations that the surrogate sees: accuracy against cubic cost.
NOISY_WINDOW = 250  # Noise needs more of them to average over.

# Sums of these tell sets of columns apart, and are exact as floats.
_TAGS = np.random.default_rng(0).integers(1, 2**40, MAX_PARAMETERS)


class Sample(NamedTuple):
    """Observations of one quantity. The surrogate is centred on the first."""

    coordinates: Floats
    values: Floats  # NaN for a failure.
    ages: Indices  # How many results have come since.


class Screen:
    """`window` and `targets` are the sample as the surrogate sees it, from places `kept`.

    `marks` are further values, such as a constraint's zero, and end up on the targets' scale.
    """

    def __init__(self, space: Space, metric: Metric, sample: Sample, marks: Floats) -> None:
        self._space, self._metric = space, metric
        size = NOISY_WINDOW if metric.is_noisy else WINDOW
        self.is_local = len(sample.values) > size
        self._origin = np.nan_to_num(sample.coordinates[0, space.numbers], nan=0.5)
        # The cube says nothing of an open side's size, so the ground covered stands in for it.
        self._extent: Floats = np.ones(len(space.numbers))
        if space.is_open.any() and not self.is_local:
            offsets = self.inputs(sample.coordinates).offsets[:, : len(space.numbers)]
            covered = np.maximum(np.ptp(offsets, axis=0), 1)
            self._extent = np.where(space.is_open[space.numbers], covered, 1)
        inputs, kept = self.inputs(sample.coordinates), np.arange(len(sample.values))
        if metric.is_timed:
            inputs.offsets[:, -1] = sample.ages / WINDOW
        if self.is_local:
            squares = metric.squared_distances(inputs, inputs.take(kept[:1]))[:, 0]
            squares[0] = -1
            kept = np.sort(np.argpartition(squares, size - 1)[:size])
            inputs = inputs.take(kept)
        targets, marks = np.split(warp(np.concatenate([sample.values[kept], marks])), [len(kept)])
        if (failed := np.isnan(sample.values[kept])).any():
            targets = place_failures(targets, failed, metric.squared_distances(inputs, inputs))
            placed = np.flatnonzero(~np.isnan(targets))
            inputs, targets, kept = inputs.take(placed), targets[placed], kept[placed]
        mean, spread = targets.mean(), targets.std() or 1.0
        self.window, self.kept = inputs, kept
        self.targets: Floats = (targets - mean) / spread
        self.marks: Floats = (marks - mean) / spread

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
        if self.is_local:
            metric.keep_size(offsets)
        for _ in range(steps):
            surrogate = Surrogate(metric, self.window, self.targets, fit_mean=True)
            metric.step(*surrogate.gradients(), offsets, is_local=self.is_local)

    def shape(self) -> Floats | None:
        """Maps round draws to offsets that are round in the metric, once that is a full one."""
        if not self._metric.is_full or self._metric.is_timed:
            return None
        return np.asarray(np.linalg.inv(self._metric.transform) * self._extent)

    def fit(self, running: Floats, *, fit_mean: bool) -> Floats:
        """Get ready to `predict`. Running points count as having the targets returned here."""
        metric = self._metric
        self._surrogate = Surrogate(metric, self.window, self.targets, fit_mean=fit_mean)
        if not len(running):
            return np.empty(0)
        expected, _ = self.predict(running)
        inputs = Inputs(*map(np.vstack, zip(self.window, self.inputs(running), strict=True)))
        targets = np.concatenate([self.targets, expected])
        self._surrogate = Surrogate(metric, inputs, targets, fit_mean=fit_mean)
        return expected

    def predict(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation of the targets there, now and without noise."""
        return self._surrogate.predict(self.inputs(coordinates))

    @property
    def noise(self) -> float:
        return self._surrogate.noise
