"""Model one quantity, such as the loss: `fit` takes a `Window` of a `Sample` to a `Posterior`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats, Indices
from asoc_plugins.core.surrogate.gaussian_process import GaussianProcess, Kernel
from asoc_plugins.core.surrogate.inputs import Encoder, Inputs, InputWarping
from asoc_plugins.core.surrogate.learning import rescaled, stepped, with_rotation

WINDOW = 100  # Results that a process is fitted to. More are more accurate, at a cubic cost.
NOISY_WINDOW = 250  # The same for a noisy loss, which needs more results to average over.
MAX_LOCAL = 20  # With more parameters no window is local: even near results span whole ranges.

# For `warp`:
MAX_GAP = 1.5  # The widest gap between neighbouring targets, so a penalty cannot dwarf the rest.
TYPICAL = 0.6  # The quantile of the gaps to the best loss that counts as the typical gap.
# The typical gap is at most this many times that of the best eighth, in case most are penalties.
PENALTY_RATIO = 100

Mean: TypeAlias = Callable[[Floats], Floats]  # The target to expect at each of some coordinates.
PriorMean: TypeAlias = Callable[["Window", Kernel], Mean]  # Gives the mean that suits a window.


class Sample(NamedTuple):
    """Observations of one quantity. A model of them is centred on the first."""

    coordinates: Floats
    values: Floats  # A model leaves out the results whose value is NaN.
    ages: Indices  # How many results have come since each.
    thresholds: Floats = np.empty(0)  # Values to compare predictions with, such as the best loss.


@dataclass(frozen=True, eq=False)
class Window:
    """The results of a sample that lie nearest to its first."""

    sample: Sample
    used: Indices  # The positions of the window's results in the sample.
    encoder: Encoder
    inputs: Inputs
    targets: Floats  # The results' values, warped and standardised.
    thresholds: Floats  # The sample's thresholds, on the scale of the targets.
    is_local: bool  # Whether the window is only a neighbourhood within the space.

    @classmethod
    def of(cls, space: Space, sample: Sample, kernel: Kernel) -> "Window":
        size = NOISY_WINDOW if kernel.is_declared_noisy else WINDOW
        is_known = ~np.isnan(sample.values)
        used = np.flatnonzero(is_known) if is_known.any() else np.arange(1)
        is_local = len(used) > size and space.dimension <= MAX_LOCAL
        encoder = _encoder(space, sample, kernel, is_local=is_local)
        inputs = encoder(sample.coordinates[used], sample.ages[used] / WINDOW)
        if len(used) > size:
            squares = kernel.squared_distances(inputs, inputs.take(np.arange(1)))[:, 0]
            squares[0] = -1
            nearest = np.sort(np.argpartition(squares, size - 1)[:size])
            used, inputs = used[nearest], inputs.take(nearest)
        warped = warp(np.concatenate([sample.values[used], sample.thresholds]))
        targets, thresholds = warped[: len(used)], warped[len(used) :]
        mean, spread = targets.mean(), targets.std() or 1.0
        targets, thresholds = (targets - mean) / spread, (thresholds - mean) / spread
        return cls(sample, used, encoder, inputs, targets, thresholds, is_local)

    @property
    def values(self) -> Floats:
        return self.sample.values[self.used]

    @property
    def coordinates(self) -> Floats:
        return self.sample.coordinates[self.used]

    def warped_by(self, warping: InputWarping) -> "Window":
        """The same results, with their inputs under another warping."""
        if (warping.bends == self.encoder.warping.bends).all():
            return self
        encoder = replace(self.encoder, warping=warping)
        inputs = encoder(self.coordinates, self.sample.ages[self.used] / WINDOW)
        return replace(self, encoder=encoder, inputs=inputs)

    def to_value(self, target: float) -> float:
        """A target in the units of the sample's values, which must all be finite."""
        return 2 * float(np.interp(target, np.sort(self.targets), np.sort(self.values) / 2))


def _encoder(space: Space, sample: Sample, kernel: Kernel, *, is_local: bool) -> Encoder:
    first = sample.coordinates[0, space.numbers]
    centre = np.where(np.isnan(first), 0.5, first)
    encoder = Encoder(space, kernel.warping, centre, np.ones(len(centre)), kernel.is_timed)
    if is_local or not space.is_open.any():
        return encoder
    # An unbounded number has no range, so the range of the results stands in for it.
    covered = np.maximum(np.ptp(encoder(sample.coordinates).offsets[:, : len(centre)], axis=0), 1)
    return replace(encoder, extent=np.where(space.is_open[space.numbers], covered, 1))


def warp(losses: Floats) -> Floats:
    """log(loss - best + typical gap), shifted to start at 0. NaN and ±inf count as the worst."""
    finite = np.flatnonzero(np.isfinite(losses))
    if not finite.size:
        return np.zeros(len(losses))
    order = finite[np.argsort(losses[finite])]
    gaps = losses[order] / 4 - losses[order[0]] / 4  # Quarters, so that sums cannot overflow.
    positive = gaps[gaps > 0]
    logs = np.zeros(len(order))
    if positive.size:
        usual = positive[int(len(positive) * TYPICAL)]
        small = positive[len(positive) // 8]
        typical = usual if usual / PENALTY_RATIO <= small else small * PENALTY_RATIO
        logs[1:] = np.cumsum(np.minimum(np.diff(np.log(gaps + typical)), MAX_GAP))
    targets = np.full(len(losses), logs[-1] or 1.0)
    targets[order] = logs
    return targets


@dataclass(frozen=True, eq=False)
class Posterior:
    """What a Gaussian process believes of a quantity, on the scale of its window's targets."""

    window: Window
    kernel: Kernel
    process: GaussianProcess  # Fitted to the `residuals`: the targets less any prior mean.
    residuals: Floats
    prior_mean: Mean | None
    fits_mean: bool
    next_kernel: Kernel  # The kernel after the last gradient step, to start the next fit from.
    pending_targets: Floats  # What is expected of the pending points, if it was `given` any.

    def predict(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation at each point, at present and without noise."""
        mean, deviation = self.process.predict(self.window.encoder(coordinates))
        return mean if self.prior_mean is None else mean + self.prior_mean(coordinates), deviation

    def mean(self, coordinates: Floats) -> Floats:
        """The mean alone, which is cheaper than `predict`."""
        mean = self.process.mean(self.window.encoder(coordinates))
        return mean if self.prior_mean is None else mean + self.prior_mean(coordinates)

    @property
    def noise(self) -> float:
        """The standard deviation of the noise."""
        return self.process.noise

    def given(self, pending: Floats) -> "Posterior":
        """The posterior if the pending points returned their predictions ("kriging believer")."""
        if not len(pending):
            return self
        window, new = self.window, self.window.encoder(pending)
        residuals = np.concatenate([self.residuals, self.process.mean(new)])
        process = GaussianProcess(
            self.kernel, window.inputs.joined(new), residuals, fit_mean=self.fits_mean
        )
        return replace(self, process=process, pending_targets=self.mean(pending))

    def shape(self) -> Floats | None:
        """A matrix that shapes normal draws like the kernel's contours, if local and rotated."""
        kernel, extent = self.kernel, self.window.encoder.extent
        if not (self.window.is_local and kernel.is_full) or kernel.is_timed:
            return None
        return kernel.undo(np.eye(len(extent))) * extent


def fit(
    space: Space,
    sample: Sample,
    kernel: Kernel,
    *,
    steps: int = 0,
    fit_mean: bool = True,
    prior_mean: PriorMean | None = None,
) -> Posterior:
    """Condition a Gaussian process on a sample, and take `steps` gradient steps from `kernel`.

    The last step reuses the factorisation that predictions need, so only `next_kernel` has it.
    `GaussianProcess` explains `fit_mean`.
    """
    window = Window.of(space, sample, kernel)
    mean = None if prior_mean is None else prior_mean(window, kernel)
    residuals = window.targets if mean is None else window.targets - mean(window.coordinates)
    if steps:
        kernel = with_rotation(kernel, len(sample.values))
        kernel = rescaled(kernel, window.inputs.offsets) if window.is_local else kernel
    for _ in range(steps - 1):
        process = GaussianProcess(kernel, window.inputs, residuals, fit_mean=True)
        kernel = _improved(kernel, window, process)
        window = window.warped_by(kernel.warping)
    process = GaussianProcess(kernel, window.inputs, residuals, fit_mean=fit_mean)
    next_kernel = _improved(kernel, window, process) if steps else kernel
    return Posterior(window, kernel, process, residuals, mean, fit_mean, next_kernel, np.empty(0))


def _improved(kernel: Kernel, window: Window, process: GaussianProcess) -> Kernel:
    gradients = process.gradients()
    kernel = stepped(kernel, gradients, window.inputs.offsets, is_local=window.is_local)
    # A local window covers too little of a range to show its warping.
    if window.is_local or not kernel.warping.columns.size:
        return kernel
    numbers = window.coordinates[:, window.encoder.space.numbers]
    numbers[np.isnan(numbers)] = 0.5
    return replace(kernel, warping=kernel.warping.stepped(numbers, gradients.inputs))
