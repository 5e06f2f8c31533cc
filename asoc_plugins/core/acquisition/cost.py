"""Improvement for each unit of cost, under a budget."""

import numpy as np

from asoc_plugins.core.acquisition.terms import RULED_OUT, Term
from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate import CostModel


def per_cost(model: CostModel, left: float) -> Term:
    """Divides by the expected cost, and rules out what would cost more than is `left`."""

    def term(coordinates: Floats) -> Floats:
        costs = model(coordinates)
        return np.asarray(-np.log(costs) - RULED_OUT * (costs > left))

    return term
