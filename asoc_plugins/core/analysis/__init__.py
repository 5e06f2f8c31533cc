"""What the results of a search show, by a model that is fitted to them afterwards."""

from asoc_plugins.core.analysis.findings import (
    Side,
    Slice,
    at_bounds,
    has_converged,
    negligible_gain,
)
from asoc_plugins.core.analysis.importance import Importance
from asoc_plugins.core.analysis.landscape import Landscape
from asoc_plugins.core.analysis.luck import FEWEST_FOLDS, Folds
from asoc_plugins.core.analysis.outcomes import FEWEST_RESULTS, Branch, Outcomes
