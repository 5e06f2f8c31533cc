"""An acquisition function is a product of factors, and so a sum of terms in logarithms."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from asoc_plugins.core.support import Floats

Term: TypeAlias = Callable[
    [Floats], Floats
]  # Scores points by their coordinates. Higher is better.

# A penalty that outweighs any promise of improvement. It is small enough to keep the order of the
# candidates that share it.
RULED_OUT = 1e9


def total(terms: Sequence[Term]) -> Term:
    return lambda coordinates: sum(
        (term(coordinates) for term in terms), np.zeros(len(coordinates))
    )
