"""The model of one objective or constraint: a Gaussian process on the results near one point."""

import copy
from typing import NamedTuple

import numpy as np

from asoc_plugins.core.space import MAX_PARAMETERS, Space
from asoc_plugins.core.support import Floats, Indices, Mask
from asoc_plugins.core.surrogate.gaussian_process import GaussianProcess
from asoc_plugins.core.surrogate.inputs import Inputs
from asoc_plugins.core.surrogate.kernel import Kernel
from asoc_plugins.core.surrogate.quadratic import newton_step
from asoc_plugins.core.surrogate.targets import impute_failures, warp

WINDOW = 100  # Results that the process is fitted to: accuracy against cubic cost.
NOISY_WINDOW = 250  # Noise needs more of them to average over.
MAX_LOCAL = 20  # With more parameters, even the nearest results lie all over some ranges.
# While this share of the results are failures, a proposal must lie this many times further from
# the nearest failure than from the nearest success: fewer crashes against reaching their edge.
COMMON_FAILURES, CLEARANCE = 0.25, 2.0

# Random integers whose sum identifies a set of columns. The sums are exact as floats.
_TAGS = np.random.default_rng(0).integers(1, 2**40, MAX_PARAMETERS)


class Sample(NamedTuple):
    """Observations of one quantity. The model is centred on the first."""

    coordinates: Floats
    values: Floats  # NaN for a failure.
    ages: Indices  # How many results have come since.


class LocalModel:
    """`window` and `targets` are the encoded inputs and warped values of the places `used`.

    It `is_local` if the sample is too large to use whole. `thresholds` are values to compare
    predictions with, such as the incumbent's loss, and are put on the targets' scale.
    """

    def __init__(
        self, space: Space, kernel: Kernel, sample: Sample, thresholds: Floats, *, magnify: bool
    ) -> None:
        self._space, self._kernel, self._sample = space, kernel, sample
        self.warping = kernel.warping  # As of the fit, after which the kernel's takes a step.
        size = NOISY_WINDOW if kernel.is_noisy else WINDOW
        is_partial = len(sample.values) > size
        self.is_local = is_partial and space.dimension <= MAX_LOCAL
        first = sample.coordinates[0, space.numbers]
        self._centre = np.where(np.isnan(first), 0.5, first)[None]
        self._origin = self.warping.apply(self._centre)[0]
        # An unbounded number has no range, so the range of the results stands in for it.
        self._extent: Floats = np.ones(len(space.numbers))
        if space.is_open.any() and not self.is_local:
            offsets = self.inputs(sample.coordinates).offsets[:, : len(space.numbers)]
            covered = np.maximum(np.ptp(offsets, axis=0), 1)
            self._extent = np.where(space.is_open[space.numbers], covered, 1)
        used = np.arange(len(sample.values))
        inputs = self._inputs_of(used)
        if is_partial:
            squares = kernel.squared_distances(inputs, inputs.take(used[:1]))[:, 0]
            squares[0] = -1
            used = np.sort(np.argpartition(squares, size - 1)[:size])
            inputs = inputs.take(used)
        magnify = magnify and not self.is_local  # A local window holds only good results.
        warped = warp(np.concatenate([sample.values[used], thresholds]), magnify=magnify)
        targets, thresholds = warped[: len(used)], warped[len(used) :]
        succeeded = np.isfinite(sample.values[used])
        self._successes, self._failures = inputs.take(succeeded), inputs.take(~succeeded)
        if (failed := np.isnan(sample.values[used])).any():
            targets = impute_failures(targets, failed, kernel.squared_distances(inputs, inputs))
            placed = np.flatnonzero(~np.isnan(targets))
            inputs, targets, used = inputs.take(placed), targets[placed], used[placed]
        mean, spread = targets.mean(), targets.std() or 1.0
        self.window, self.used, self._values = inputs, used, sample.values[used]
        self.targets: Floats = (targets - mean) / spread
        self.thresholds: Floats = (thresholds - mean) / spread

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
        numbers = self.warping.apply(numbers)
        numbers -= self._origin
        numbers /= self._extent
        if self._kernel.is_timed:
            numbers = np.column_stack([numbers, np.zeros(len(numbers))])
        return Inputs(numbers, choices)

    def fit(self, pending: Floats, *, steps: int, fit_mean: bool) -> None:
        """Take gradient steps on the kernel, and get ready to `predict`.

        The last step reuses the factorisation that predictions need, so it serves the next fit.
        Pending points count as having returned their prediction (the "kriging believer").
        """
        if steps and self.is_local:
            self._kernel.keep_size(self.window.offsets)
        for _ in range(steps - 1):
            self._step(GaussianProcess(self._kernel, self.window, self.targets, fit_mean=True))
            self._follow_warping()
        kernel = self._fitted_kernel = copy.copy(self._kernel)
        self._process = GaussianProcess(kernel, self.window, self.targets, fit_mean=fit_mean)
        if steps:
            self._step(self._process)
        self.pending_targets: Floats = np.empty(0)
        if len(pending):
            self.pending_targets, _ = self.predict(pending)
            inputs = self.window.joined(self.inputs(pending))
            targets = np.concatenate([self.targets, self.pending_targets])
            self._process = GaussianProcess(kernel, inputs, targets, fit_mean=fit_mean)

    def predict(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation of the targets there, now and without noise."""
        return self._process.predict(self.inputs(coordinates))

    @property
    def noise(self) -> float:
        """Its standard deviation."""
        return self._process.noise

    def is_risky(self, coordinates: Floats) -> Mask:
        """Which points are not clearly nearer a success than a failure, if failures are common."""
        failures, successes = len(self._failures.offsets), len(self._successes.offsets)
        if not successes or failures < max(2, COMMON_FAILURES * (failures + successes)):
            return np.zeros(len(coordinates), dtype=bool)
        distances, inputs = self._fitted_kernel.squared_distances, self.inputs(coordinates)
        to_failure = distances(inputs, self._failures).min(axis=1)
        return np.asarray(
            to_failure < CLEARANCE**2 * distances(inputs, self._successes).min(axis=1)
        )

    def to_value(self, target: float) -> float:
        """A predicted target in the units of the sample's values, which must all be finite."""
        return 2 * float(np.interp(target, np.sort(self.targets), np.sort(self._values) / 2))

    def quadratic_minimum(self) -> Floats | None:
        """The coordinates of the numbers at the minimum of a quadratic, if one fits the window."""
        choices, values = self.window.choices, self._values
        alike = np.flatnonzero((choices == choices[0]).all(axis=1) & np.isfinite(values))
        alike = alike[np.argsort(values[alike], kind="stable")]
        if not alike.size or alike[0] != 0 or not self._origin.size:
            return None
        kernel = self._fitted_kernel
        step = newton_step(kernel.apply(self.window.offsets[alike]), values[alike])
        if step is None:
            return None
        # The quadratic ignores failures, and would keep going to them.
        if len(self._failures.offsets):
            squares = ((kernel.apply(self._failures.offsets) - step) ** 2).sum(axis=1)
            if squares.min() < step @ step:
                return None
        warped = self._origin + kernel.undo(step) * self._extent
        return self.warping.undo(warped[None]).ravel()

    def shape(self) -> Floats | None:
        """Maps round draws to offsets that are round in the kernel's metric, if that is full."""
        kernel = self._fitted_kernel
        if not (self.is_local and kernel.is_full) or kernel.is_timed:
            return None
        return kernel.undo(np.eye(len(self._extent))) * self._extent

    def _inputs_of(self, places: Indices) -> Inputs:
        inputs = self.inputs(self._sample.coordinates[places])
        if self._kernel.is_timed:
            inputs.offsets[:, -1] = self._sample.ages[places] / WINDOW
        return inputs

    def _step(self, process: GaussianProcess) -> None:
        kernel, gradients = self._kernel, process.gradients()
        kernel.step(gradients, self.window.offsets, is_local=self.is_local)
        # A local window covers too little of a range to show its warping.
        if kernel.warping.columns.size and not self.is_local:
            numbers = self._sample.coordinates[self.used][:, self._space.numbers]
            numbers[np.isnan(numbers)] = 0.5
            kernel.warping = kernel.warping.stepped(numbers, gradients.inputs)

    def _follow_warping(self) -> None:
        if (self._kernel.warping.bends != self.warping.bends).any():
            self.warping = self._kernel.warping
            self._origin = self.warping.apply(self._centre)[0]
            self.window = self._inputs_of(self.used)
