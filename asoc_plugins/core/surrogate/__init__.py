"""The surrogate: observations as a table, and a Gaussian process that is fitted to them."""

from asoc_plugins.core.surrogate.kernel import Kernel
from asoc_plugins.core.surrogate.noisy_incumbent import NoisyIncumbent
from asoc_plugins.core.surrogate.observations import Observations, Sample
from asoc_plugins.core.surrogate.posterior import Posterior, fit
from asoc_plugins.core.surrogate.window import NOISY_WINDOW, WINDOW

__all__ = [
    "NOISY_WINDOW",
    "WINDOW",
    "Kernel",
    "NoisyIncumbent",
    "Observations",
    "Posterior",
    "Sample",
    "fit",
]
