"""Proposals that cover the space whatever the model says: first points, and neglected options.

An option that is poor at most of its settings may be the best once it is tuned. After two poor
results the surrogate would never return to it, so each option is owed a share of the trials.
"""

from collections.abc import Iterator

import numpy as np

from asoc_plugins.core.auto.models import Observations
from asoc_plugins.core.region import Region
from asoc_plugins.core.results import History, Ranking
from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats, Mask

SPARES = 7  # Uniform draws, in case the design's own point was tried or is not feasible.
MAX_SOBOL = 4096  # Later points of a design are uniform draws, since skipping ahead takes time.

SHARE = 0.7  # The share of the trials that is owed to all the options together, in equal parts.
# No option is owed more trials than this. One in a conditional space may have parameters of its
# own, about which the other options' results say nothing.
ENOUGH, ENOUGH_IF_CONDITIONAL = 8, 16
FAILURE = 4  # A failure counts as this many trials, so that a broken option is soon left alone.
PROBES = 32  # Uniform draws that look for an untried and feasible point with an option.


def is_flat(history: History, ranking: Ranking) -> bool:
    """Whether all results are equal, so that a model would only propose points on the bounds."""
    results, space = ranking.order[np.isfinite(ranking.scores)], history.space
    if ranking.scores[0] != ranking.scores[len(results) - 1] or space.is_open.any():
        return not space.dimension
    told = np.column_stack([history.all_losses[results], history.violations(results)])
    return not space.dimension or bool(((told == told[0]) | np.isnan(told)).all())


def initial_design(
    space: Space, region: Region, seed: int, start: int, number: int, rng: np.random.Generator
) -> Floats:
    """Coordinates for evaluation `number`, in a run that began at `start`.

    The first of them is the centre for evaluation 0, and otherwise the next scrambled Sobol point.
    Under a budget, the cheapest comes first.
    """
    from scipy.stats import qmc  # Takes 25 MB and half a second, which "fast" can do without.

    cube, place = rng.random((1 + SPARES, len(space))), max(number - start, 0)
    if number == 0:
        cube[0, ~space.is_choice] = 0.5
    elif place < MAX_SOBOL:
        sobol = qmc.Sobol(len(space), rng=np.random.default_rng([seed, start, 1]))
        cube[0] = sobol.fast_forward(place + 1).random(1)[0]
    design, costs = region.from_cube(cube), region.costs
    return design if costs is None else design[np.argsort(costs(region.snapped(design)[1]))]


def neglected_region(
    space: Space,
    region: Region,
    observations: Observations,
    pending: Floats,
    rng: np.random.Generator,
) -> Region:
    """The region narrowed to the option that is furthest behind its share, if any is behind.

    Only the choices that the best point uses count.
    """
    tried = np.vstack([observations.coordinates, pending])
    failed = np.pad(observations.failed, (0, len(pending)))
    neglected = sorted(_neglected(space, tried, failed, rng), reverse=True)
    for _, _, column, option in neglected[:PROBES]:
        narrowed = region.fixing(np.where(np.arange(len(space)) == column, option, np.nan))
        if narrowed is None:
            continue
        if narrowed.admits(narrowed.from_cube(rng.random((PROBES, len(space))))):
            return narrowed
    return region


def _neglected(
    space: Space, tried: Floats, failed: Mask, rng: np.random.Generator
) -> Iterator[tuple[float, float, int, int]]:
    """Each neglected option's missing trials, a random tie-breaker, its column and its index."""
    columns = space.choices[~np.isnan(tried[0, space.choices])]
    weights = np.where(failed, FAILURE, 1)
    enough = ENOUGH_IF_CONDITIONAL if np.isnan(tried).any() else ENOUGH
    for column in columns.tolist():
        is_active, size = ~np.isnan(tried[:, column]), int(space.high[column]) + 1
        if owed := min(int(SHARE * is_active.sum() / (size * len(columns))), enough):
            options = tried[is_active, column].astype(np.intp)
            counts = np.bincount(options, weights[is_active], size)
            for option in np.flatnonzero(counts < owed).tolist():
                yield owed - counts[option], rng.random(), column, option
