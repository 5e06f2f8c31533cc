"""What an evaluation is expected to cost, as a function of its parameters."""

import math

import numpy as np
from scipy.linalg import lapack

from asoc_plugins.core.results import History
from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats

LATEST = 60  # The results whose costs are fitted. More take longer.
DEAREST = 10  # Up to this many older results are also fitted, if they cost more than is left.
FLOOR = 0.01  # This share of the median cost is added to each, so that zero has a logarithm.
# The prior variances of the log cost: of its level, of its slope in each parameter, of a smooth
# departure from those, and of the noise.
LEVEL, SLOPE, SMOOTH, NOISE = 100.0, 2.0, 0.3, 0.03
CAUTION = 2.0  # Standard deviations by which an evaluation may turn out dearer than expected.
# The assumed slope of the log cost in discrete numbers, while there is no data on it.
STEPPED_SLOPE = 2.0


class CostModel:
    """A Gaussian process on the logarithm of the cost, with a linear plus a radial kernel.

    Cost is mostly a product of the parameters' effects, so the kernel needs no fitting.
    """

    def __init__(self, space: Space, coordinates: Floats, costs: Floats, left: float) -> None:
        self._space, self._floor = space, FLOOR * float(np.median(costs) or costs.max()) + 1e-300
        self._points, logs = coordinates, np.log(costs / self._floor + 1)
        matrix = self._kernel(coordinates) + NOISE * np.eye(len(costs))
        self._level, self._dearest, self.left = logs.mean(), float(costs.max()), left
        self._factor, self._weights, _ = lapack.dposv(matrix, logs - self._level)

    @classmethod
    def of(cls, history: History, left: float = math.inf) -> "CostModel | None":
        """The model for a budget of which this much is `left`, or None until a cost is known.

        The cost of an evaluation that failed or was stopped is only a lower bound on its full
        cost. So it is used only if a model of the finished evaluations predicts a lower cost.
        """
        known = np.flatnonzero(~np.isnan(history.costs))
        if not known.size:
            return None
        too_dear = known[:-LATEST][history.costs[known[:-LATEST]] > left]
        known = np.concatenate([too_dear[-DEAREST:], known[-LATEST:]])
        space, costs = history.space, history.costs[known]
        coordinates = history.coordinates(known, margin=1)
        is_used = ~np.isnan(history.losses[known])
        if is_used.all() or not is_used.any():
            return cls(space, coordinates, costs, left)
        is_used |= costs > cls(space, coordinates[is_used], costs[is_used], math.inf)(coordinates)
        return cls(space, coordinates[is_used], costs[is_used], left)

    def __call__(self, coordinates: Floats) -> Floats:
        """The expected costs, which are above zero.

        A lone result that is too dear gives no slope. Then lower values of stepped parameters,
        such as trees or epochs, are taken to be cheaper.
        """
        logs, space = self._level + self._kernel(coordinates) @ self._weights, self._space
        stepped = space.numbers[space.step[space.numbers] > 0]
        if len(self._points) == 1 and self._dearest > self.left and stepped.size:
            offsets = np.nan_to_num(coordinates - self._points)[:, stepped]
            logs += STEPPED_SLOPE * offsets.mean(axis=1)
        with np.errstate(over="ignore"):
            return np.asarray(self._floor * np.exp(logs.clip(0, 700)))

    def at_most(self, coordinates: Floats) -> Floats:
        """An upper estimate of each cost. A little-known point may be as dear as the dearest."""
        costs = self(coordinates)
        if self._dearest <= self.left or len(self._points) == 1:
            return costs
        known = lapack.dtrtrs(self._factor, self._kernel(coordinates).T, trans=1)[0]
        numbers = self._centred(coordinates)
        products = (numbers * numbers).sum(axis=1) + len(self._space.choices) / 4
        variances = LEVEL + SLOPE * products + SMOOTH - (known * known).sum(axis=0)
        high = np.minimum(costs, self._dearest) * np.exp(CAUTION * np.sqrt(variances.clip(0)))
        return np.asarray(np.maximum(costs, np.minimum(high, self._dearest)))

    def _centred(self, coordinates: Floats) -> Floats:
        return np.asarray(np.nan_to_num(coordinates[:, self._space.numbers] - 0.5).clip(-2, 2))

    def _kernel(self, coordinates: Floats) -> Floats:
        space = self._space
        new, old = self._centred(coordinates), self._centred(self._points)
        products = new @ old.T
        squares = (new * new).sum(axis=1)[:, None] + (old * old).sum(axis=1) - 2 * products
        if space.choices.size:
            new = np.fmax(coordinates[:, space.choices], -1)
            old = np.fmax(self._points[:, space.choices], -1)
            same = (new[:, None] == old).sum(axis=2)
            products, squares = products + same / 4, squares + (len(space.choices) - same) / 2
        radial = np.exp(-6 * squares / max(space.dimension, 1))
        return np.asarray(LEVEL + SLOPE * products + SMOOTH * radial)
