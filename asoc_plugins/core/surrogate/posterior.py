"""The model of one quantity, as a plain function of a sample and a kernel."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate.gaussian_process import GaussianProcess
from asoc_plugins.core.surrogate.kernel import Kernel
from asoc_plugins.core.surrogate.learning import rescaled, stepped, with_rotation
from asoc_plugins.core.surrogate.window import Sample, Window

Mean: TypeAlias = Callable[[Floats], Floats]  # The target to expect at each of some coordinates.
PriorMean: TypeAlias = Callable[[Window, Kernel], Mean]  # Gives the mean that suits some results.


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
        """The first half of `predict`, which is cheaper."""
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
        """Maps round draws to offsets that are round in the kernel's metric, if that is full."""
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
