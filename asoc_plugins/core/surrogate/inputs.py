"""Points as the kernel sees them, after a learned warping of each number.

A coordinate x becomes log(1 + x (eᵃ - 1)) / a. With a = 0 it stays as it is, with a = log(high /
low) it is on a log scale, and a negative a magnifies the upper end instead.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from asoc_plugins.core.space import MAX_PARAMETERS, Space
from asoc_plugins.core.support import Floats, Indices, Mask

PLAIN_RATIO = 100  # A positive range whose ends differ by more than this hints at a log scale.
HINTED = 0.3  # Such a parameter's warping starts this share of the way to a log scale.
PENALTY = 1.0  # The slope of a Laplace prior on asinh(a), which keeps most at their start.
STEP, SOFTNESS = 0.3, 3.0  # The longest step of asinh(a), and the gradient that nearly takes it.
MAX_BEND = 4.0  # The limit of asinh(a), which is a log scale over 12 decades.

# Random integers whose sum identifies a set of columns. The sums are exact as floats.
_TAGS = np.random.default_rng(0).integers(1, 2**40, MAX_PARAMETERS)


class InputWarping(NamedTuple):
    """How each of a space's numbers is warped. `bends` are asinh(a), which began at `start`."""

    bends: Floats
    start: Floats
    columns: Indices  # The numbers that may be warped.

    @classmethod
    def initial(cls, space: Space, *, plain: bool) -> "InputWarping":
        """Only sizes are warped (bounded, linear and never negative), and none if `plain`."""
        low, high = space.low[space.numbers], space.high[space.numbers]
        is_size = (low >= 0) & ~(space.is_log | space.is_open)[space.numbers] & (not plain)
        hinted, start = is_size & (low > 0), np.zeros(len(low))
        excess = np.log(high[hinted]) - np.log(low[hinted]) - math.log(PLAIN_RATIO)
        start[hinted] = np.minimum(np.arcsinh(HINTED * np.maximum(excess, 0)), MAX_BEND)
        return cls(start, start, np.flatnonzero(is_size))

    def apply(self, numbers: Floats) -> Floats:
        return self._map(_warp, numbers)

    def undo(self, warped: Floats) -> Floats:
        return self._map(lambda w, a: np.expm1(a * w) / np.expm1(a), warped)

    def stepped(self, numbers: Floats, slopes: Floats) -> "InputWarping":
        """After one step up the posterior. `slopes` are the likelihood's in each warped number."""
        c = self.columns
        x, now, start = np.minimum(np.maximum(numbers[:, c], 0), 1), self.bends[c], self.start[c]
        # By a central difference that is a little off centre, since a = 0 would divide by zero.
        moves = _warp(x, np.sinh(now + 1.1e-3)) - _warp(x, np.sinh(now - 1e-3))
        gradient = np.einsum("ij,ij->j", slopes[:, c], moves) / 2.1e-3
        side = np.sign(np.where(now == start, gradient, now - start))
        new = now + STEP * np.tanh((gradient - PENALTY * side) / SOFTNESS)
        bends = self.bends.copy()
        bends[c] = np.where((new - start) * side > 0, new.clip(-MAX_BEND, MAX_BEND), start)
        return self._replace(bends=bends)

    def _map(self, function: Callable[[Floats, Floats], Floats], numbers: Floats) -> Floats:
        """Apply `function` to the warped columns. A value beyond a bound keeps its distance."""
        (bent,) = self.bends.nonzero()
        if not bent.size:
            return numbers
        mapped, inside = numbers.copy(), np.minimum(np.maximum(numbers[:, bent], 0), 1)
        mapped[:, bent] = function(inside, np.sinh(self.bends[bent])) + (numbers[:, bent] - inside)
        return mapped


def _warp(x: Floats, a: Floats) -> Floats:
    return np.asarray(np.log1p(x * np.expm1(a)) / a)


@dataclass
class Inputs:
    """Warped numbers relative to the model's centre, and the indices of the choices' options."""

    offsets: Floats
    choices: Floats

    def take(self, indices: Indices | Mask) -> "Inputs":
        return Inputs(self.offsets[indices], self.choices[indices])

    def joined(self, other: "Inputs") -> "Inputs":
        offsets = np.vstack([self.offsets, other.offsets])
        return Inputs(offsets, np.vstack([self.choices, other.choices]))

    @cached_property
    def one_hot(self) -> tuple[Indices, Floats, Floats]:
        """For each option that occurs here: its choice, its index, and which points have it."""
        ordered = np.sort(self.choices, axis=0)
        is_first = np.ones(ordered.shape, dtype=bool)
        is_first[1:] = ordered[1:] != ordered[:-1]
        places, columns = is_first.nonzero()
        options = ordered[places, columns]
        return columns, options, (self.choices[:, columns] == options).astype(float)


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
