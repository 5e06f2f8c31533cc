"""What is searched: the user's distributions, the default spaces and the estimator's settings."""

from asoc_plugins.sklearn.spaces.default import DefaultSpace, default_space, find_default_space
from asoc_plugins.sklearn.spaces.distributions import Distributions, warn_of_tuples
from asoc_plugins.sklearn.spaces.own_settings import own_candidate
from asoc_plugins.sklearn.spaces.unstated_settings import (
    is_library_default,
    settings_of,
    synonyms_of,
)

__all__ = [
    "DefaultSpace",
    "Distributions",
    "default_space",
    "find_default_space",
    "is_library_default",
    "own_candidate",
    "settings_of",
    "synonyms_of",
    "warn_of_tuples",
]
