"""What Nevergrad offers only in private."""

import numpy as np
from nevergrad.optimization.base import Optimizer
from nevergrad.optimization.multiobjective.core import ParetoFront
from nevergrad.optimization.multiobjective.hypervolume import HypervolumeIndicator
from nevergrad.parametrization import _datalayers
from nevergrad.parametrization.choice import BaseChoice, TransitionChoice
from nevergrad.parametrization.core import Parameter
from nevergrad.parametrization.data import Data

from asoc_plugins.core.support import Floats


def is_exponential(leaf: Data) -> bool:
    """True of a `Log`, and of `set_mutation(exponent=...)` and `10 ** leaf`."""
    return bool(_datalayers.Exponent.filter_from(leaf))


def skip_hypervolume(optimizer: Optimizer) -> None:
    """Nevergrad would otherwise compute one at each tell, which is slow and of no use here."""
    optimizer._no_hypervolume = True


def as_front(
    candidates: list[Parameter],
    losses: Floats,
    seed: int,
    size: int | None,
    subset: str,
    tries: int,
) -> list[Parameter]:
    """Give candidates their losses, and have Nevergrad choose `size` of them in its way."""
    for candidate, row in zip(candidates, losses, strict=True):
        candidate._losses = row
    if size is None or size >= len(candidates):
        return candidates
    front = ParetoFront(seed=seed)
    for candidate in candidates:
        front.add_to_pareto(candidate)
    front._hypervolume = HypervolumeIndicator(losses.max(axis=0) + np.ptp(losses, axis=0) / 10)
    return list(front.get_front(size, subset, tries))


def is_ordered(choice: BaseChoice) -> bool:
    return isinstance(choice, TransitionChoice) and choice._ref is None


def initial_indices(choice: BaseChoice) -> list[int | None]:
    """Each repetition's initial option. A `Choice` has none until its value is set."""
    if isinstance(choice, TransitionChoice):
        return [int(index) for index in choice.indices.value]
    return [int(row.argmax()) if np.ptp(row) else None for row in choice.indices._value]
