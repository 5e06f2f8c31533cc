"""The probability that a point meets a constraint."""

import math

import numpy as np
from scipy.special import log_ndtr

from asoc_plugins.core.acquisition.terms import RULED_OUT, Term
from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate import Observations, Posterior

# If more than `MAX_MISSES` of the `LATEST` failed or were infeasible, a safety margin applies.
LATEST, MAX_MISSES = 12, 3


def depth(model: Posterior, coordinates: Floats) -> Floats:
    """How many standard deviations inside a constraint's predicted edge each point lies."""
    mean, deviation = model.predict(coordinates)
    return np.asarray((model.window.thresholds - mean) / np.hypot(deviation, model.noise))


def feasibility(model: Posterior, margin: float = -math.inf) -> Term:
    """The log of the probability. A point must also lie `margin` deviations inside the edge.

    It is ruled out once for each whole deviation by which it misses that margin.
    """

    def term(coordinates: Floats) -> Floats:
        inside = depth(model, coordinates)
        return np.asarray(log_ndtr(inside) - RULED_OUT * np.ceil(np.maximum(margin - inside, 0)))

    return term


def safety_margin(observations: Observations) -> float:
    """How many standard deviations inside the predicted feasible region a candidate must lie.

    A model can be confident about a constraint's boundary and yet wrong. Without a margin after
    several infeasible results, the search would keep proposing just outside the boundary.
    """
    missed = observations.failed | (observations.constraints > 0).any(axis=1)
    misses = int(missed[observations.ages <= LATEST].sum())
    is_needed = misses > MAX_MISSES and len(observations.incumbents)
    return misses - MAX_MISSES if is_needed else -math.inf
