"""What was told and what is pending, and the order of the results."""

from asoc_plugins.core.results.conditions import Conditions
from asoc_plugins.core.results.drift import PERIOD, Drift
from asoc_plugins.core.results.history import Curve, History, Results
from asoc_plugins.core.results.pareto import NondominatedBoxes, is_nondominated
from asoc_plugins.core.results.pending import Pending
from asoc_plugins.core.results.ranking import Leader, Ranking, pareto_front, rank, rank_correlation
from asoc_plugins.core.results.tried import Tried, repeats

__all__ = [
    "PERIOD",
    "Conditions",
    "Curve",
    "Drift",
    "History",
    "Leader",
    "NondominatedBoxes",
    "Pending",
    "Ranking",
    "Results",
    "Tried",
    "is_nondominated",
    "pareto_front",
    "rank",
    "rank_correlation",
    "repeats",
]
