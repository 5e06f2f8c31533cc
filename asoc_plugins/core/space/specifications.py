"""Translate a list, a range or a scipy.stats distribution into a parameter."""

from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from asoc_plugins.core.space.indexed import LargeRange, Ordinal
from asoc_plugins.core.space.parameters import LARGEST_INT, Choice, Float, Int, Interior, Parameter
from asoc_plugins.core.support import MAX_ITEMS, Floats, as_list

TAIL = 1e-3  # The share of each tail that is not searched. Less would waste range on rare values.
KNOTS = 257  # Quantiles that are computed, to interpolate between. More take longer to compute.
DRAWS = 1024  # Values sampled to represent a distribution of unknown range, or a huge list.


class Quantiles(Float):
    """A number from a distribution. A row holds the value, and the models see its quantile.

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


def is_distribution(spec: Any) -> bool:
    """A frozen one has `rvs`, and one of SciPy's newer kind, such as `stats.Normal()`, `icdf`."""
    return hasattr(spec, "rvs") or (hasattr(spec, "icdf") and hasattr(spec, "support"))


def to_parameter(spec: Any, rng: np.random.RandomState) -> Parameter:
    if isinstance(spec, Float | Int | Choice):
        return spec
    if not is_distribution(spec):
        return _listed(spec, rng)
    if not hasattr(spec, "rvs"):
        return _of_newer_kind(spec)
    from scipy import stats  # Takes 25 MB and half a second, which most spaces can do without.

    family = getattr(spec, "dist", spec)
    if isinstance(family, stats.rv_continuous | stats.rv_discrete):
        with np.errstate(all="ignore"):
            low, high = spec.support()
        # The support is NaN with a scale of zero, and an array for a distribution of arrays.
        if np.ndim(low) == 0 and low < high and (parameter := _known(spec, low, high, rng)):
            return parameter
    return _listed([spec.rvs(random_state=rng) for _ in range(DRAWS)], rng)


def _known(frozen: Any, low: Any, high: Any, rng: np.random.RandomState) -> Parameter | None:
    """A scipy distribution's parameter, or None for a discrete one that has to be sampled."""
    family = getattr(frozen, "dist", frozen)
    if hasattr(family, "xk"):  # Made from a table of values.
        return _listed((family.xk + (low - family.xk[0]))[family.pk > 0].tolist(), rng)
    if hasattr(family, "pmf"):
        return _integers(int(low), int(high), 1) if family.name == "randint" else None
    if np.isfinite([low, high]).all():
        if family.name == "uniform":
            return Interior(low, high)
        if family.name in ("loguniform", "reciprocal") and low > 0:
            return Interior(low, high, log=True)
    return _by_quantiles(frozen.ppf, low, high)


def _of_newer_kind(distribution: Any) -> Parameter:
    if isinstance(distribution, type):
        raise TypeError(f"it is the class {distribution.__name__}; call it with its arguments")
    low, high = distribution.support()
    if np.ndim(low) or not low < high:
        raise ValueError(
            f"the distribution must be scalar and not constant, but its support is {low} to {high}"
        )
    if type(distribution).__name__ == "Uniform":
        return Interior(low, high)
    quantiles = distribution.icdf(np.linspace(TAIL, 1 - TAIL, KNOTS))
    if (quantiles == np.rint(quantiles)).all() and np.abs(quantiles).max() < LARGEST_INT:
        return Ordinal(map(int, quantiles))  # The distribution is discrete.
    return _by_quantiles(lambda _: quantiles, low, high)


def _by_quantiles(ppf: Callable[[Floats], Floats], low: float, high: float) -> Parameter:
    """A quantile that rounds to an end of the support moves inside: no draw would lie there."""
    with np.errstate(all="ignore"):
        knots = ppf(np.linspace(TAIL, 1 - TAIL, KNOTS))
        inside = np.nextafter([low, high], [high, low])
    knots = np.unique(knots[np.isfinite(knots)].clip(*inside))
    return Float(knots[0], knots[0]) if len(knots) == 1 else Quantiles(knots)


def _integers(low: int, high: int, step: int) -> Parameter:
    is_small = max(-low, high, step) <= LARGEST_INT
    return Int(low, high, step=step) if is_small else LargeRange(low, high, step)


def _listed(values: Any, rng: np.random.RandomState) -> Parameter:
    """Numbers are searched in order of size, and anything else as unordered options."""
    if isinstance(values, range) and values:
        low, high = sorted([values[0], values[-1]])
        return _integers(low, high, abs(values.step))
    if isinstance(values, Sequence | np.ndarray) and len(values) > MAX_ITEMS:
        values = [values[i] for i in rng.randint(len(values), size=DRAWS)]
    choice = Choice(as_list(values, "its values"))
    return Ordinal(choice.options) if all(map(is_number, choice.options)) else choice


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and value == value
