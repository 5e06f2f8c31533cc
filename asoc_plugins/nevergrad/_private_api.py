"""What Nevergrad shows of a parameter only in private."""

import numpy as np
from nevergrad.parametrization import _datalayers
from nevergrad.parametrization.choice import BaseChoice, TransitionChoice
from nevergrad.parametrization.data import Data


def is_exponential(leaf: Data) -> bool:
    """True of a `Log`, and of `set_mutation(exponent=...)` and `10 ** leaf`."""
    return bool(_datalayers.Exponent.filter_from(leaf))


def is_ordered(choice: BaseChoice) -> bool:
    return isinstance(choice, TransitionChoice) and choice._ref is None


def initial_indices(choice: BaseChoice) -> list[int | None]:
    """Each repetition's initial option. A `Choice` has none until its value is set."""
    if isinstance(choice, TransitionChoice):
        return [int(index) for index in choice.indices.value]
    return [int(row.argmax()) if np.ptp(row) else None for row in choice.indices._value]
