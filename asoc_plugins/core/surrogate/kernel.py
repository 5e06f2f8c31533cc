"""The kernel's length scales and noise level, learned a few gradient steps at a time."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from asoc_plugins.core.saving import Record, pack, unpack
from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats, Indices

LENGTH = 0.22  # The prior length scale, times √d. A longer one extrapolates, and misses detail.
LENGTH_SPREAD = 0.9  # The prior's spread in log units: trust in few data against overfitting.
LOG_NOISE, LOG_NOISE_SPREAD = -10.0, 3.0  # The prior on the noise variance, as a share of signal.
NOISY_LOG_NOISE = -2.0  # Its centre where the user has said that there is noise.
LOG_NOISE_RANGE = (-20.0, 3.0)  # The floor keeps the kernel matrix positive definite.
STEP, NOISE_STEP = 0.1, 0.7  # The longest step of a log scale and log noise: speed against jitter.
SOFTNESS = 3.0  # Gradients below this take a step in proportion to their size.
MAX_CONDITION = 1e7  # The longest scale over the shortest. More would lose the precision.
ALIGNMENT = 10.0  # How strongly the prior holds the metric to the axes, against overfitting.
ROUNDNESS = 0.5  # How strongly it keeps a local window from becoming flat in the metric.
FULL_FROM = 4  # Results per number before the metric may turn off the axes.
MAX_FULL = 30  # Numbers beyond which the surrogate's window cannot determine a full metric.


class Inputs(NamedTuple):
    """Points as the surrogate sees them: numbers relative to the best, and choice indices."""

    offsets: Floats
    choices: Floats

    def take(self, indices: Indices) -> "Inputs":
        return Inputs(self.offsets[indices], self.choices[indices])


def _on_eigenvalues(function: Callable[[Floats], Floats], matrix: Floats) -> Floats:
    """Apply a function to a symmetric matrix, or to a diagonal one that is held as a vector."""
    if matrix.ndim == 1:
        return function(matrix)
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * function(values)) @ vectors.T)


def _factor(gradient: Floats) -> Floats:
    """What an inverse length scale is multiplied by, to climb a gradient in the log length."""
    return np.exp(-STEP * np.tanh(gradient / SOFTNESS))


class Kernel:
    """Squared distance is |Δx T|² over the numbers, plus 2 s² for each choice that differs.

    T, the `transform`, starts as a vector of inverse length scales. Once it is a full matrix it
    can follow a valley that runs across the axes. The s are the `choice_scales`, and their term
    is what one-hot columns would give. If it is `timed`, an observation's age is one more number.
    """

    def __init__(self, space: Space, *, timed: bool, noisy: bool) -> None:
        self.is_timed, self.is_noisy = timed, noisy
        self._noise_prior = NOISY_LOG_NOISE if noisy else LOG_NOISE
        numbers, choices = len(space.numbers) + timed, len(space.choices)
        self._prior = 1 / (LENGTH * math.sqrt(max(numbers + choices, 1)))
        self.transform: Floats = np.full(numbers, self._prior)
        self.choice_scales: Floats = np.full(choices + 1, self._prior)  # See `LocalModel.inputs`.
        self.log_noise = self._noise_prior
        self._momentum: Floats = np.zeros(numbers)
        self._size = 1.0  # The window's RMS distance after the last step.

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
        for scale, ours, theirs in zip(self.choice_scales, a.choices.T, b.choices.T, strict=True):
            if ours.any() or theirs.any():
                squares += 2 * scale**2 * (ours[:, None] != theirs)
        return np.maximum(squares, 0, out=squares)

    def allow_rotation(self, results: int) -> None:
        """Become a full matrix, if that many results can support one."""
        numbers = len(self.transform)
        if not self.is_full and 1 < numbers <= MAX_FULL and results > FULL_FROM * numbers:
            self.transform, self._momentum = np.diag(self.transform), np.diag(self._momentum)

    def keep_size(self, window: Floats) -> None:
        """Rescale as the window of offsets shrinks or grows, which steps could not follow."""
        self.transform = self.transform * (self._size / self._rms_distance(window))

    def step(
        self, numbers: Floats, choices: Floats, noise: float, window: Floats, *, is_local: bool
    ) -> None:
        """Climb the posterior, given the log likelihood's gradients in the logs of the scales.

        The prior pulls each length scale to its start. Once the window is only a neighbourhood,
        the parameters' ranges no longer matter, and the window's size and shape set the prior.
        """
        pull = self._local_prior(window) if is_local else self._global_prior()
        self._momentum = (numbers + pull + self._momentum) / 2
        factor = _on_eigenvalues(_factor, self._momentum)
        self.transform = self.transform @ factor if self.is_full else self.transform * factor
        self._limit_condition()
        self._size = self._rms_distance(window)
        choices = choices + self._prior_gradient(self.choice_scales**2)
        self.choice_scales = self.choice_scales * _factor(choices)
        noise -= (self.log_noise - self._noise_prior) / LOG_NOISE_SPREAD**2
        low, high = LOG_NOISE_RANGE
        self.log_noise = min(max(self.log_noise + NOISE_STEP * math.tanh(noise), low), high)

    def state(self) -> Record:
        return {
            "full": self.is_full,
            "transform": pack(self.transform),
            "momentum": pack(self._momentum),
            "choice_scales": pack(self.choice_scales),
            "log_noise": self.log_noise,
            "size": self._size,
        }

    def restore(self, state: Record) -> None:
        shape = (len(self.transform),) * (2 if state["full"] else 1)
        self.transform = unpack(state["transform"], *shape)
        self._momentum = unpack(state["momentum"], *shape)
        self.choice_scales = unpack(state["choice_scales"], len(self.choice_scales))
        self.log_noise = float(unpack(state["log_noise"]))
        self._size = float(unpack(state["size"]))

    def _global_prior(self) -> Floats:
        """Its gradient: each length scale toward its start, and the metric toward the axes."""
        if not self.is_full:
            return self._prior_gradient(self.transform**2)
        squares = np.einsum("ij,ij->i", self.transform, self.transform)
        pull: Floats = (
            self.transform.T * (self._prior_gradient(squares) + ALIGNMENT) / squares
        ) @ self.transform
        return pull - ALIGNMENT * np.eye(len(pull))

    def _local_prior(self, window: Floats) -> Floats:
        """Its gradient: the window's RMS distance toward one, and its shape toward round."""

        def on_spreads(squares: Floats) -> Floats:
            size = squares.sum() or 1.0
            shape = np.log(np.maximum(squares * len(squares) / size, 1e-12)) / 2
            return np.asarray(math.log(size) / 2 + ROUNDNESS * shape)

        z = self.apply(window)
        moments = z.T @ z if self.is_full else np.einsum("ij,ij->j", z, z)
        return _on_eigenvalues(on_spreads, moments / len(z))

    def _prior_gradient(self, squared_scales: Floats) -> Floats:
        """The gradient of the log-normal prior."""
        return np.log(np.maximum(squared_scales / self._prior**2, 1e-30)) / (2 * LENGTH_SPREAD**2)

    def _rms_distance(self, window: Floats) -> float:
        z = self.apply(window)
        return math.sqrt(np.vdot(z, z) / len(z)) or 1.0

    def _limit_condition(self) -> None:
        if not self.is_full:
            floor = self.transform.max(initial=0) / MAX_CONDITION
            self.transform = np.maximum(self.transform, floor)
            return
        inverse, singular = lapack.dgetri(*lapack.dgetrf(self.transform)[:2])
        if (
            not singular
            and np.linalg.norm(inverse) * np.linalg.norm(self.transform) < MAX_CONDITION
        ):
            return
        left, values, right = np.linalg.svd(self.transform)
        if values[-1] < values[0] / MAX_CONDITION:
            self.transform = (left * np.maximum(values, values[0] / MAX_CONDITION)) @ right
