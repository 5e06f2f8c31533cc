"""Options that have had too few trials to be given up.

A model that is poor at most of its settings may be the best one once it is tuned. After two poor
results the surrogate would never return to it, so each option is owed a share of the trials.
"""

from collections.abc import Iterator

import numpy as np

from asoc_plugins.core.region import Region
from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats, Mask

SHARE = 0.7  # The share of the trials that is owed to all the options together, in equal parts.
# No option is owed more trials than this. One in a conditional space may have parameters of its
# own, about which the other options' results say nothing.
ENOUGH, ENOUGH_IF_CONDITIONAL = 8, 16
FAILURE = 4  # A failure counts as this many trials, so that a broken option is soon left alone.
PROBES = 32  # Uniform draws that look for an untried and feasible point with an option.


def neglected_region(
    space: Space, region: Region, tried: Floats, failed: Mask, rng: np.random.Generator
) -> Region:
    """The region narrowed to the option that is furthest behind its share, if any is behind.

    `tried` are coordinates, with the best point first. Only the choices that it uses count.
    """
    for _, _, column, option in sorted(_arrears(space, tried, failed, rng), reverse=True)[:PROBES]:
        narrowed = region.fixing(np.where(np.arange(len(space)) == column, option, np.nan))
        if narrowed is not None and narrowed.admits(
            narrowed.from_cube(rng.random((PROBES, len(space))))
        ):
            return narrowed
    return region


def _arrears(
    space: Space, tried: Floats, failed: Mask, rng: np.random.Generator
) -> Iterator[tuple[float, float, int, int]]:
    """Each neglected option's missing trials, a random tie-breaker, its column and its index."""
    columns = space.choices[~np.isnan(tried[0, space.choices])]
    weights, enough = (
        np.where(failed, FAILURE, 1),
        ENOUGH_IF_CONDITIONAL if np.isnan(tried).any() else ENOUGH,
    )
    for column in columns.tolist():
        is_active, size = ~np.isnan(tried[:, column]), int(space.high[column]) + 1
        if owed := min(int(SHARE * is_active.sum() / (size * len(columns))), enough):
            counts = np.bincount(
                tried[is_active, column].astype(np.intp), weights[is_active], size
            )
            for option in np.flatnonzero(counts < owed).tolist():
                yield owed - counts[option], rng.random(), column, option
