"""A parameter that is searched by the quantiles of a continuous distribution."""

from collections.abc import Iterable

import numpy as np

from asoc_plugins.core.space.parameters import Float
from asoc_plugins.core.support import Floats

TAIL = 1e-3  # The share of each tail that is not searched. Less would waste range on rare values.
KNOTS = 257  # Quantiles that are computed, to interpolate between. More take longer to compute.


class Quantiles(Float):
    """A row holds the value itself, and the models see its quantile.

    That keeps the distribution's emphasis. `knots` are its values at evenly spaced quantiles, from
    `TAIL` to `1 - TAIL`, so the distribution itself is needed only once.
    """

    def __init__(self, knots: Iterable[float]) -> None:
        self.knots: Floats = np.array(list(knots), dtype=float)
        is_row = self.knots.ndim == 1 and len(self.knots) > 1 and np.isfinite(self.knots).all()
        if not is_row or (self.knots[1:] <= self.knots[:-1]).any():
            raise ValueError("a distribution's quantiles must be finite and increasing")
        self._shares = np.linspace(TAIL, 1 - TAIL, len(self.knots))
        super().__init__(self.knots[0], self.knots[-1])

    def shares(self, values: Floats) -> Floats:
        """The quantile of each value. Past the ends it goes on along the outermost pieces."""
        knots, piece = self.knots / 2, self._shares[1] - self._shares[0]
        with np.errstate(all="ignore"):
            below = np.fmin((values / 2 - knots[0]) / (knots[1] - knots[0]), 0)
            above = np.fmax((values / 2 - knots[-1]) / (knots[-1] - knots[-2]), 0)
            inside = np.interp(values, self.knots, self._shares)
        return np.asarray(np.minimum(inside, 1) + piece * (below + above))

    def values_at(self, shares: Floats) -> Floats:
        return np.asarray(np.interp(shares, self._shares, self.knots))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Quantiles) and np.array_equal(self.knots, other.knots)

    def __hash__(self) -> int:
        return hash(self.knots.tobytes())
