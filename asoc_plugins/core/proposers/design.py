"""The first points of a run."""

import numpy as np

from asoc_plugins.core.region import Region
from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats

DRAWS = 8  # Uniform draws for one proposal, in case the first was tried or is not feasible.


def initial_design(space: Space, region: Region, number: int, rng: np.random.Generator) -> Floats:
    """Coordinates for evaluation `number`: the centre for the very first, then uniform draws."""
    cube = rng.random((DRAWS, len(space)))
    if number == 0:
        cube[0, ~space.is_choice] = 0.5
    return region.from_cube(cube)
