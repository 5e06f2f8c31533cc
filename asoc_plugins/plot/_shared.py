"""What the pictures share."""

from typing import Any

from matplotlib.axes import Axes

from asoc_plugins.core.support import Indices

MAX_DOTS = 5000  # More results than this are thinned, since they would only hide each other.
HOLLOW: dict[str, Any] = {"facecolors": "none", "edgecolors": "0.6", "s": 12, "linewidths": 0.6}


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # Only here, since importing it sets up a backend.

    return pyplot.figure(layout="constrained").subplots()


def thinned(positions: Indices) -> Indices:
    return positions[:: len(positions) // MAX_DOTS + 1]
