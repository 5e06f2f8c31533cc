"""The first points of a run, which fill the space."""

import numpy as np

from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats

SPARES = 7  # Uniform draws, in case the design's own point was tried or is not feasible.
MAX_SOBOL = 4096  # Later points of a design are uniform draws, since skipping ahead takes time.


def initial_design(
    space: Space, seed: int, start: int, number: int, rng: np.random.Generator
) -> Floats:
    """Points of the unit cube for evaluation `number`, in a run that began at `start`.

    The first of them is the centre for evaluation 0, and otherwise the next scrambled Sobol point.
    """
    from scipy.stats import qmc  # Takes 25 MB and half a second, which "fast" can do without.

    cube, place = rng.random((1 + SPARES, len(space))), max(number - start, 0)
    if number == 0:
        cube[0, ~space.is_choice] = 0.5
    elif place < MAX_SOBOL:
        sobol = qmc.Sobol(len(space), rng=np.random.default_rng([seed, start, 1]))
        cube[0] = sobol.fast_forward(place + 1).random(1)[0]
    return cube
