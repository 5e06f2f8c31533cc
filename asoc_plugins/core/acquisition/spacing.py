"""Keep the candidates of a model selection apart from the points that have been tried.

A validation score jumps about between settings that are nearly the same. A surrogate takes those
jumps for detail, and would spend most of a budget beside one lucky point.
"""

from collections.abc import Callable

import numpy as np

from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats

# The least distance, as a share of that between the points of an even grid of as many points.
# It shrinks as they add up, so there is always room. More explores more and refines less.
SPACING = 0.4
FEW_VALUES = 10  # If a parameter has at most this many, each is far enough from the next.
TOO_NEAR = 1e4  # A penalty on the log acquisition that leaves the penalised in their order.


def spaced(
    score: Callable[[Floats], Floats], space: Space, tried: Floats
) -> Callable[[Floats], Floats]:
    """`score`, less a penalty for being near one of the `tried` points in every coordinate."""
    from scipy.spatial import KDTree  # Only here, to keep the import of the library light.

    is_coarse = space.is_choice | (space.high / 2 - space.low / 2 < FEW_VALUES / 2 * space.step)
    fine = np.count_nonzero(~is_coarse[space.numbers])
    if not fine:
        return score
    least = SPACING * len(tried) ** (-1 / fine)

    def stretched(coordinates: Floats) -> Floats:
        """So that any change of a coarse parameter is far, and so is being inactive."""
        return np.asarray(np.nan_to_num(coordinates, nan=-1) * np.where(is_coarse, 100, 1))

    tree = KDTree(stretched(tried))

    def penalised(coordinates: Floats) -> Floats:
        distances, _ = tree.query(stretched(coordinates), p=np.inf)
        return np.asarray(score(coordinates) - TOO_NEAR * (distances < least))

    return penalised
