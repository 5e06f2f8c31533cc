"""What is searched: the user's distributions, the default spaces and the estimator's settings."""

from asoc_plugins.sklearn.spaces.default import default_space
from asoc_plugins.sklearn.spaces.distributions import Distributions, warn_of_tuples
from asoc_plugins.sklearn.spaces.own_settings import own_candidate
from asoc_plugins.sklearn.spaces.unstated_settings import settings_of

__all__ = ["Distributions", "default_space", "own_candidate", "settings_of", "warn_of_tuples"]
