"""The kernel's length scales and noise level, learned a few gradient steps at a time."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from asoc_plugins.core.saving import Record, pack, unpack
from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate.input_warping import InputWarping
from asoc_plugins.core.surrogate.inputs import Inputs

# The prior on the length scales has two levels. All share a factor, which says how smooth the
# problem is. About that, each has a heavy-tailed spread, so that only a few need matter.
LENGTH = 0.5  # The typical length scale, times √d. A longer one misses detail.
CHOICE_LENGTH = 2.0  # That of a choice, as a multiple.
SHARED_SPREAD, OWN_SPREAD = 0.45, 0.7  # In log units: learning from few data against overfitting.
FREEDOM = 3  # The degrees of freedom of the latter's Student t. Fewer allow more sparsity.
# The prior on the log of the noise variance, as a share of the signal's. Its centre is lower in a
# local window, whose points would have stayed apart under much noise, and higher if the user has
# said that there is noise.
LOG_NOISE, LOCAL_LOG_NOISE, NOISY_LOG_NOISE, LOG_NOISE_SPREAD = -7.0, -10.0, -2.0, 3.0
LOG_NOISE_RANGE = (-20.0, 3.0)  # The floor keeps the kernel matrix positive definite.
# The longest steps of a log length scale, of the same in a local window, of the shared factor and
# of the log noise: speed against jitter.
STEP, LOCAL_STEP, SHARED_STEP, NOISE_STEP = 0.3, 0.1, 0.25, 0.7
# Gradients below these take a step in proportion to their size.
SOFTNESS, SHARED_SOFTNESS = 3.0, 5.0
MAX_CONDITION = 1e7  # The longest scale over the shortest. More would lose the precision.
ALIGNMENT = 10.0  # How strongly the prior holds the metric to the axes, against overfitting.
ROUNDNESS = 0.5  # How strongly it keeps a local window from becoming flat in the metric.
FULL_FROM = 4  # Results per number before the metric may turn off the axes.
MAX_ROTATED = 30  # Numbers beyond which the surrogate's window cannot determine a full metric.


class Gradients(NamedTuple):
    """Of the log likelihood."""

    numbers: Floats  # In their log length scales. It is a matrix if the transform is.
    choices: Floats  # In theirs.
    noise: float  # In its log variance.
    inputs: Floats  # In each of the window's offsets.


def _on_eigenvalues(function: Callable[[Floats], Floats], matrix: Floats) -> Floats:
    """Apply a function to a symmetric matrix, or to a diagonal one that is held as a vector."""
    if matrix.ndim == 1:
        return function(matrix)
    values, vectors, _ = lapack.dsyevd(matrix, lower=True)
    return np.asarray((vectors * function(values)) @ vectors.T)


def _factor(step: float, gradient: Floats) -> Floats:
    """What an inverse length scale is multiplied by, to climb a gradient in the log length."""
    return np.exp(-step * np.tanh(gradient / SOFTNESS))


class Kernel:
    """Squared distance is |Δx T|² over the numbers, plus 2 s² for each choice that differs.

    T, the `transform`, starts as a vector of inverse length scales. Once it is a full matrix it
    can follow a valley that runs across the axes. The s are the `choice_scales`, and their term
    is what one-hot columns would give. If it is `timed`, an observation's age is one more number.
    """

    def __init__(self, space: Space, *, timed: bool, noisy: bool) -> None:
        self.is_timed, self.is_noisy = timed, noisy
        numbers, choices = len(space.numbers) + timed, len(space.choices)
        self._prior = 1 / (LENGTH * math.sqrt(max(numbers + choices, 1)))
        self.transform: Floats = np.full(numbers, self._prior)
        # `LocalModel.inputs` explains the extra one.
        self.choice_scales: Floats = np.full(choices + 1, self._prior / CHOICE_LENGTH)
        self.log_noise = NOISY_LOG_NOISE if noisy else LOG_NOISE
        self.warping = InputWarping.initial(space)
        self._shared = 0.0  # The log of the factor that all the inverse length scales share.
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
        if a.choices.any() or b.choices.any():  # All that could differ, less what is the same.
            weights, (columns, options, hot) = 2 * self.choice_scales**2, b.one_hot
            squares -= ((a.choices[:, columns] == options) * weights[columns]) @ hot.T
            squares += weights.sum()
        return np.maximum(squares, 0, out=squares)

    def allow_rotation(self, results: int) -> None:
        """Become a full matrix, if that many results can support one."""
        numbers = len(self.transform)
        if not self.is_full and 1 < numbers <= MAX_ROTATED and results > FULL_FROM * numbers:
            self.transform, self._momentum = np.diag(self.transform), np.diag(self._momentum)

    def keep_size(self, window: Floats) -> None:
        """Rescale as the window of offsets shrinks or grows, which steps could not follow."""
        self.transform = self.transform * (self._size / self._rms_distance(window))

    def step(self, gradients: Gradients, window: Floats, *, is_local: bool) -> None:
        """Climb the posterior, given the window's offsets.

        Once the window is only a neighbourhood, the parameters' ranges no longer matter, and the
        window's own size and shape set the prior.
        """
        if not is_local:
            self._step_shared(gradients)
        factor = partial(_factor, LOCAL_STEP if is_local else STEP)
        prior = self._local_prior(window) if is_local else self._global_prior()
        self._momentum = (gradients.numbers + prior + self._momentum) / 2
        change = _on_eigenvalues(factor, self._momentum)
        self.transform = self.transform @ change if self.is_full else self.transform * change
        self._limit_condition()
        self._size = self._rms_distance(window)
        if gradients.choices.any():
            prior = self._prior_gradient((CHOICE_LENGTH * self.choice_scales) ** 2)
            self.choice_scales = self.choice_scales * factor(gradients.choices + prior)
        centre = NOISY_LOG_NOISE if self.is_noisy else LOCAL_LOG_NOISE if is_local else LOG_NOISE
        noise = gradients.noise - (self.log_noise - centre) / LOG_NOISE_SPREAD**2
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
            "shared": self._shared,
            "bends": pack(self.warping.bends),
        }

    def restore(self, state: Record) -> None:
        shape = (len(self.transform),) * (2 if state["full"] else 1)
        self.transform = unpack(state["transform"], *shape)
        self._momentum = unpack(state["momentum"], *shape)
        self.choice_scales = unpack(state["choice_scales"], len(self.choice_scales))
        self.log_noise = float(unpack(state["log_noise"]))
        self._size, self._shared = float(unpack(state["size"])), float(unpack(state["shared"]))
        self.warping = self.warping._replace(bends=unpack(state["bends"], len(self.warping.bends)))

    def _step_shared(self, gradients: Gradients) -> None:
        """Move the shared factor to the middle of the scales, then all of them together."""
        choices = (CHOICE_LENGTH * self.choice_scales[gradients.choices != 0]) ** 2
        logs = self._log_scales(np.concatenate([self._squared_scales(), choices]))
        weights = (FREEDOM + 1) / (FREEDOM * OWN_SPREAD**2 + (logs - self._shared) ** 2)
        shared = float(weights @ logs / (weights.sum() + SHARED_SPREAD**-2))
        numbers = gradients.numbers.trace() if self.is_full else gradients.numbers.sum()
        gradient = numbers + gradients.choices.sum() + shared / SHARED_SPREAD**2
        move = -SHARED_STEP * math.tanh(gradient / SHARED_SOFTNESS)
        self.transform = self.transform * math.exp(move)
        self.choice_scales, self._shared = self.choice_scales * math.exp(move), shared + move

    def _squared_scales(self) -> Floats:
        """Each number's inverse length scale, squared."""
        squares = self.transform**2
        return np.asarray(squares.sum(axis=1)) if self.is_full else squares

    def _log_scales(self, squared_scales: Floats) -> Floats:
        return np.log(np.maximum(squared_scales / self._prior**2, 1e-30)) / 2

    def _global_prior(self) -> Floats:
        """Its gradient: each length scale toward the shared one, the metric toward the axes."""
        squares = self._squared_scales()
        if not self.is_full:
            return self._prior_gradient(squares)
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
        """Of the Student t about the shared factor."""
        offsets = self._log_scales(squared_scales) - self._shared
        return (FREEDOM + 1) * offsets / (FREEDOM * OWN_SPREAD**2 + offsets**2)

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
