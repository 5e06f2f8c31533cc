"""The ranges that the default spaces of several libraries share."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

from asoc_plugins.core.space import Float, Int
from asoc_plugins.sklearn.models.step_input import StepInput

Settings: TypeAlias = Mapping[str, Any]  # The estimator's own. A missing one is None.
Ranges: TypeAlias = dict[str, Any]  # None leaves a parameter out.
SpaceRule: TypeAlias = Callable[[Settings, StepInput], Ranges]


class AsIs(NamedTuple):
    """A range that must not be widened to the estimator's own setting, as the others are."""

    spec: Any


def log(low: float, high: float) -> Float:
    return Float(low, high, log=True)


def count(low: int, high: float) -> Int:
    return Int(low, max(int(high), low + 1), log=True)


def leaf_size(data: StepInput, low: int = 1) -> Int:
    return count(low, min(data.rows / 10, 200))


def rounds(data: StepInput) -> Int:
    return count(10, min(max(data.rows / 2, 300), 3000))


def leaves(data: StepInput, depth: int | None) -> Int | None:
    most = 2 ** min(depth, 9) if depth and depth > 0 else 512
    return count(3, min(data.rows / 8, most)) if most > 2 else None


def leaf_penalty(data: StepInput) -> Float:
    return log(1e-3 * data.weight, 100 * data.weight)


def features(data: StepInput, low: float) -> Float | None:
    return Float(low, 1) if data.features > 1 else None
