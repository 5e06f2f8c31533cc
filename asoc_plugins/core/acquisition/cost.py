"""Improvement for each unit of cost, under a budget."""

import numpy as np

from asoc_plugins.core.acquisition.terms import RULED_OUT, Term
from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate import CostModel


def per_cost(model: CostModel) -> Term:
    """Divides by the expected cost, and rules out what may cost more than is left."""

    def term(coordinates: Floats) -> Floats:
        is_too_dear = model.at_most(coordinates) > model.left
        return np.asarray(-np.log(model(coordinates)) - RULED_OUT * is_too_dear)

    return term
