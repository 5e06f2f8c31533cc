"""The surrogate of one objective or constraint, on the observations near a chosen one."""

from typing import NamedTuple

import numpy as np

from asoc_plugins.core.space import MAX_PARAMETERS, Space
from asoc_plugins.core.support import Floats, Indices
from asoc_plugins.core.surrogate.gaussian_process import Surrogate
from asoc_plugins.core.surrogate.kernel import Inputs, Metric
from asoc_plugins.core.surrogate.quadratic import newton_step
from asoc_plugins.core.surrogate.targets import place_failures, warp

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
        first = sample.coordinates[0, space.numbers]
        self._origin = np.where(np.isnan(first), 0.5, first)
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
        warped = warp(np.concatenate([sample.values[kept], marks]))
        targets, marks = warped[: len(kept)], warped[len(kept) :]
        self._failures = inputs.offsets[~np.isfinite(sample.values[kept])]
        if (failed := np.isnan(sample.values[kept])).any():
            targets = place_failures(targets, failed, metric.squared_distances(inputs, inputs))
            placed = np.flatnonzero(~np.isnan(targets))
            inputs, targets, kept = inputs.take(placed), targets[placed], kept[placed]
        mean, spread = targets.mean(), targets.std() or 1.0
        self.window, self.kept, self._values = inputs, kept, sample.values[kept]
        self._fitted: Surrogate | None = None
        self.targets: Floats = (targets - mean) / spread
        self.marks: Floats = (marks - mean) / spread

    def inputs(self, coordinates: Floats) -> Inputs:
        """An inactive number sits mid-range, and an inactive choice is one more option.

        Which numbers are inactive counts as a further choice, or a point without a number would
        be confused with one that has it mid-range.
        """
        space = self._space
        numbers = coordinates.take(space.numbers, axis=1)
        choices = np.zeros((len(numbers), len(space.choices) + 1))
        choices[:, :-1] = np.fmax(coordinates.take(space.choices, axis=1), -1)
        if (inactive := np.isnan(numbers)).any():
            numbers[inactive], choices[:, -1] = 0.5, inactive @ _TAGS[: inactive.shape[1]]
        numbers -= self._origin
        numbers /= self._extent
        if self._metric.is_timed:
            numbers = np.column_stack([numbers, np.zeros(len(numbers))])
        return Inputs(numbers, choices)

    def follow_window(self) -> None:
        if self.is_local:
            self._metric.keep_size(self.window.offsets)

    def learn(self, steps: int) -> None:
        """Move the metric toward the one that explains the window best.

        The first step uses the surrogate of the last `fit`, if there was one, and ends its use.
        """
        metric, offsets = self._metric, self.window.offsets
        for _ in range(steps):
            fitted = self._fitted or Surrogate(metric, self.window, self.targets, fit_mean=True)
            metric.step(*fitted.gradients(), offsets, is_local=self.is_local)
            self._fitted = None

    def newton(self) -> Floats | None:
        """The coordinates of the numbers at the minimum of a quadratic, if one fits the window."""
        choices, values = self.window.choices, self._values
        alike = np.flatnonzero((choices == choices[0]).all(axis=1) & np.isfinite(values))
        alike = alike[np.argsort(values[alike], kind="stable")]
        if not alike.size or alike[0] != 0 or not self._origin.size:
            return None
        step = newton_step(self._metric.apply(self.window.offsets[alike]), values[alike])
        if step is None:
            return None
        if len(self._failures):  # It knows nothing of them, and would go back time and again.
            squares = ((self._metric.apply(self._failures) - step) ** 2).sum(axis=1)
            if squares.min() < step @ step:
                return None
        return self._origin + self._metric.undo(step) * self._extent

    def shape(self) -> Floats | None:
        """Maps round draws to offsets that are round in the metric, if that is local and full."""
        if not (self.is_local and self._metric.is_full) or self._metric.is_timed:
            return None
        return self._metric.undo(np.eye(len(self._extent))) * self._extent

    def fit(self, running: Floats, *, fit_mean: bool) -> Floats:
        """Get ready to `predict`. Running points count as having the targets returned here."""
        metric = self._metric
        self._surrogate = self._fitted = Surrogate(
            metric, self.window, self.targets, fit_mean=fit_mean
        )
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
