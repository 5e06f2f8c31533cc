"""A small Matérn 5/2 Gaussian process, and the expected improvement that it predicts."""

import math

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import erfcx

from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate.kernel import Inputs, Metric

SIGNAL_PRIOR = 4  # Pseudo-observations that hold the fitted signal variance near one.


def _matern(squares: Floats) -> tuple[Floats, Floats]:
    """The kernel, and -6/5 of its derivative in the squared distance. Overwrites `squares`."""
    reach = np.sqrt(np.minimum(squares, 2e3, out=squares))
    reach *= -math.sqrt(5)
    decay = np.exp(reach)
    slope = np.subtract(1, reach, out=reach)
    slope *= decay
    squares *= decay
    squares *= 5 / 3
    squares += slope
    return squares, slope


def _whitener(kernel: Floats, noise: float) -> Floats:
    """The inverse Cholesky factor of the kernel plus noise, with more noise if it needs it."""
    while True:
        kernel.flat[:: len(kernel) + 1] = 1 + noise
        factor, failed = lapack.dpotrf(kernel.T, lower=True)
        if not failed:
            return np.asarray(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])
        if noise > len(kernel):  # The diagonal dominates by now, so the kernel is not finite.
            raise np.linalg.LinAlgError("the surrogate's kernel matrix is not finite")
        noise *= 100


def log_expected_improvement(gain: Floats, deviation: Floats) -> Floats:
    """log E[max(X, 0)] for a normal X of mean `gain`, accurate far into the lower tail."""
    z = gain / deviation
    below = np.minimum(np.abs(z), 1e4)
    logs: Floats = np.log1p(-below * math.sqrt(math.pi / 2) * erfcx(below / math.sqrt(2)))
    logs -= (z**2 + math.log(2 * math.pi)) / 2
    above = z > 0  # With h(z) for a deviation of one, h(z) = z + h(-z).
    logs[above] = np.log(z[above] + np.exp(logs[above]))
    return logs + np.log(deviation)


class Surrogate:
    """The posterior given standardised targets, under the metric as it is now.

    Far from the data it expects the targets' mean, or with `fit_mean` the constant that is
    most likely, which discounts crowded points and so is gloomier and explores less.
    """

    def __init__(self, metric: Metric, inputs: Inputs, targets: Floats, *, fit_mean: bool) -> None:
        self._metric, self._inputs = metric, inputs
        kernel, self._slope = _matern(metric.squared_distances(inputs, inputs))
        self._whitener = _whitener(kernel, math.exp(metric.log_noise))
        ones, white = self._whitener.sum(axis=1), self._whitener @ targets
        self._mean = float(ones @ white / (ones @ ones)) if fit_mean else 0.0
        white -= self._mean * ones
        self._weights = white @ self._whitener
        self._signal = (white @ white + SIGNAL_PRIOR) / (len(white) + SIGNAL_PRIOR)

    @property
    def noise(self) -> float:
        """Its standard deviation."""
        return math.sqrt(self._signal * math.exp(self._metric.log_noise))

    def gradients(self) -> tuple[Floats, Floats, float]:
        """Of the log likelihood, in the log length scales of numbers and choices, and log noise.

        With M = (w wᵀ / signal - K⁻¹) ∘ (-2 ∂K/∂r²) and Z the transformed numbers, the first is
        Zᵀ (diag(M 1) - M) Z. Its diagonal is the usual gradient with one scale per number.
        """
        metric, inputs = self._metric, self._inputs
        surprise = np.outer(self._weights / self._signal, self._weights)
        surprise -= self._whitener.T @ self._whitener
        m = 5 / 3 * surprise * self._slope
        z = metric.apply(inputs.offsets)
        pulled = m.sum(axis=1)[:, None] * z - m @ z
        numbers = z.T @ pulled if metric.is_full else np.einsum("ij,ij->j", z, pulled)
        choices = np.array(
            [np.vdot(m, c[:, None] != c) if c.any() else 0 for c in inputs.choices.T]
        )
        noise = math.exp(metric.log_noise) * np.trace(surprise) / 2
        return numbers, choices * metric.choice_scales**2, float(noise)

    def predict(self, inputs: Inputs) -> tuple[Floats, Floats]:
        """The mean and standard deviation at each point."""
        kernel, _ = _matern(self._metric.squared_distances(inputs, self._inputs))
        mean = self._mean + kernel @ self._weights
        white = blas.dtrmm(1.0, self._whitener, kernel.T, lower=True, overwrite_b=True).T
        variance = np.maximum(1 - np.einsum("ij,ij->i", white, white), 1e-12)
        return mean, np.sqrt(self._signal * variance)
