"""What the results of a search show, by a model that is fitted to them afterwards."""

from asoc_plugins.core.analysis.findings import (
    Side,
    Slice,
    at_bounds,
    has_converged,
    negligible_gain,
)
from asoc_plugins.core.analysis.importance import FENCE, Importance
from asoc_plugins.core.analysis.landscape import FEWEST, Landscape
from asoc_plugins.core.analysis.luck import FEWEST_FOLDS, Folds
from asoc_plugins.core.analysis.outcomes import Outcomes
from asoc_plugins.core.analysis.regions import Condition, Region

__all__ = [
    "FENCE",
    "FEWEST",
    "FEWEST_FOLDS",
    "Condition",
    "Folds",
    "Importance",
    "Landscape",
    "Outcomes",
    "Region",
    "Side",
    "Slice",
    "at_bounds",
    "has_converged",
    "negligible_gain",
]
