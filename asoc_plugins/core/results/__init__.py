"""What was told and what is pending, and the order of the results."""

from asoc_plugins.core.results.conditions import Conditions
from asoc_plugins.core.results.drift import PERIOD, Drift
from asoc_plugins.core.results.history import History, KeySet, Results, paired, repeats
from asoc_plugins.core.results.pending import Pending
from asoc_plugins.core.results.ranking import (
    Incumbent,
    Ranking,
    has_converged,
    is_nondominated,
    pareto_front,
    rank,
    rank_correlation,
    rank_for_models,
    unscored_violations,
)
