"""The paper's model: a Gaussian of (better, worse) pairs of points, and draws from it."""

from asoc_plugins.core.pairs.adaptive import Tracker
from asoc_plugins.core.pairs.categorical import Choices
from asoc_plugins.core.pairs.deviates import Deviates
from asoc_plugins.core.pairs.gaussian import (
    MAX_FULL,
    UNIFORM_VARIANCE,
    Gaussian,
    deviations,
    fit_numbers,
)

__all__ = [
    "MAX_FULL",
    "UNIFORM_VARIANCE",
    "Choices",
    "Deviates",
    "Gaussian",
    "Tracker",
    "deviations",
    "fit_numbers",
]
