"""What is searched: families of models, with their spaces and all that we know of each library."""

from asoc_plugins.sklearn.models.booster import Allowance, Booster, Stopwatch
from asoc_plugins.sklearn.models.default_space import default_space
from asoc_plugins.sklearn.models.distributions import Distributions
from asoc_plugins.sklearn.models.family import Family, make_family
from asoc_plugins.sklearn.models.library import (
    clone_model,
    is_library_default,
    settings_of,
    with_settings,
)
from asoc_plugins.sklearn.models.own_settings import own_candidate
from asoc_plugins.sklearn.models.step_input import StepInput

__all__ = [
    "Allowance",
    "Booster",
    "Distributions",
    "Family",
    "StepInput",
    "Stopwatch",
    "clone_model",
    "default_space",
    "is_library_default",
    "make_family",
    "own_candidate",
    "settings_of",
    "with_settings",
]
