"""Pictures of a search, drawn with Matplotlib."""

import reprlib
from typing import Any

import numpy as np

from asoc_plugins._extras import require

require("matplotlib", extra="plot")

from matplotlib.axes import Axes

from asoc_plugins.core import Search
from asoc_plugins.core.pairs import Gaussian
from asoc_plugins.core.support import Floats, Indices, as_int
from asoc_plugins.standalone import ASOC

__all__ = ["pool", "progress"]

MAX_DOTS = 5000  # More results than this are thinned, since they would only hide each other.
FAINT: dict[str, Any] = {"color": "0.7", "s": 10, "linewidths": 0}


def progress(optimizer: Any, *, ax: Axes | None = None) -> Axes:
    """Draw each loss in the order told, with the least feasible one so far.

    With several objectives, draw the first two against each other, with the Pareto front. Losses
    that are not finite are left out.

    Parameters
    ----------
    optimizer : ASOC, or the result of `minimize`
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
    search = _search_of(optimizer)
    history, ax = search.history, _axes(ax)
    positions = np.arange(len(history))
    is_finite = np.isfinite(history.all_losses).all(axis=1)
    is_feasible = history.is_feasible(positions)
    x, y = history.all_losses.T[:2] if history.objectives > 1 else (positions + 1, history.losses)
    results = _thinned(positions[is_finite & is_feasible])
    ax.scatter(x[results], y[results], label="Result", **FAINT)
    if (refused := _thinned(positions[is_finite & ~is_feasible])).size:
        ax.scatter(x[refused], y[refused], s=12, color="C3", marker="x", label="Infeasible")
    if history.objectives > 1:
        front = search.front()
        ax.scatter(x[front], y[front], s=20, color="C0", label="Pareto front")
        ax.set(xlabel="Objective 1", ylabel="Objective 2")
    else:
        least = np.where(is_finite & is_feasible, y, np.nan)
        for stretch in np.split(least, search.drift.changes()):
            np.fmin.accumulate(stretch, out=stretch)
        ax.step(x, least, where="post", color="C0", label="Least so far")
        shown = y[is_finite]
        is_wide = shown.size and 0 < 100 * shown.min() < shown.max()
        ax.set(xlabel="Evaluation", ylabel="Loss", yscale="log" if is_wide else "linear")
    ax.legend()
    return ax


def pool(optimizer: Any, x: str | int, y: str | int, *, ax: Axes | None = None) -> Axes:
    """Draw the results, the pool, and the Gaussian at one and two deviations, over two numbers.

    Parameters
    ----------
    optimizer : ASOC, or the result of `minimize`
    x, y : str or int
        Two numeric parameters, by name or position.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new pyplot figure.
    """
    search = _search_of(optimizer)
    names = [_name(search, x, "x"), _name(search, y, "y")]
    if names[0] == names[1]:
        raise ValueError(f"x and y are both {names[0]!r}; name two parameters")
    space, ax = search.space, _axes(ax)
    points = search.history.rows[:, [space.columns[name] for name in names]]
    members = search.strategy.pool()
    results = _thinned(np.arange(len(points)))
    ax.scatter(points[results, 0], points[results, 1], label="Result", **FAINT)
    ax.scatter(points[members, 0], points[members, 1], s=20, color="C0", label="Pool")
    if search.history.objectives == 1:
        ax.scatter(
            points[members[:1], 0],
            points[members[:1], 1],
            s=120,
            color="C3",
            marker="*",
            label="Pool's best",
        )
    model = getattr(optimizer, "optimizer", optimizer).model
    places = [model.names.index(name) for name in names]
    is_log = np.array([getattr(space.parameters[name], "log", False) for name in names])
    for deviations, label in (1, "Gaussian, 1σ and 2σ"), (2, None):  # noqa: RUF001
        ring = model.mean[places] + deviations * _ellipse(model.covariance[np.ix_(places, places)])
        ring[:, is_log] = np.exp(ring[:, is_log])
        ax.plot(*ring.T, color="C1", linewidth=2 / deviations, label=label)
    ax.set(xscale="log" if is_log[0] else "linear", yscale="log" if is_log[1] else "linear")
    ax.set_xlabel(names[0], parse_math=False, usetex=False)
    ax.set_ylabel(names[1], parse_math=False, usetex=False)
    ax.legend()
    return ax


def _search_of(optimizer: Any) -> Search:
    found = getattr(optimizer, "optimizer", optimizer)
    if not isinstance(found, ASOC):
        raise TypeError(
            f"optimizer must be an ASOC or the result of minimize, got {reprlib.repr(optimizer)}"
        )
    return found._search


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # Only here, since importing it sets up a backend.

    return pyplot.figure(layout="constrained").subplots()


def _name(search: Search, key: str | int, what: str) -> str:
    names = list(search.space.columns)
    numbers = [names[column] for column in search.space.numbers]
    if not isinstance(key, str):
        position = as_int(key, what, minimum=0)
        key = names[position] if position < len(names) else str(position)
    if key not in numbers:
        known = reprlib.repr(numbers)
        raise ValueError(f"{what} must be one of the numeric parameters {known}, got {key!r}")
    return key


def _thinned(positions: Indices) -> Indices:
    return positions[:: len(positions) // MAX_DOTS + 1]


def _ellipse(covariance: Floats) -> Floats:
    angles = np.linspace(0, 2 * np.pi, 101)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return Gaussian(np.zeros(2), covariance).draw(circle)
