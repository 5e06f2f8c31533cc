"""Points as the kernel sees them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asoc_plugins.core.space import MAX_PARAMETERS, Space
from asoc_plugins.core.support import Floats, Indices, Mask
from asoc_plugins.core.surrogate.input_warping import InputWarping

# Random integers whose sum identifies a set of columns. The sums are exact as floats.
_TAGS = np.random.default_rng(0).integers(1, 2**40, MAX_PARAMETERS)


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


@dataclass(frozen=True, eq=False)
class Encoder:
    """Turns coordinates into `Inputs`.

    An inactive number sits mid-range, and an inactive choice is one more option. Which numbers are
    inactive counts as a further choice, or a point without a number would be confused with one
    that has it mid-range.
    """

    space: Space
    warping: InputWarping
    centre: Floats  # The numbers' coordinates at which the offsets are zero.
    extent: Floats  # The offsets' unit for each number. It is 1 unless the number is unbounded.
    is_timed: bool  # Whether the age of a result is one more number.

    def __call__(self, coordinates: Floats, ages: Floats | float = 0.0) -> Inputs:
        space = self.space
        numbers = coordinates.take(space.numbers, axis=1)
        choices = np.zeros((len(numbers), len(space.choices) + 1))
        choices[:, :-1] = np.fmax(coordinates.take(space.choices, axis=1), -1)
        if (inactive := np.isnan(numbers)).any():
            numbers[inactive], choices[:, -1] = 0.5, inactive @ _TAGS[: inactive.shape[1]]
        numbers = self.warping.apply(numbers)
        numbers -= self._origin
        numbers /= self.extent
        if self.is_timed:
            numbers = np.column_stack([numbers, np.broadcast_to(ages, len(numbers))])
        return Inputs(numbers, choices)

    def numbers_at(self, offset: Floats) -> Floats:
        """The numbers' coordinates that have this offset."""
        return self.warping.undo((self._origin + offset * self.extent)[None]).ravel()

    @cached_property
    def _origin(self) -> Floats:
        return np.asarray(self.warping.apply(self.centre[None])[0])
