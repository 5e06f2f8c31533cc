"""The losses in the order told."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from asoc_plugins._sources import source_of
from asoc_plugins.plot._shared import HOLLOW, axes_or_new, thinned

FAINT: dict[str, Any] = {"color": "0.7", "s": 10, "linewidths": 0}


def progress(optimizer: Any, *, ax: Axes | None = None) -> Axes:
    """Draw each loss in the order told, with the least feasible one so far.

    With several objectives, draw the first two against each other, with the Pareto front. Losses
    that are not finite are left out. Returns the axes.

    Parameters
    ----------
    optimizer : any source that `asoc_plugins.summarize` takes
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new pyplot figure.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from asoc_plugins import minimize
    >>> result = minimize(lambda x: x @ x, [(-1, 2)] * 2, 20, seed=0)
    >>> progress(result, ax=Figure().subplots()).get_xlabel()
    'Evaluation'
    """
    source = source_of(optimizer, "optimizer")
    standings, sign, dropped = source.standings, source.sign, source.dropped
    history, ax = source.history, axes_or_new(ax)
    positions = np.arange(len(history))
    is_finite = np.isfinite(history.all_losses).all(axis=1)
    is_feasible = history.is_feasible(positions)
    values, is_dropped = (source.signs * history.all_losses).T, np.isin(positions, list(dropped))
    x, y = values[:2] if history.objectives > 1 else (positions + 1, values[0])
    results = thinned(positions[is_finite & is_feasible & ~is_dropped])
    ax.scatter(x[results], y[results], label="Result", **FAINT)
    if (estimated := thinned(positions[is_finite & is_dropped])).size:
        ax.scatter(x[estimated], y[estimated], label="Dropped (estimate)", **HOLLOW)
    if (refused := thinned(positions[is_finite & ~is_feasible])).size:
        ax.scatter(x[refused], y[refused], s=12, color="C3", marker="x", label="Infeasible")
    if history.objectives > 1:
        front = standings.front()
        ax.scatter(x[front], y[front], s=20, color="C0", label="Pareto front")
        ax.set(xlabel="Objective 1", ylabel="Objective 2")
    else:
        least = np.where(is_finite & is_feasible, history.losses, np.nan)
        for stretch in np.split(least, standings.drift.changes()):
            np.fmin.accumulate(stretch, out=stretch)
        label = "Least so far" if sign > 0 else "Best so far"
        ax.step(x, sign * least, where="post", color="C0", label=label)
        shown = y[is_finite]
        is_wide = sign > 0 and shown.size and 0 < 100 * shown.min() < shown.max()
        ax.set(xlabel="Evaluation" if sign > 0 else "Candidate", ylabel=source.quantity.title())
        ax.set(yscale="log" if is_wide else "linear")
    ax.legend()
    return ax
