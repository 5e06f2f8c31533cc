"""A `Family`: one of the user's estimators, and all the candidates that it can become."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from asoc_plugins.core.space import Parameter, extremes, is_number, listed_values
from asoc_plugins.sklearn.models.booster import Booster, find_booster
from asoc_plugins.sklearn.models.default_space import find_default_space
from asoc_plugins.sklearn.models.distributions import Distributions, dicts_of, warn_of_tuples
from asoc_plugins.sklearn.models.library import clone_model
from asoc_plugins.sklearn.models.step_input import StepInput

SMALL = 10_000  # Rows. With more, a booster's `starts` cost more time than they gain.


@dataclass(frozen=True)
class Family:
    estimator: Any
    # The dicts of the space. If the rounds are found, each dict lists only their maximum.
    space: list[Mapping[str, Any]]
    booster: Booster | None  # If the rounds are found, and not searched.
    starts: list[dict[str, Any]]  # Changes to the estimator's settings, to try early.
    # The other fields come with the default space.
    untuned: dict[str, Any] | None = None  # The candidate that leaves the estimator as it is.
    as_numbers: dict[str, Any] = field(default_factory=dict)  # Its settings, in the ranges' units.

    @property
    def has_default_space(self) -> bool:
        return bool(self.as_numbers)

    @property
    def branches(self) -> list[dict[str, Parameter]]:
        """The dicts of the space, as the core's parameters."""
        return Distributions(self.space, 0).branches


def make_family(
    data: StepInput, space: Any, fit_params: Mapping[str, Any], early_stopping: bool | str
) -> Family:
    """The family of `data.estimator`, with the user's `space` or else the default one."""
    estimator = clone_model(data.estimator)
    if space is not None:
        booster = find_booster(estimator, _values_of(space), fit_params, early_stopping)
        warn_of_tuples(space)
        dicts = dicts_of(space)
        dicts = [_pinned(each, booster) for each in dicts] if booster else dicts
        return Family(estimator, dicts, booster, [{}])
    booster = find_booster(estimator, None, fit_params, early_stopping)
    ranges, untuned, as_numbers = find_default_space(data, booster.prefix if booster else None)
    if booster is None:
        return Family(estimator, [ranges], None, [], untuned, as_numbers)
    ranges = _pinned(ranges | {booster.rounds: [booster.most_rounds]}, booster)
    starts = [{}, *booster.starts] if data.rows <= SMALL else [{}]
    as_it_is = None if booster.needs_eval_set else untuned
    return Family(estimator, [ranges], booster, starts, as_it_is, as_numbers)


def _pinned(space: Mapping[str, Any], booster: Booster) -> dict[str, Any]:
    """The space with the booster's `pins`, and with the rounds fixed at their maximum."""
    values = _values_of(space).get(booster.rounds, [])
    numbers = (int(each) for each in values if is_number(each) and each < math.inf)
    most = max(numbers, default=booster.most_rounds)
    return {**{k: [v] for k, v in booster.pins.items()}, **space, booster.rounds: [most]}


def _values_of(space: Any) -> dict[str, list[Any]]:
    """By name, the values that a space lists, or the ends of its ranges."""
    found: dict[str, list[Any]] = {}
    for branch in Distributions(space, 0).branches:
        for name, parameter in branch.items():
            found.setdefault(name, []).extend(listed_values(parameter) or extremes(parameter))
    return found
