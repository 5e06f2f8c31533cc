"""A small Matérn 5/2 Gaussian process: its kernel, posterior and likelihood's gradients."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from asoc_plugins.core.saving import Record, pack, unpack, unpack_between
from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate.inputs import MAX_BEND, Inputs, InputWarping

LENGTH = 0.5  # A number's length scale starts at this times √d. A longer one misses detail.
CHOICE_LENGTH = 2.0  # A choice's length scale starts at this multiple of a number's.
# The log of the noise variance, as a share of the signal's, starts at the first value. For a
# noisy loss it starts at the second. The prior is centred on the same values.
LOG_NOISE, NOISY_LOG_NOISE = -7.0, -2.0
JITTER = -4.0  # Once the learned log noise is above this, the loss counts as noisy.
LOG_NOISE_RANGE = (-20.0, 3.0)  # The floor keeps the kernel matrix positive definite.
# A stored kernel is ignored if an inverse length scale is above this, or below 1 / this.
MAX_SCALE = 1e40
SIGNAL_PRIOR = 4  # Pseudo-observations that hold the fitted signal variance near one.


@dataclass(frozen=True, eq=False)
class Kernel:
    """Squared distance is |Δx T|² over the numbers, plus 2 s² for each choice that differs.

    T, the `transform`, starts as a vector of inverse length scales. Once it is a full matrix it
    can follow a valley that runs across the axes. The s are the `choice_scales`, and their term
    is what one-hot columns would give.
    """

    transform: Floats
    choice_scales: Floats  # `Encoder` explains the last one, which belongs to no parameter.
    log_noise: float
    warping: InputWarping
    is_timed: bool  # Whether the age of a result is one more number.
    is_declared_noisy: bool
    is_plain: bool  # Whether T stays a vector, and no input is warped.
    # What `learning.stepped` carries from one gradient step to the next:
    shared: float = 0.0  # The log of the factor that all the inverse length scales share.
    size: float = 1.0  # The root mean square distance of the results from the model's centre.

    @classmethod
    def initial(
        cls, space: Space, *, noisy: bool = False, timed: bool = False, plain: bool = False
    ) -> "Kernel":
        """The parameters that the prior favours, before any result is seen."""
        numbers, choices = len(space.numbers) + (1 if timed else 0), len(space.choices)
        scale = _typical_scale(numbers + choices)
        return cls(
            np.full(numbers, scale),
            np.full(choices + 1, scale / CHOICE_LENGTH),
            NOISY_LOG_NOISE if noisy else LOG_NOISE,
            InputWarping.initial(space, plain=plain),
            is_timed=timed,
            is_declared_noisy=noisy,
            is_plain=plain,
        )

    @property
    def typical_scale(self) -> float:
        """The inverse length scale that the prior favours for a number."""
        return _typical_scale(len(self.transform) + len(self.choice_scales) - 1)

    @property
    def is_noisy(self) -> bool:
        """Whether the user has said that the loss is noisy, or the results have shown it."""
        return self.is_declared_noisy or self.log_noise > JITTER

    @property
    def is_exact(self) -> bool:
        """Whether a told loss is the point's true loss now: neither noisy nor drifting."""
        return not (self.is_noisy or self.is_timed)

    @property
    def is_full(self) -> bool:
        return self.transform.ndim == 2

    def apply(self, offsets: Floats) -> Floats:
        return offsets @ self.transform if self.is_full else offsets * self.transform

    def undo(self, z: Floats) -> Floats:
        return z @ np.linalg.inv(self.transform) if self.is_full else z / self.transform

    def squared_distances(self, a: Inputs, b: Inputs) -> Floats:
        za = self.apply(a.offsets)
        zb = za if b is a else self.apply(b.offsets)
        # |a - b|² as one product, of (a, |a|², 1) and (-2b, 1, |b|²).
        left, right = np.ones((za.shape[1] + 2, len(za))), np.ones((za.shape[1] + 2, len(zb)))
        left[:-2], right[:-2] = za.T, -2 * zb.T
        left[-2], right[-1] = np.einsum("ij,ij->i", za, za), np.einsum("ij,ij->i", zb, zb)
        squares: Floats = left.T @ right
        if a.choices.any() or b.choices.any():  # Add each choice, less those that agree.
            weights, (columns, options, hot) = 2 * self.choice_scales**2, b.one_hot
            squares -= ((a.choices[:, columns] == options) * weights[columns]) @ hot.T
            squares += weights.sum()
        return np.maximum(squares, 0, out=squares)

    def state(self) -> Record:
        return {
            "full": self.is_full,
            "transform": pack(self.transform),
            "choice_scales": pack(self.choice_scales),
            "log_noise": self.log_noise,
            "size": self.size,
            "shared": self.shared,
            "bends": pack(self.warping.bends),
        }

    def restored(self, state: Record) -> "Kernel":
        """The stored kernel, or this one if the stored scales would break the arithmetic."""
        size = len(self.transform)
        transform = unpack(state["transform"], *((size, size) if state["full"] else (size,)))
        bends = unpack_between(state["bends"], -MAX_BEND, MAX_BEND, len(self.warping.bends))
        kernel = replace(
            self,
            transform=transform,
            choice_scales=unpack(state["choice_scales"], len(self.choice_scales)),
            log_noise=float(unpack_between(state["log_noise"], *LOG_NOISE_RANGE)),
            size=float(unpack(state["size"])),
            shared=float(unpack(state["shared"])),
            warping=self.warping._replace(bends=bends),
        )
        scales = np.linalg.svd(transform, compute_uv=False) if kernel.is_full else transform
        sizes = np.r_[scales, kernel.choice_scales, kernel.size, 1 + abs(kernel.shared)]
        is_usable = ((sizes > 1 / MAX_SCALE) & (sizes < MAX_SCALE)).all()
        return kernel if is_usable else self


def _typical_scale(dimension: int) -> float:
    return 1 / (LENGTH * math.sqrt(max(dimension, 1)))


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
