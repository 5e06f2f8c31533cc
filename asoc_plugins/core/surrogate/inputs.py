"""Points as the kernel sees them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asoc_plugins.core.support import Floats, Indices, Mask


@dataclass
class Inputs:
    """Warped numbers relative to the model's centre, and the indices of the choices' options."""

    offsets: Floats
    choices: Floats

    def take(self, indices: Indices | Mask) -> "Inputs":
        return Inputs(self.offsets[indices], self.choices[indices])

    def joined(self, other: "Inputs") -> "Inputs":
        return Inputs(
            np.vstack([self.offsets, other.offsets]), np.vstack([self.choices, other.choices])
        )

    @cached_property
    def one_hot(self) -> tuple[Indices, Floats, Floats]:
        """For each option that occurs here: its choice, its index, and which points have it."""
        ordered = np.sort(self.choices, axis=0)
        is_first = np.ones(ordered.shape, dtype=bool)
        is_first[1:] = ordered[1:] != ordered[:-1]
        places, columns = is_first.nonzero()
        options = ordered[places, columns]
        return columns, options, 1.0 * (self.choices[:, columns] == options)
