"""An acquisition function is a product of factors, and so a sum of terms in logarithms."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from scipy.special import erfcx, log_ndtr

from asoc_plugins.core.auto.observations import Observations
from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate import CostModel, Posterior

Term: TypeAlias = Callable[
    [Floats], Floats
]  # Scores points by their coordinates. Higher is better.

# A penalty that outweighs any promise of improvement. It is small enough to keep the order of the
# candidates that share it.
RULED_OUT = 1e9

# A kernel that is fitted to few results is too sure of itself, so at first its deviations are
# multiplied by this factor.
OPTIMISM = 1.5
# The numbers of results between which that factor falls, and the value that it falls to.
EXPLORING, EXPLOITING = ((15, 100), 1.0), ((20, 55), 0.6)

# If more than `MAX_MISSES` of the `LATEST` failed or were infeasible, a safety margin applies.
LATEST, MAX_MISSES = 12, 3


def total(terms: Sequence[Term]) -> Term:
    return lambda coordinates: sum(
        (term(coordinates) for term in terms), np.zeros(len(coordinates))
    )


def log_expected_improvement(gain: Floats, deviation: Floats) -> Floats:
    """log E[max(X, 0)] for a normal X of mean `gain`, accurate far into the lower tail."""
    z = gain / deviation
    below = np.minimum(np.abs(z), 1e4)
    logs: Floats = np.log1p(-below * math.sqrt(math.pi / 2) * erfcx(below / math.sqrt(2)))
    logs -= (z**2 + math.log(2 * math.pi)) / 2
    above = z > 0  # With h(z) for a deviation of one, h(z) = z + h(-z).
    logs[above] = np.log(z[above] + np.exp(logs[above]))
    return logs + np.log(deviation)


def optimism(model: Posterior) -> float:
    """The factor on the model's deviations. Noise makes a model unsure enough as it is."""
    if model.kernel.is_noisy:
        return 1.0
    results, last = EXPLOITING if model.fits_mean else EXPLORING
    return float(np.interp(len(model.window.targets), results, [OPTIMISM, last]))


def improvement(model: Posterior, to_beat: float, optimism: float = 1) -> Term:
    """The log of the expected improvement, with the model's deviations times `optimism`."""

    def term(coordinates: Floats) -> Floats:
        mean, deviation = model.predict(coordinates)
        logs = log_expected_improvement(to_beat - mean, optimism * deviation)
        if not model.kernel.is_declared_noisy:
            return logs
        # Augmented expected improvement: one more result teaches little where the model's
        # uncertainty is already below the noise.
        novelty = 1 - model.noise / np.hypot(model.noise, deviation)
        return np.asarray(logs + np.log(np.maximum(novelty, 1e-12)))

    return term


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


def per_cost(model: CostModel) -> Term:
    """Divides by the expected cost, and rules out what may cost more than is left."""

    def term(coordinates: Floats) -> Floats:
        is_too_dear = model.at_most(coordinates) > model.left
        return np.asarray(-np.log(model(coordinates)) - RULED_OUT * is_too_dear)

    return term
