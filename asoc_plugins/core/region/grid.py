"""Single proposals on a grid, a block at a time, where most draws fall on points already tried.

Each row depends only on its evaluation's number and on the rows before it. So it makes no
difference where a block is cut short and begun again.
"""

import numpy as np

from asoc_plugins.core.region.region import Region, count_points
from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats

BLOCK = 64  # Points drawn at once for single asks. More save draws, and leave more unused.
DETOURS = 24  # Ever wider steps away from a draw that was tried. More take longer.
# A grid is listed whole once it has at most `CROWDED` points for each evaluation, unless it has
# more than `MAX_LISTED`, which would take too long for each block.
CROWDED, MAX_LISTED = 4, 20_000


def untried_on_grid(
    space: Space, region: Region, preferred: Floats, first: int, seed: int
) -> Floats:
    """An untried row for each of the `preferred` coordinates in turn, or fewer if one finds none.

    They are for the evaluations numbered from `first`, within one `BLOCK`.
    """
    start = first - first % BLOCK
    uniform = np.random.default_rng([seed, start, 4]).random((BLOCK, DETOURS, len(space)))
    uniform = uniform[first - start :][: len(preferred)]
    cell = space.cells(0.5).min(initial=1)
    reach = np.r_[0, np.geomspace(cell, 1, DETOURS - 1)][:, None] * np.diff(space.box, axis=0)
    count = len(preferred) * DETOURS
    rows = region.rows((preferred[:, None] + reach * (2 * uniform - 1)).reshape(count, -1))
    if is_crowded := count_points(space) <= min(CROWDED * (start + BLOCK), MAX_LISTED):
        rows = np.vstack([rows, _every_row(space)])
    (is_free, keys), chosen = region.is_untried(rows), []
    for place, own in enumerate(range(0, count, DETOURS)):
        free = own + np.flatnonzero(is_free[own : own + DETOURS])
        if not free.size and not is_crowded:
            break
        if not free.size:
            free = count + np.flatnonzero(is_free[count:])
            squares = ((space.encode(rows[free]) - preferred[place]) ** 2).sum(axis=1)
            free = free[squares.argmin(keepdims=True)] if free.size else np.array([own])
        chosen.append(free[0])
        is_free &= keys != keys[free[0]]
    return space.tidy(rows[np.array(chosen, dtype=np.intp)])


def _every_row(space: Space) -> Floats:
    sizes = (np.rint((space.high - space.low) / space.step) + 1).astype(np.intp)
    places = np.arange(sizes.prod())[:, None] // (np.cumprod(sizes) // sizes) % sizes
    return np.asarray(space.low + space.step * places)
