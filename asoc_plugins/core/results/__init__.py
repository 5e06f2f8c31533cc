"""What was told and what is pending, and the order of the results."""

from asoc_plugins.core.results.conditions import Conditions
from asoc_plugins.core.results.drift import PERIOD, Drift
from asoc_plugins.core.results.history import History, Results
from asoc_plugins.core.results.pareto import is_nondominated
from asoc_plugins.core.results.pending import Pending
from asoc_plugins.core.results.ranking import (
    Incumbent,
    Ranking,
    pareto_front,
    rank,
    rank_correlation,
    unscored_violations,
)
from asoc_plugins.core.results.tried import KeySet, paired, repeats

__all__ = [
    "PERIOD",
    "Conditions",
    "Drift",
    "History",
    "Incumbent",
    "KeySet",
    "Pending",
    "Ranking",
    "Results",
    "is_nondominated",
    "paired",
    "pareto_front",
    "rank",
    "rank_correlation",
    "repeats",
    "unscored_violations",
]
