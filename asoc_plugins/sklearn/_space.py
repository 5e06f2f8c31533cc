"""Translate `param_distributions` into a space, and candidates into rows and back."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from asoc_plugins.core.space import Choice, Float, Int, Parameter, Space, to_number
from asoc_plugins.core.support import Floats, as_float, as_list

TAIL = 1e-3  # The share of an endless tail that is not searched: reach against wasted range.
DRAWS = 256  # Values drawn from a distribution that offers nothing but `rvs`.
BRANCH = "dict"  # The parameter that says which dict of the list applies.


class _Axis(NamedTuple):
    """The core's parameter, and the maps from its values to the estimator's and back."""

    parameter: Parameter
    decode: Callable[[Any], Any] = lambda value: value
    encode: Callable[[Any], Any] = lambda value: value


def _listed(values: Any) -> _Axis:
    """Numbers are searched in order of size, and anything else as unordered options."""
    if isinstance(values, range) and values:
        low, high = sorted([values[0], values[-1]])
        return _Axis(Int(low, high, step=abs(values.step)))
    choice = Choice(as_list(values, "its values"))
    options = choice.options
    if len(options) < 3 or not all(_is_number(option) for option in options):
        return _Axis(choice)
    ordered = Choice(sorted(options))  # Its look-up tells 1 from 1.0, as estimators do.
    place = partial(to_number, ordered, what="value")
    return _Axis(Int(0, len(options) - 1), ordered.options.__getitem__, place)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _continuous(frozen: Any) -> _Axis:
    low, high = frozen.support()
    family = getattr(frozen, "dist", frozen).name
    if family == "uniform":
        return _Axis(Float(low, high))
    if family in ("loguniform", "reciprocal") and low > 0:
        return _Axis(Float(low, high, log=True))
    if not low < high:
        raise ValueError("its distribution has invalid arguments")

    def quantile(value: Any) -> float:
        return round(float(frozen.cdf(as_float(value, "value"))), 12)

    # Searching the quantiles keeps the distribution's emphasis. Even a finite end may be
    # excluded, as zero is from an exponential, so neither is touched.
    return _Axis(Float(TAIL, 1 - TAIL), lambda share: float(frozen.ppf(share)), quantile)


def _discrete(frozen: Any) -> _Axis:
    family = getattr(frozen, "dist", frozen)
    low, high = frozen.support()
    if hasattr(family, "xk"):  # Made from a table of values.
        return _listed((family.xk + (low - family.xk[0]))[family.pk > 0].tolist())
    if family.name != "randint":
        low, high = frozen.ppf([TAIL, 1 - TAIL])
    return _Axis(Int(low, high))


def _axis(spec: Any, rng: np.random.RandomState) -> _Axis:
    if isinstance(spec, Float | Int | Choice):
        return _Axis(spec)
    family = getattr(spec, "dist", spec)
    if isinstance(family, stats.rv_continuous):
        return _continuous(spec)
    if isinstance(family, stats.rv_discrete):
        return _discrete(spec)
    if hasattr(spec, "rvs"):
        return _listed([spec.rvs(random_state=rng) for _ in range(DRAWS)])
    return _listed(spec)


class Distributions:
    """A list of dicts is one space, in which each dict's parameters are active on its branch."""

    def __init__(self, param_distributions: Any, seed: int) -> None:
        is_single = isinstance(param_distributions, Mapping)
        dicts = [param_distributions] if is_single else param_distributions
        if not dicts or not all(isinstance(each, Mapping) for each in dicts):
            raise TypeError(f"param_distributions must be a dict or a list of dicts, got {dicts}")
        rng = np.random.RandomState(seed)
        self._branches: list[dict[str, _Axis]] = [{} for _ in dicts]
        parameters: dict[str, Parameter] = {BRANCH: Choice(range(len(dicts)))}
        requires = {}
        for branch, specs in enumerate(dicts):
            for name in sorted(specs):
                try:
                    axis = self._branches[branch][name] = _axis(specs[name], rng)
                except (TypeError, ValueError) as error:
                    raise type(error)(f"param_distributions[{name!r}]: {error}") from None
                parameters[f"{branch}/{name}"] = axis.parameter
                requires[f"{branch}/{name}"] = [(BRANCH, branch)]
        self.space = Space(parameters, requires if len(dicts) > 1 else {})

    def candidate(self, row: Floats) -> dict[str, Any]:
        point = self.space.point(row)
        branch = point[BRANCH]
        return {
            name: axis.decode(point[f"{branch}/{name}"])
            for name, axis in self._branches[branch].items()
        }

    def knows(self, candidate: Mapping[str, Any]) -> bool:
        return any(candidate.keys() <= axes.keys() for axes in self._branches)

    def row(self, candidate: Mapping[str, Any]) -> Floats:
        """As much of a candidate as the space can hold, on the branch that fits it best."""
        rows = [self._row_on(branch, candidate) for branch in range(len(self._branches))]
        misfits = [
            len(candidate.keys() | axes.keys())
            - np.count_nonzero((self.space.low <= row) & (row <= self.space.high))
            for axes, row in zip(self._branches, rows, strict=True)
        ]
        return rows[int(np.argmin(misfits))]

    def _row_on(self, branch: int, candidate: Mapping[str, Any]) -> Floats:
        point = {BRANCH: branch}
        for name, value in candidate.items():
            try:
                point[f"{branch}/{name}"] = self._branches[branch][name].encode(value)
            except (KeyError, TypeError, ValueError):
                continue
        return self.space.partial_row(point)
