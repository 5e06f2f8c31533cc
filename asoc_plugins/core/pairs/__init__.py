"""The paper's model: a Gaussian of (better, worse) pairs of points, and draws from it."""

from asoc_plugins.core.pairs.adaptive import AdaptiveGaussian
from asoc_plugins.core.pairs.categorical import CategoricalModel
from asoc_plugins.core.pairs.deviates import Deviates
from asoc_plugins.core.pairs.gaussian import UNIFORM_VARIANCE, Gaussian, deviations, fit_numbers
