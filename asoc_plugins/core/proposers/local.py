"""A step within a tight cluster about the best point, which the surrogate cannot resolve.

At a kink, the differences between such points are too small beside the rest of the losses, and
the surrogate takes them for noise. So a fresh one is fitted to the cluster alone, magnified.
"""

import numpy as np

from asoc_plugins.core.acquisition import improvement, optimism
from asoc_plugins.core.pairs import deviations, fit_numbers
from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate import Kernel, Observations, Sample, fit

RADIUS = 0.06  # The cluster's points are this near the best in every coordinate.
SPARE = 4  # It has at most this many points more than there are numbers.
DRAWS = 100
SCALES = (0.1, 1.5)  # Each draw's multiple of the cluster's spread, log-uniform.


def local_step(space: Space, data: Observations, rng: np.random.Generator) -> Floats | None:
    """The numbers' coordinates for a proposal, if there is a cluster. The best point is first."""
    size, best = len(space.numbers), data.coordinates[0]
    points = np.where(np.isnan(data.coordinates), -1, data.coordinates)
    distances = np.abs(points - points[0]).max(axis=1)
    near = np.argsort(distances, kind="stable")[: size + SPARE]
    near = np.sort(near[(distances[near] < RADIUS) & np.isfinite(data.losses[near, 0])])
    if len(near) < 3 or near[0] != 0 or not (width := 2 * distances[near].max()):
        return None
    magnified = 0.5 + (points[near] - points[0]) / width
    cluster = Sample(magnified, data.losses[near, 0], near, data.losses[:1, 0])
    model = fit(space, cluster, Kernel.initial(space, plain=True))
    score = improvement(model, model.window.thresholds[0], optimism(model))
    gaussian = fit_numbers(magnified[:, space.numbers], conditional=False).shrunk()
    scales = np.exp(rng.uniform(np.log(SCALES[0]), np.log(SCALES[1]), (DRAWS, 1)))
    drawn = np.full((DRAWS, len(space)), 0.5)
    drawn[:, space.numbers] += scales * deviations(
        rng.standard_normal((DRAWS, size)), gaussian.root()
    )
    step = width * (drawn[score(drawn).argmax()] - 0.5)
    return np.asarray(np.where(np.isnan(best), 0.5, best + step)[space.numbers])
