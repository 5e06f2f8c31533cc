"""Budgets of cost and of time: how much is left, and whether that should steer the proposals."""

import math

import numpy as np

from asoc_plugins.core.results import History
from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate import CostModel

RECENT = 50  # The latest costs that show what is usual.
# Fewer known costs than this tell little. Without a cost model, an evaluation is expected to cost
# as much as the most expensive of the last `FEW`.
FEW = 3
ENDLESS = 10_000  # A budget for more evaluations of the usual cost than this counts as no limit.
AMPLE = 1000  # With this many times the dearest cost left, any evaluation is affordable.


def usual_cost(history: History) -> float:
    """The median of the recent costs, or zero while none is known."""
    costs = history.costs[-RECENT:]
    costs = costs[~np.isnan(costs)]
    return float(np.median(costs)) if costs.size else 0.0


def steering(history: History, left: float, evaluations: float = math.inf) -> float | None:
    """The budget `left`, if it will run out within that many `evaluations`, and otherwise None.

    A budget that will not end the search must not affect any proposal. Otherwise the same seed
    would not reproduce the search.
    """
    return left if 0 < left < usual_cost(history) * min(evaluations, ENDLESS) else None


def is_affordable(
    history: History, rows: Floats, left: float, by_model: bool, share_before_cut: float
) -> bool:
    """Whether evaluating all these rows is expected to cost at most what is `left`.

    An evaluation can be cut short after the `share_before_cut` of its cost. While few costs are
    known, only that share must be affordable, since a try may find a cheaper region.
    """
    if left <= 0 or not by_model:
        return bool(np.fmax.reduce(history.costs[-FEW:], initial=0) * len(rows) < left)
    is_ample = AMPLE * np.fmax.reduce(history.costs, initial=0) * len(rows) < left
    if is_ample or (model := CostModel.of(history, left / len(rows))) is None:
        return True
    share = share_before_cut if np.count_nonzero(~np.isnan(history.costs)) < FEW else 1
    return bool(share * model.at_most(history.space.encode(rows)).sum() <= left)
