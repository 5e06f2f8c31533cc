"""A small Matérn 5/2 Gaussian process: its posterior, and the gradients of its likelihood."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate.inputs import Inputs
from asoc_plugins.core.surrogate.kernel import Kernel

SIGNAL_PRIOR = 4  # Pseudo-observations that hold the fitted signal variance near one.


class Gradients(NamedTuple):
    """The gradient of the log marginal likelihood, for each group of kernel parameters."""

    numbers: Floats  # In the numbers' log length scales. It is a matrix if the transform is.
    choices: Floats  # In the choices' log length scales.
    noise: float  # In the log of the noise variance.
    inputs: Floats  # In each result's offsets, from which the warping's gradient follows.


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


def _inverse_factor(matrix: Floats, noise: float) -> Floats:
    """The inverse Cholesky factor of a kernel matrix plus noise, or more noise if it needs it."""
    while True:
        matrix.flat[:: len(matrix) + 1] = 1 + noise
        factor, failed = lapack.dpotrf(matrix.T, lower=True)
        if not failed:
            return np.asarray(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])
        if noise > len(matrix):  # The diagonal dominates by now, so the matrix is not finite.
            raise np.linalg.LinAlgError("the surrogate's kernel matrix is not finite")
        noise *= 100


class GaussianProcess:
    """The posterior given standardised targets and a kernel.

    Far from the data it predicts the targets' mean, or with `fit_mean` the maximum-likelihood
    constant, which gives clustered points less weight. Since the good points cluster, that
    constant is higher than the plain mean, so with `fit_mean` the search explores less.
    """

    def __init__(self, kernel: Kernel, inputs: Inputs, targets: Floats, *, fit_mean: bool) -> None:
        self._kernel, self._inputs = kernel, inputs
        matrix, self._slope = _matern(kernel.squared_distances(inputs, inputs))
        self._inverse_factor = _inverse_factor(matrix, math.exp(kernel.log_noise))
        ones, white = self._inverse_factor.sum(axis=1), self._inverse_factor @ targets
        self._mean = float(ones @ white / (ones @ ones)) if fit_mean else 0.0
        white -= self._mean * ones
        self._weights = white @ self._inverse_factor
        self._signal = (white @ white + SIGNAL_PRIOR) / (len(white) + SIGNAL_PRIOR)

    @property
    def noise(self) -> float:
        """The standard deviation of the noise."""
        return math.sqrt(self._signal * math.exp(self._kernel.log_noise))

    def gradients(self) -> Gradients:
        """The gradients of the log marginal likelihood.

        With M = (w wᵀ / signal - K⁻¹) ∘ (-2 ∂K/∂r²) and Z the transformed numbers, the gradient in
        the numbers' length scales is Zᵀ (diag(M 1) - M) Z. Its diagonal is the usual gradient with
        one length scale for each number.
        """
        kernel, inputs = self._kernel, self._inputs
        residual = np.outer(self._weights / self._signal, self._weights)
        residual -= self._inverse_factor.T @ self._inverse_factor
        m = 5 / 3 * residual * self._slope
        z = kernel.apply(inputs.offsets)
        pulled = m.sum(axis=1)[:, None] * z - m @ z
        numbers = z.T @ pulled if kernel.is_full else np.einsum("ij,ij->j", z, pulled)
        choices = np.zeros(len(kernel.choice_scales))
        if inputs.choices.any():
            columns, _, hot = inputs.one_hot
            same = np.bincount(columns, np.einsum("ij,ij->j", hot, m @ hot))
            choices = np.where(np.bincount(columns) > 1, m.sum() - same, 0)
        noise = math.exp(kernel.log_noise) * np.trace(residual) / 2
        slopes = -(pulled @ kernel.transform.T if kernel.is_full else pulled * kernel.transform)
        return Gradients(numbers, choices * kernel.choice_scales**2, float(noise), slopes)

    def whitened(self, values: Floats) -> Floats:
        """Values at the inputs, transformed so that under the kernel they are independent."""
        return self._inverse_factor @ values

    def mean(self, inputs: Inputs) -> Floats:
        matrix, _ = _matern(self._kernel.squared_distances(inputs, self._inputs))
        return self._mean + matrix @ self._weights

    def predict(self, inputs: Inputs) -> tuple[Floats, Floats]:
        """The mean and standard deviation at each point."""
        matrix, _ = _matern(self._kernel.squared_distances(inputs, self._inputs))
        mean = self._mean + matrix @ self._weights
        white = blas.dtrmm(1.0, self._inverse_factor, matrix.T, lower=True, overwrite_b=True).T
        variance = np.maximum(1 - np.einsum("ij,ij->i", white, white), 1e-12)
        return mean, np.sqrt(self._signal * variance)
