"""The acquisition function: a gain, times the chance of being feasible, over the expected cost."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.special import erfcx, log_ndtr

from asoc_plugins.core.auto.models import Models
from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate import CostModel

# Maps points to the log of their worth. Higher is better.
Score: TypeAlias = Callable[[Floats], Floats]

# The safety margin is a standard deviation for each miss beyond `MAX_MISSES` among the `LATEST`
# results. A failure counts as one miss. An infeasible result counts less, since a wide margin
# keeps the search from the basins along a constraint's edge. At a weight of a half, most of the
# results near an optimum on that edge would be infeasible.
LATEST, MAX_MISSES, INFEASIBLE_WEIGHT = 12, 3, 2 / 3
# A penalty that outweighs any promise of improvement. It is small enough to keep the order of the
# candidates that share it.
RULED_OUT = 1e9


class Feasibility:
    """What the models say about a point's chance to succeed and meet the constraints.

    A model can be confident about a constraint's boundary and yet wrong. So after several misses
    a point must also lie a margin inside it, or the search would keep proposing just outside.
    """

    def __init__(self, models: Models) -> None:
        self._models, observations = models.constraints, models.observations
        is_infeasible = (observations.constraints > 0).any(axis=1)
        misses = np.where(is_infeasible, INFEASIBLE_WEIGHT, observations.failed)
        excess = float(misses[observations.ages <= LATEST].sum()) - MAX_MISSES
        self._margin = excess if excess > 0 and len(observations.incumbents) else -math.inf

    def __call__(self, coordinates: Floats) -> Floats:
        """The log of the chance, less a penalty for each deviation short of the margin."""
        scores = np.zeros(len(coordinates))
        for depth in self._depths(coordinates):
            scores += log_ndtr(depth) - RULED_OUT * np.ceil(np.maximum(self._margin - depth, 0))
        return scores

    def is_expected(self, point: Floats) -> bool:
        return all(depth[0] >= max(self._margin, 0) for depth in self._depths(point))

    def _depths(self, coordinates: Floats) -> list[Floats]:
        """For each constraint, how many standard deviations inside its edge each point lies."""
        predictions = ((model, *model.predict(coordinates)) for model in self._models)
        return [
            (model.window.thresholds - mean) / np.hypot(deviation, model.noise)
            for model, mean, deviation in predictions
        ]


def acquisition(gain: Score | None, feasibility: Feasibility, costs: CostModel | None) -> Score:
    """There is no `gain` until a result is feasible, and there are `costs` only under a budget."""

    def score(coordinates: Floats) -> Floats:
        scores = feasibility(coordinates) + (gain(coordinates) if gain else 0)
        return scores if costs is None else scores - np.log(costs(coordinates))

    return score


def log_expected_improvement(gain: Floats, deviation: Floats) -> Floats:
    """log E[max(X, 0)] for a normal X of mean `gain`, accurate far into the lower tail."""
    z = gain / deviation
    below = np.minimum(np.abs(z), 1e4)
    logs: Floats = np.log1p(-below * math.sqrt(math.pi / 2) * erfcx(below / math.sqrt(2)))
    logs -= (z**2 + math.log(2 * math.pi)) / 2
    above = z > 0  # With h(z) for a deviation of one, h(z) = z + h(-z).
    logs[above] = np.log(z[above] + np.exp(logs[above]))
    return logs + np.log(deviation)
