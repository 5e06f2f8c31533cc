"""Keep continuous values off the ends of their ranges, for hosts whose users expect that.

An end may be invalid, as zero is for a variance. Yet the optimum may lie there, so the margin
shrinks to the square of the best point's distance from that end, as a share of the range.
"""

from functools import lru_cache

import numpy as np

from asoc_plugins.core.space import MovingBounds, Space
from asoc_plugins.core.support import Floats

WIDEST, NARROWEST = 0.005, 1e-13  # The margin, as a share of the range.
# Where one parameter's range depends on another's value, a value too near an end could leave the
# dependent range empty. So margins are then at least this share of the widest range, or a quarter
# of the current range if that is less.
MOVING = 1e-8


def _margins(shares: Floats, least: float = NARROWEST) -> tuple[Floats, Floats]:
    """The margins at the low and the high ends. `shares` say where the best points lie."""
    squares = np.stack([shares, 1 - shares]).clip(-1, 1) ** 2
    low, high = np.fmin.reduce(squares, axis=1, initial=WIDEST).clip(least)
    return low, high


def inner_limits(space: Space, best: Floats, *, ranges_move: bool) -> Floats:
    """Rows of the least and the greatest values, off the ends where a parameter avoids them."""
    return _inner_limits(space, best.tobytes(), ranges_move)


@lru_cache(maxsize=1)  # The best point seldom changes.
def _inner_limits(space: Space, rows: bytes, ranges_move: bool) -> Floats:
    columns, best = space.avoids_ends, np.frombuffer(rows).reshape(-1, len(space))
    low, high = _margins(space.encode(best), MOVING if ranges_move else NARROWEST)
    inner = space.decode(np.array([low, 1 - high]))
    # The margin may have been lost to rounding.
    inner = inner.clip(np.nextafter(space.low, space.high), np.nextafter(space.high, space.low))
    return np.where(columns & (inner[0] <= inner[1]), inner, [space.low, space.high])


def inner_moving_limits(space: Space, rule: MovingBounds, rows: Floats, best: Floats) -> Floats:
    """`inner_limits` for one moving range, with a row of two limits for each of `rows`."""
    column = rule.column
    ends, best_ends = (space.encode_column(column, rule.at(space, r)[:, :2]) for r in (rows, best))
    with np.errstate(divide="ignore", invalid="ignore"):
        offsets = space.encode_column(column, best[:, [column]]) - best_ends[:, :1]
        shares = np.hstack(_margins(offsets / np.diff(best_ends)))
    width = np.diff(ends)
    inner = ends + np.maximum(shares * width, np.minimum(MOVING, width / 4)) * [1, -1]
    return space.decode_column(column, inner)
