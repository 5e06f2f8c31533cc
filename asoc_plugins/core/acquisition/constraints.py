"""The probability that a point meets a constraint."""

import math

import numpy as np
from scipy.special import log_ndtr

from asoc_plugins.core.acquisition.terms import Term
from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate import Observations, Posterior

RULED_OUT = 1e30  # A penalty that puts a candidate behind all others, whatever they promise.
# If more than `MAX_MISSES` of the `LATEST` results were infeasible, a safety margin applies.
LATEST, MAX_MISSES = 8, 3
RISKY = 1e6
COMMON_FAILURES, CLEARANCE = 0.25, 2.0


def feasibility(model: Posterior, margin: float = -math.inf) -> Term:
    """The log of the probability. A point must also lie `margin` deviations inside the edge."""

    def term(coordinates: Floats) -> Floats:
        mean, deviation = model.predict(coordinates)
        inside = (model.window.thresholds - mean) / np.hypot(deviation, model.noise)
        return np.asarray(log_ndtr(inside) - RULED_OUT * np.maximum(margin - inside, 0))

    return term


def safety_margin(observations: Observations) -> float:
    """How many standard deviations inside the predicted feasible region a candidate must lie.

    A model can be confident about a constraint's boundary and yet wrong. Without a margin after
    several infeasible results, the search would keep proposing just outside the boundary.
    """
    misses = int((observations.constraints[observations.ages <= LATEST] > 0).any(axis=1).sum())
    is_needed = misses > MAX_MISSES and len(observations.incumbents)
    return (misses - MAX_MISSES) / 2 if is_needed else -math.inf


def clearance(model: Posterior) -> list[Term]:
    """While failures are common, a penalty for not being clearly nearer a success."""
    window, distances = model.window, model.kernel.squared_distances
    failures, successes = len(window.failures.offsets), len(window.successes.offsets)
    if not successes or failures < max(2, COMMON_FAILURES * (failures + successes)):
        return []

    def term(coordinates: Floats) -> Floats:
        inputs = window.encoder(coordinates)
        to_failure = distances(inputs, window.failures).min(axis=1)
        to_success = distances(inputs, window.successes).min(axis=1)
        return np.where(to_failure < CLEARANCE**2 * to_success, -RISKY, 0.0)

    return [term]
