"""A learned warping of each number, for a loss that changes far faster near one end of a range.

A coordinate x becomes log(1 + x (eᵃ - 1)) / a. With a = 0 it stays as it is, with a = log(high /
low) it is on a log scale, and a negative a magnifies the upper end instead.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats, Indices

PLAIN_RATIO = 100  # A positive range whose ends differ by more than this hints at a log scale.
HINTED = 0.3  # Such a parameter's warping starts this share of the way to a log scale.
PENALTY = 1.0  # The slope of a Laplace prior on asinh(a), which keeps most at their start.
STEP, SOFTNESS = 0.3, 3.0  # The longest step of asinh(a), and the gradient that nearly takes it.
MAX_BEND = 4.0  # The limit of asinh(a), which is a log scale over 12 decades.


class InputWarping(NamedTuple):
    """`bends` are asinh(a) for each of a space's numbers."""

    bends: Floats
    start: Floats
    columns: Indices  # The numbers that may be warped.

    @classmethod
    def initial(cls, space: Space) -> "InputWarping":
        """Only sizes are warped: bounded numbers that are on a linear scale and never negative."""
        low, high = space.low[space.numbers], space.high[space.numbers]
        is_size = (low >= 0) & ~(space.is_log | space.is_open)[space.numbers]
        hinted, start = is_size & (low > 0), np.zeros(len(low))
        excess = np.log(high[hinted]) - np.log(low[hinted]) - math.log(PLAIN_RATIO)
        start[hinted] = np.minimum(np.arcsinh(HINTED * np.maximum(excess, 0)), MAX_BEND)
        return cls(start, start, np.flatnonzero(is_size))

    def without_bends(self) -> "InputWarping":
        return InputWarping(0 * self.bends, 0 * self.start, self.columns[:0])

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
        """What lies beyond a bound keeps its distance from it."""
        (bent,) = self.bends.nonzero()
        if not bent.size:
            return numbers
        mapped, inside = numbers.copy(), np.minimum(np.maximum(numbers[:, bent], 0), 1)
        mapped[:, bent] = function(inside, np.sinh(self.bends[bent])) + (numbers[:, bent] - inside)
        return mapped


def _warp(x: Floats, a: Floats) -> Floats:
    return np.asarray(np.log1p(x * np.expm1(a)) / a)
