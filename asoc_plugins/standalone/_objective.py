"""Call the objective of `minimize`, time it, and check what it returns.

An *outcome* is what one point gave: a loss, a loss with constraints, or a `Failure`.
"""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from asoc_plugins.core.support import Floats, as_constraint_row, as_constraints, as_loss, as_losses
from asoc_plugins.driver import describe


class _Constrained(NamedTuple):
    loss: Any
    constraints: Floats


class Failure(float):
    """A loss of NaN that carries its reason."""

    reason: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        failure = cls("nan")
        failure.reason = describe(error)
        return failure


def as_outcome(value: Any) -> Any:
    """What the objective returned for one point, checked."""
    if type(value) is float or not isinstance(value, Mapping):
        return as_loss(value, "the objective's loss")
    loss, constraints = _entries(value)
    return _Constrained(
        as_loss(loss, "the objective's loss"),
        as_constraint_row(constraints, "the objective's constraints"),
    )


def _as_outcomes(value: Any, count: int) -> Any:
    """What the objective returned for a batch: losses, a dict for each point, or one for all."""
    if isinstance(value, list | tuple) and any(isinstance(each, Mapping) for each in value):
        outcomes = [as_outcome(each) for each in value]
        _check_count(outcomes, count, "losses")
        return outcomes
    losses, constraints = _entries(value) if isinstance(value, Mapping) else (value, ())
    losses = as_losses(losses, "the objective's losses")
    _check_count(losses, count, "losses")
    if not isinstance(value, Mapping) or "constraints" not in value:
        return losses
    constraints = as_constraints(constraints, "the objective's constraints")
    _check_count(constraints, count, "rows of constraints")
    return [_Constrained(*pair) for pair in zip(losses, constraints, strict=True)]


def split_outcomes(outcomes: Any) -> tuple[Any, Any]:
    """The losses and the constraints, as `ASOC.tell_many` takes them."""
    if not isinstance(outcomes, list) or _Constrained not in set(map(type, outcomes)):
        return outcomes, ()
    pairs = [each if isinstance(each, _Constrained) else (each, ()) for each in outcomes]
    return [loss for loss, _ in pairs], [constraints for _, constraints in pairs]


def _entries(value: Mapping[Any, Any]) -> tuple[Any, Any]:
    if "loss" not in value or value.keys() - {"loss", "constraints"}:
        raise TypeError(
            f"the objective's loss is a dict with the keys {list(value)}, "
            'but must have the key "loss", and no other key except "constraints"'
        )
    return value["loss"], value.get("constraints", ())


def _check_count(values: Any, count: int, what: str) -> None:
    if len(values) != count:
        raise ValueError(f"the objective returned {len(values)} {what} for {count} points")


@dataclass(frozen=True)
class Objective:
    function: Callable[[Any], Any]
    is_vectorized: bool
    catch: tuple[type[Exception], ...]

    def of_one(self, point: Any) -> tuple[list[Any], list[float]]:
        """The outcome of the point and its seconds, as lists of one."""
        began = time.perf_counter()
        try:
            value = self.function(point.copy())
        except self.catch as error:
            return [Failure.of(error)], [time.perf_counter() - began]
        return [as_outcome(value)], [time.perf_counter() - began]

    def of_many(self, points: Any) -> tuple[Any, list[float]]:
        """The outcome of each point and its seconds, from a vectorized objective."""
        copies = [p.copy() for p in points] if isinstance(points, list) else points.copy()
        began, count = time.perf_counter(), len(points)
        try:
            value = self.function(copies)
        except self.catch as error:
            if count > 1:  # Each is evaluated alone, so that only the point to blame fails.
                singles = [self.of_many(points[i : i + 1]) for i in range(count)]
                return [outcomes[0] for outcomes, _ in singles], [each[0] for _, each in singles]
            return [Failure.of(error)], [time.perf_counter() - began]
        return _as_outcomes(value, count), [(time.perf_counter() - began) / count] * count


@dataclass(eq=False)
class Batch:
    """The points of one task. It holds their outcomes as they come, so that Ctrl-C loses none."""

    objective: Objective
    points: Any
    outcomes: Any = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    told_before: int | None = None  # The search's count of results when telling these began.
    useful_for, may_run_here = math.inf, False

    @property
    def call(self) -> partial[Any]:
        return partial(self._evaluate)

    @property
    def timeouts(self) -> float:
        return len(self.points)

    def _evaluate(self) -> tuple[Any, list[float]]:
        if self.objective.is_vectorized:
            self.outcomes, self.seconds = self.objective.of_many(self.points)
        else:
            for done, point in enumerate(self.points):
                self.outcomes[done:], self.seconds[done:] = self.objective.of_one(point)
        return self.outcomes, self.seconds
