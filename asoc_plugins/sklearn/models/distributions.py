"""Translate `param_distributions` into a space, and candidates into rows and back."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np

from asoc_plugins.core.space import (
    Choice,
    Ordinal,
    Parameter,
    Space,
    is_distribution,
    is_number,
    listed_values,
    to_number,
    to_parameter,
)
from asoc_plugins.core.support import Floats

BRANCH = "dict"  # The parameter that says which dict of the list applies.


class Distributions:
    """A list of dicts is one space, in which each dict's parameters are active on its branch.

    A parameter with a single value takes no column, so that a long list of dicts fits.
    """

    def __init__(self, param_distributions: Any, seed: int) -> None:
        dicts, rng = dicts_of(param_distributions), np.random.RandomState(seed)
        is_drawn = any(is_distribution(spec) for specs in dicts for spec in specs.values())
        self.branches: list[dict[str, Parameter]] = [{} for _ in dicts]
        parameters: dict[str, Parameter] = {BRANCH: Choice(range(len(dicts)))}
        requires = {}
        for branch, specs in enumerate(dicts):
            for name, spec in sorted(specs.items()):
                try:
                    # In a space with a distribution, `RandomizedSearchCV` takes these as lists.
                    if is_drawn and isinstance(spec, str | bytes | Mapping):
                        spec = [spec[index] for index in range(len(spec))]
                    parameter = self.branches[branch][name] = to_parameter(spec, rng)
                except KeyError:
                    raise TypeError(f"param_distributions[{name!r}] must be a list") from None
                except (TypeError, ValueError) as error:
                    raise type(error)(f"param_distributions[{name!r}]: {error}") from None
                if _only_value(parameter) is None:
                    parameters[f"{branch}/{name}"] = parameter
                    requires[f"{branch}/{name}"] = [(BRANCH, branch)]
        self.space = Space(parameters, requires if len(dicts) > 1 else {})

    def candidate(self, row: Floats) -> dict[str, Any]:
        point = self.space.point(row)
        branch = point[BRANCH]
        return {
            name: only[0] if (only := _only_value(each)) else point[f"{branch}/{name}"]
            for name, each in self.branches[branch].items()
        }

    def branch(self, row: Floats) -> int:
        return int(row[self.space.columns[BRANCH]])

    def holds(self, candidate: Mapping[str, Any], branches: Iterable[int]) -> bool:
        """Whether one of these branches has just these names, and each value."""
        return any(not self._point_on(branch, candidate)[0] for branch in branches)

    def row(self, candidate: Mapping[str, Any], branches: Iterable[int]) -> Floats:
        """A row with the candidate's values that the space has, on the branch that fits best."""
        return self.space.partial_row(self._best_point(candidate, branches))

    def point(self, candidate: Mapping[str, Any]) -> dict[str, Any]:
        """A prior's candidate as a point of `space`, which is empty if it has no known name."""
        point = self._best_point(candidate, range(len(self.branches)))
        if len(self.branches) == 1 or len(point) == 1:
            del point[BRANCH]
        return point

    def _best_point(self, candidate: Mapping[str, Any], branches: Iterable[int]) -> dict[str, Any]:
        points = [self._point_on(branch, candidate) for branch in branches]
        return min(points, key=lambda scored: scored[0])[1]

    def _point_on(self, branch: int, candidate: Mapping[str, Any]) -> tuple[int, dict[str, Any]]:
        """How many names do not fit that branch, and the point on that branch."""
        parameters, point = self.branches[branch], {BRANCH: branch}
        misfits = len(candidate.keys() | parameters.keys())
        for name in candidate.keys() & parameters.keys():
            point[f"{branch}/{name}"] = candidate[name]
            misfits -= _lies_in(parameters[name], candidate[name])
        return misfits, point


def dicts_of(param_distributions: Any) -> list[Mapping[str, Any]]:
    is_single = isinstance(param_distributions, Mapping)
    dicts = [param_distributions] if is_single else param_distributions
    if not dicts or not all(isinstance(each, Mapping) for each in dicts):
        raise TypeError(f"param_distributions must be a dict or a list of dicts, got {dicts}")
    return list(dicts)


def _lies_in(parameter: Parameter, value: Any) -> bool:
    with suppress(TypeError, ValueError):
        number = to_number(parameter, value, "a value")
        if isinstance(parameter, Ordinal):
            return number not in parameter.others
        return isinstance(parameter, Choice) or parameter.low <= number <= parameter.high
    return False


def _only_value(parameter: Parameter) -> tuple[Any, ...] | None:
    """A tuple of the one value that a list has. None if it has more, or is a range."""
    values = listed_values(parameter)
    return values if values is not None and len(values) == 1 else None


def warn_of_tuples(param_distributions: Any) -> None:
    """Other libraries read `(low, high)` and `(low, high, "log-uniform")` as ranges."""
    for specs in dicts_of(param_distributions):
        for name, spec in specs.items():
            if not (isinstance(spec, tuple) and len(spec) in (2, 3)):
                continue
            low, high, *prior = spec
            if not (is_number(low) and is_number(high)):
                continue
            is_whole = isinstance(low, Integral) and isinstance(high, Integral)
            is_range = low + 1 < high if is_whole else low < high
            if is_range and all(isinstance(p, str) and "uniform" in p for p in prior):
                log = ", log=True" if prior == ["log-uniform"] else ""
                message = (
                    f"param_distributions[{name!r}] is the tuple {spec}, which counts as "
                    f"{len(spec)} options. For a range, write asoc_plugins."
                    f"{'Int' if is_whole else 'Float'}({low}, {high}{log}); for options, a list."
                )
                warnings.warn(message, UserWarning, stacklevel=2)
