"""Where to look once the preferred points have failed a cheap test, or would cost too much."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats

AROUND = np.geomspace(0.01, 1, 256)[:, None]  # The sizes of steps away from the preferred point.
TOWARD = np.linspace(0.05, 1, 24)[:, None]  # Shares of the way from there to an accepted point.
BESIDE = np.geomspace(0.3, 1e-9, 128)[:, None]  # The sizes of steps away from that one.
MAX_DRAWS, CHUNK = 100_000, 2_000  # Uniform draws before giving up, and draws at a time.
CHEAP_DRAWS = 100  # Points of each kind among which an affordable one is sought.


def nearby(preferred: Floats, accepted: Floats, rng: np.random.Generator) -> Iterator[Floats]:
    """Coordinates ever further from the `preferred` ones, and nearer to known `accepted` ones."""
    size = len(preferred)
    yield preferred + AROUND * rng.standard_normal((len(AROUND), size))
    for anchor in np.where(np.isnan(accepted), preferred, accepted):
        yield preferred + TOWARD * (anchor - preferred)
        # Moving a few coordinates at a time keeps most of what made the point acceptable.
        moves = rng.random((len(BESIDE), size)) < 2 / max(size, 2)
        yield anchor + BESIDE * moves * rng.standard_normal(moves.shape)


def cheap_candidates(
    space: Space, from_cube: Callable[[Floats], Floats], cheapest: Floats, rng: np.random.Generator
) -> Floats:
    """Coordinates all over a region, on its corners, and near those of the `cheapest` result."""
    cube = rng.random((CHEAP_DRAWS, len(space)))
    spread, corners = from_cube(cube), from_cube(np.where(space.is_choice, cube, cube.round()))
    near = cheapest + rng.random((CHEAP_DRAWS, 1)) * ~space.is_choice * (spread - cheapest)
    return np.vstack([spread, corners, near])


def count_points(space: Space) -> float:
    """The number of points in the space, or infinity if a parameter is continuous or open."""
    if not space.step.all() or space.is_open.any():
        return math.inf
    return math.prod((np.rint((space.high - space.low) / space.step) + 1).tolist())
