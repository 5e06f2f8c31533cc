"""The surrogate: a Gaussian process of one quantity, and a simpler one of the cost."""

from asoc_plugins.core.surrogate.cost_model import CostModel
from asoc_plugins.core.surrogate.gaussian_process import GaussianProcess, Kernel
from asoc_plugins.core.surrogate.posterior import (
    NOISY_WINDOW,
    WINDOW,
    Posterior,
    PriorMean,
    Sample,
    Window,
    fit,
)
