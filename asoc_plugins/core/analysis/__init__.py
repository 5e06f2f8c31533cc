"""What the results of a search show, by a model that is fitted to them afterwards."""

from asoc_plugins.core.analysis.convergence import has_converged, negligible_gain
from asoc_plugins.core.analysis.findings import Side, at_bounds, effect, ranked_importances
from asoc_plugins.core.analysis.landscape import (
    FEWEST,
    Landscape,
    comparable_losses,
    landscapes_of,
)

__all__ = [
    "FEWEST",
    "Landscape",
    "Side",
    "at_bounds",
    "comparable_losses",
    "effect",
    "has_converged",
    "landscapes_of",
    "negligible_gain",
    "ranked_importances",
]
