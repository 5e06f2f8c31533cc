"""The Gaussian-process surrogate and its acquisition function."""

from asoc_plugins.core.surrogate.input_warping import InputWarping
from asoc_plugins.core.surrogate.local_model import NOISY_WINDOW, WINDOW
from asoc_plugins.core.surrogate.noisy_incumbent import NoisyIncumbent
from asoc_plugins.core.surrogate.surrogate import Surrogate, TrainingData

__all__ = ["NOISY_WINDOW", "WINDOW", "InputWarping", "NoisyIncumbent", "Surrogate", "TrainingData"]
