"""Where to look for a point that passes a cheap test, once the preferred ones have failed it."""

import math
from collections.abc import Iterator

import numpy as np

from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats

AROUND = np.geomspace(0.01, 1, 256)[:, None]  # The sizes of steps away from the preferred point.
TOWARD = np.linspace(0.05, 1, 24)[:, None]  # Shares of the way from there to an accepted point.
BESIDE = np.geomspace(0.3, 1e-9, 128)[:, None]  # The sizes of steps away from that one.
MAX_DRAWS, CHUNK = 100_000, 2_000  # Uniform draws before giving up, and draws at a time.


def nearby(preferred: Floats, accepted: Floats, rng: np.random.Generator) -> Iterator[Floats]:
    """Coordinates ever further from the `preferred` ones, and nearer to known `accepted` ones."""
    size = len(preferred)
    yield preferred + AROUND * rng.standard_normal((len(AROUND), size))
    for anchor in np.where(np.isnan(accepted), preferred, accepted):
        yield preferred + TOWARD * (anchor - preferred)
        # Moving a few coordinates at a time keeps most of what made the point acceptable.
        moves = rng.random((len(BESIDE), size)) < 2 / max(size, 2)
        yield anchor + BESIDE * moves * rng.standard_normal(moves.shape)


def count_points(space: Space) -> float:
    """How many it has, which is infinite if a parameter is continuous."""
    if not space.step.all() or space.is_open.any():
        return math.inf
    return math.prod((np.rint((space.high - space.low) / space.step) + 1).tolist())
