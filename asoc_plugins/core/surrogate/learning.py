"""Learn a kernel's parameters, one gradient step up their posterior at a time.

The prior on the length scales has two levels. All share a factor, which says how smooth the
problem is. Each has a heavy-tailed spread about that factor, so that only a few need matter.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import lapack

from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate.gaussian_process import (
    CHOICE_LENGTH,
    LOG_NOISE,
    LOG_NOISE_RANGE,
    NOISY_LOG_NOISE,
    Gradients,
    Kernel,
)

# The prior's spread of the shared factor, and of each length scale about it, in log units. Wider
# priors learn from fewer results, and overfit more.
SHARED_SPREAD, OWN_SPREAD = 0.45, 0.7
FREEDOM = 3  # The degrees of freedom of each length scale's Student t prior.
LOG_NOISE_SPREAD = 3.0  # The spread of the prior on the log noise variance.
# That prior's mean in a local window. It is low, since a search with much noise would not have
# narrowed to a local window.
LOCAL_LOG_NOISE = -10.0
# The longest steps of a log length scale, of the same in a local window, of the shared factor and
# of the log noise. Longer steps learn faster, and jitter more.
STEP, LOCAL_STEP, SHARED_STEP, NOISE_STEP = 0.3, 0.1, 0.25, 0.7
# A gradient smaller than these takes a step in proportion to its size.
SOFTNESS, SHARED_SOFTNESS = 3.0, 5.0
ALIGNMENT = 10.0  # How strongly the prior holds a full transform to the axes, against overfitting.
ROUNDNESS = 0.5  # How strongly the prior keeps a local window round in the kernel's distance.
ROTATED_FROM = 4  # Results for each number, before the transform becomes a full matrix.
MAX_CONDITION = 1e7  # The longest length scale over the shortest. More would lose precision.
MAX_ROTATED = 30  # With more numbers, a window of results cannot determine a full matrix.


def with_rotation(kernel: Kernel, results: int) -> Kernel:
    """The kernel with its transform as a full matrix, if that many results can support one."""
    numbers = len(kernel.transform)
    is_supported = 1 < numbers <= MAX_ROTATED and results > ROTATED_FROM * numbers
    if kernel.is_full or kernel.is_plain or not is_supported:
        return kernel
    return replace(kernel, transform=np.diag(kernel.transform))


def rescaled(kernel: Kernel, window: Floats) -> Kernel:
    """The kernel scaled to a local window's size, which shrinks too fast for gradient steps."""
    factor = kernel.size / _rms_distance(kernel, window)
    return replace(kernel, transform=kernel.transform * factor)


def stepped(kernel: Kernel, gradients: Gradients, window: Floats, *, is_local: bool) -> Kernel:
    """The kernel after one step, given the likelihood's gradients and the results' offsets.

    In a local window the parameters' ranges no longer matter, so the size and shape of the window
    set the prior on the length scales.
    """
    if not is_local:
        kernel = _with_shared_step(kernel, gradients)
    factor = partial(_factor, LOCAL_STEP if is_local else STEP)
    prior = _local_prior(kernel, window) if is_local else _global_prior(kernel)
    change = _on_eigenvalues(factor, gradients.numbers + prior)
    transform = kernel.transform @ change if kernel.is_full else kernel.transform * change
    choice_scales = kernel.choice_scales
    if gradients.choices.any():
        prior = _student_gradient(kernel, (CHOICE_LENGTH * choice_scales) ** 2)
        choice_scales = choice_scales * factor(gradients.choices + prior)
    centre = NOISY_LOG_NOISE if kernel.is_noisy else LOCAL_LOG_NOISE if is_local else LOG_NOISE
    slope = gradients.noise - (kernel.log_noise - centre) / LOG_NOISE_SPREAD**2
    low, high = LOG_NOISE_RANGE
    kernel = replace(
        kernel,
        transform=_well_conditioned(transform),
        choice_scales=choice_scales,
        log_noise=min(max(kernel.log_noise + NOISE_STEP * math.tanh(slope), low), high),
    )
    return replace(kernel, size=_rms_distance(kernel, window))


def _with_shared_step(kernel: Kernel, gradients: Gradients) -> Kernel:
    """Move the shared factor to the middle of the length scales, then step them all together."""
    choices = (CHOICE_LENGTH * kernel.choice_scales[gradients.choices != 0]) ** 2
    logs = _log_scales(kernel, np.concatenate([_squared_scales(kernel), choices]))
    weights = (FREEDOM + 1) / (FREEDOM * OWN_SPREAD**2 + (logs - kernel.shared) ** 2)
    shared = float(weights @ logs / (weights.sum() + SHARED_SPREAD**-2))
    numbers = gradients.numbers.trace() if kernel.is_full else gradients.numbers.sum()
    gradient = numbers + gradients.choices.sum() + shared / SHARED_SPREAD**2
    move = -SHARED_STEP * math.tanh(gradient / SHARED_SOFTNESS)
    return replace(
        kernel,
        transform=kernel.transform * math.exp(move),
        choice_scales=kernel.choice_scales * math.exp(move),
        shared=shared + move,
    )


def _global_prior(kernel: Kernel) -> Floats:
    """The prior's gradient. It pulls each length scale to the shared one, and T to the axes."""
    squares, transform = _squared_scales(kernel), kernel.transform
    gradient = _student_gradient(kernel, squares)
    if not kernel.is_full:
        return gradient
    pull: Floats = (transform.T * (gradient + ALIGNMENT) / squares) @ transform
    return pull - ALIGNMENT * np.eye(len(pull))


def _local_prior(kernel: Kernel, window: Floats) -> Floats:
    """The gradient of a prior that the window is a round ball of radius one in the kernel."""

    def on_spreads(squares: Floats) -> Floats:
        size = squares.sum() or 1.0
        shape = np.log(np.maximum(squares * len(squares) / size, 1e-12)) / 2
        return np.asarray(math.log(size) / 2 + ROUNDNESS * shape)

    z = kernel.apply(window)
    moments = z.T @ z if kernel.is_full else np.einsum("ij,ij->j", z, z)
    return _on_eigenvalues(on_spreads, moments / len(z))


def _student_gradient(kernel: Kernel, squared_scales: Floats) -> Floats:
    """The gradient of each length scale's Student t prior about the shared factor."""
    offsets = _log_scales(kernel, squared_scales) - kernel.shared
    return (FREEDOM + 1) * offsets / (FREEDOM * OWN_SPREAD**2 + offsets**2)


def _squared_scales(kernel: Kernel) -> Floats:
    """Each number's inverse length scale, squared."""
    squares = kernel.transform**2
    return np.asarray(squares.sum(axis=1)) if kernel.is_full else squares


def _log_scales(kernel: Kernel, squared_scales: Floats) -> Floats:
    return np.log(np.maximum(squared_scales / kernel.typical_scale**2, 1e-30)) / 2


def _rms_distance(kernel: Kernel, window: Floats) -> float:
    z = kernel.apply(window)
    return math.sqrt(np.vdot(z, z) / len(z)) or 1.0


def _well_conditioned(transform: Floats) -> Floats:
    if transform.ndim == 1:
        return np.asarray(np.maximum(transform, transform.max(initial=0) / MAX_CONDITION))
    inverse, singular = lapack.dgetri(*lapack.dgetrf(transform)[:2])
    if not singular and np.linalg.norm(inverse) * np.linalg.norm(transform) < MAX_CONDITION:
        return transform
    left, values, right = np.linalg.svd(transform)
    if values[-1] >= values[0] / MAX_CONDITION:
        return transform
    return np.asarray((left * np.maximum(values, values[0] / MAX_CONDITION)) @ right)


def _on_eigenvalues(function: Callable[[Floats], Floats], matrix: Floats) -> Floats:
    """Apply a function to a symmetric matrix, or to a diagonal one that is held as a vector."""
    if matrix.ndim == 1:
        return function(matrix)
    values, vectors, _ = lapack.dsyevd(matrix, lower=True)
    return np.asarray((vectors * function(values)) @ vectors.T)


def _factor(step: float, gradient: Floats) -> Floats:
    """What an inverse length scale is multiplied by, to climb a gradient in the log length."""
    return np.exp(-step * np.tanh(gradient / SOFTNESS))
