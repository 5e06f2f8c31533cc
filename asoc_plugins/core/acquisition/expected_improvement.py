"""Expected improvement on the best loss, for one objective."""

import math

import numpy as np
from scipy.special import erfcx

from asoc_plugins.core.acquisition.terms import Term
from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate import Posterior

# A kernel that is fitted to few results is too sure of itself, so at first its deviations are
# multiplied by this factor.
OPTIMISM = 1.5
# The numbers of results between which that factor falls, and the value that it falls to.
EXPLORING, EXPLOITING = ((15, 100), 1.0), ((20, 55), 0.6)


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
