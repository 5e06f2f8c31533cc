"""The pool and its pair Gaussian."""

import reprlib
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm

from asoc_plugins._sources import Source, is_shown_in_logs, source_of
from asoc_plugins.core.auto import first_model
from asoc_plugins.core.pairs import Gaussian
from asoc_plugins.core.space import Indexed, Quantiles, Space
from asoc_plugins.core.support import Floats, Indices, Mask, as_int
from asoc_plugins.plot._shared import axes_or_new, thinned

ROW: dict[str, Any] = {"ncols": 5, "fontsize": 8, "columnspacing": 0.6, "handletextpad": 0.3}
SHADES = 8  # Colours for the losses. Each covers as many results, so that outliers hide nothing.
TINY = 0.05  # A Gaussian that spans less than this share of both axes is also shown magnified.


def pool(optimizer: Any, x: str | int, y: str | int, *, ax: Axes | None = None) -> Axes:
    """Draw the results, the pool and the Gaussian, for two numeric parameters.

    Feasible results are coloured by their loss. An inset magnifies a Gaussian that is too small to
    see. For a list of numbers the Gaussian is over positions in the list, so its outline is no
    ellipse. Returns the axes.

    Parameters
    ----------
    optimizer : any source that `asoc_plugins.summarize` takes
        For a study or a search, the pool and the Gaussian are those that `"auto"` would begin
        with, given its results.
    x, y : str or int
        Two numeric parameters, by name or position.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new pyplot figure.
    """
    source = source_of(optimizer, "optimizer")
    space = source.history.space
    names = [_name(space, x, "x"), _name(space, y, "y")]
    if names[0] == names[1]:
        raise ValueError(f"x and y are both {names[0]!r}; name two parameters")
    ax = axes_or_new(ax)
    is_log = np.array([is_shown_in_logs(space.parameters[name]) for name in names])
    if source.search:
        members, gaussian = source.search.pool(), source.search.gaussian()
    else:
        standings = source.standings
        members, gaussian = first_model(standings.history, standings.drift, standings.options)
    rings = _rings(space, gaussian, names)
    dots = _draw_pool(ax, source, members, names, rings, is_log)
    if isinstance(dots.norm, BoundaryNorm):
        label = "Objective 1" if source.history.objectives > 1 else source.quantity.title()
        ax.figure.colorbar(dots, ax=ax, label=label, format=_format_for(dots.norm.boundaries))
    ax.set_xlabel(names[0], parse_math=False, usetex=False)
    ax.set_ylabel(names[1], parse_math=False, usetex=False)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), frameon=False, **ROW)
    limits = np.array([ax.get_xlim(), ax.get_ylim()]).T
    limits[:, is_log] = np.log(limits[:, is_log])
    spans, centre = np.ptp(limits, axis=0), rings[0, :-1].mean(axis=0)
    if (share := (np.ptp(rings[-1], axis=0) / spans).max()) < TINY:
        # Any closer, and the two ends of an axis could be the same float.
        share = max(1.5 * share, *(1e-12 * np.abs(centre) / spans), 1e-14)
        corner = np.where(centre > limits.mean(axis=0), 0.03, 0.59)
        inset = ax.inset_axes((corner[0], corner[1], 0.38, 0.38))
        _draw_pool(inset, source, members, names, rings, is_log)
        window = _in_units(centre + share * spans * [[-0.5], [0.5]], is_log)
        inset.set(xlim=window[:, 0], ylim=window[:, 1], xticks=[], yticks=[])
        inset.minorticks_off()
        note = f"Magnified {1 / share:,.0f} times"
        inset.text(0.03, 0.04, note, size=8, transform=inset.transAxes)
    return ax


def _format_for(edges: Floats) -> str:
    """The format with the fewest digits, from three, that tells the colours' edges apart."""
    digits = (n for n in range(3, 9) if len({f"{edge:.{n}g}" for edge in edges}) == len(edges))
    return f"%.{next(digits, 9)}g"


def _draw_pool(
    ax: Axes, source: Source, members: Indices, names: list[str], rings: Floats, is_log: Mask
) -> Any:
    """Returns the dots of the results."""
    history, space = source.history, source.history.space
    columns = [space.columns[name] for name in names]
    points = np.column_stack([space.magnitudes(c, history.rows[:, c]) for c in columns])
    results = thinned(np.arange(len(points)))
    values = source.sign * history.losses[results]
    is_finite = np.isfinite(values)
    is_shaded = is_finite & history.is_feasible(results)
    values, shares = values[is_shaded], np.linspace(0, 1, SHADES + 1)
    edges = np.unique(np.quantile(values, shares)) if values.size else values
    norm = BoundaryNorm(edges, 256) if len(edges) > 1 else None

    def scatter(positions: Indices, label: str, **style: Any) -> Any:
        return ax.scatter(points[positions, 0], points[positions, 1], label=label, **style)

    colours = "viridis_r" if source.sign > 0 else "viridis"  # The good ones are bright.
    dots = scatter(results[is_shaded], "Result", s=18, lw=0, c=values, cmap=colours, norm=norm)
    if (is_infeasible := is_finite & ~is_shaded).any():
        scatter(results[is_infeasible], "Infeasible", s=18, color="0.6", marker="+")
    if not is_finite.all():
        scatter(results[~is_finite], "Unfinished", s=14, color="0.6", marker="x")
    scatter(members, "Pool", s=30, facecolors="none", edgecolors="k", lw=0.6)
    if history.objectives == 1:
        scatter(members[:1], "Pool's best", s=120, color="C3", marker="*")
    for ring, width, label in zip(rings, (2, 1), ("Gaussian, 1σ and 2σ", None), strict=True):  # noqa: RUF001
        ax.plot(*_in_units(ring, is_log).T, color="C1", linewidth=width, label=label)
    ax.set(xscale="log" if is_log[0] else "linear", yscale="log" if is_log[1] else "linear")
    return dots


def _rings(space: Space, whole: Gaussian, names: list[str]) -> Floats:
    """The Gaussian's ellipses at one and two deviations, in logarithms on a log scale."""
    with np.errstate(under="ignore"):
        mean, covariance = space.to_units(*whole)
    places = space.numbers.searchsorted([space.columns[name] for name in names])
    angles = np.linspace(0, 2 * np.pi, 101)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    root = Gaussian(mean[places], covariance[np.ix_(places, places)]).root()
    rings: Floats = mean[places] + np.vstack([circle, 2 * circle]) @ root
    for line, name in zip(rings.T, names, strict=True):
        parameter = space.parameters[name]
        if isinstance(parameter, Indexed | Quantiles):  # The Gaussian is not over their values.
            entries = parameter.values_at(line) if isinstance(parameter, Quantiles) else line
            values = space.magnitudes(space.columns[name], entries)
            line[:] = np.log(values) if is_shown_in_logs(parameter) else values
    return rings.reshape(2, len(circle), 2)


def _in_units(points: Floats, is_log: Mask) -> Floats:
    points = points.copy()
    points[:, is_log] = np.exp(points[:, is_log])
    return points


def _name(space: Space, key: str | int, what: str) -> str:
    names = list(space.columns)
    numbers = [names[column] for column in space.numbers]
    if not isinstance(key, str):
        position = as_int(key, what, minimum=0)
        key = names[position] if position < len(names) else str(position)
    if key not in numbers:
        known = reprlib.repr(numbers)
        raise ValueError(f"{what} must be one of the numeric parameters {known}, got {key!r}")
    return key
