"""What an evaluation is expected to cost, as a function of its parameters."""

import numpy as np
from scipy.linalg import lapack

from asoc_plugins.core.results import History
from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats

LATEST = 60  # The results whose costs are fitted. More take longer.
FLOOR = 0.01  # This share of the median cost is added to each, so that zero has a logarithm.
# The prior variances of the log cost: of its level, of its slope in each parameter, of a smooth
# departure from those, and of the noise.
LEVEL, SLOPE, SMOOTH, NOISE = 100.0, 2.0, 0.3, 0.03


class CostModel:
    """A Gaussian process on the logarithm of the cost, with a linear plus a radial kernel.

    Cost is mostly a product of the parameters' effects, so the kernel needs no fitting.
    """

    def __init__(self, space: Space, coordinates: Floats, costs: Floats) -> None:
        self._space, self._floor = space, FLOOR * float(np.median(costs) or costs.max()) + 1e-300
        self._points, logs = coordinates, np.log(costs / self._floor + 1)
        matrix = self._kernel(coordinates) + NOISE * np.eye(len(costs))
        self._level = logs.mean()
        self._weights = lapack.dposv(matrix, logs - self._level)[1]

    @classmethod
    def of(cls, history: History) -> "CostModel | None":
        """The fitted model, or None until some evaluation has a cost.

        One that failed or was stopped would have cost at least what it did. So its cost counts
        only if the others' would have it cheaper.
        """
        known = np.flatnonzero(~np.isnan(history.costs))[-LATEST:]
        if not known.size:
            return None
        coordinates, costs = history.coordinates(known, margin=1), history.costs[known]
        is_used = ~np.isnan(history.losses[known])
        if is_used.all() or not is_used.any():
            return cls(history.space, coordinates, costs)
        is_used |= costs > cls(history.space, coordinates[is_used], costs[is_used])(coordinates)
        return cls(history.space, coordinates[is_used], costs[is_used])

    def __call__(self, coordinates: Floats) -> Floats:
        """The expected costs, which are above zero."""
        logs = self._level + self._kernel(coordinates) @ self._weights
        with np.errstate(over="ignore"):
            return np.asarray(self._floor * np.exp(logs.clip(0, 700)))

    def _kernel(self, coordinates: Floats) -> Floats:
        space = self._space
        new, old = (
            np.nan_to_num(each[:, space.numbers] - 0.5).clip(-2, 2)
            for each in (coordinates, self._points)
        )
        products = new @ old.T
        squares = (new * new).sum(axis=1)[:, None] + (old * old).sum(axis=1) - 2 * products
        if space.choices.size:
            new, old = (
                np.fmax(each[:, space.choices], -1) for each in (coordinates, self._points)
            )
            same = (new[:, None] == old).sum(axis=2)
            products, squares = products + same / 4, squares + (len(space.choices) - same) / 2
        return np.asarray(
            LEVEL + SLOPE * products + SMOOTH * np.exp(-6 * squares / max(space.dimension, 1))
        )
