"""ASOC as a scikit-learn search."""

from asoc_plugins._extras import require

require("sklearn", extra="sklearn")

from asoc_plugins.sklearn._search import ASOCSearchCV
from asoc_plugins.sklearn.models.default_space import default_space

__all__ = ["ASOCSearchCV", "default_space"]

ASOCSearchCV.__module__ = __name__  # Pickles name the public path, which will not move.
