"""The loss that the model expects across each parameter's range."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from asoc_plugins._sources import Source, is_shown_in_logs, source_of
from asoc_plugins._summary import shown
from asoc_plugins.core.analysis import (
    FEWEST,
    Landscape,
    comparable_losses,
    effect,
    ranked_importances,
)
from asoc_plugins.core.space import Choice, Indexed
from asoc_plugins.core.support import Floats
from asoc_plugins.plot._shared import thinned

MAX_PANELS, COLUMNS = 12, 3  # Only the most important parameters are drawn.
MAX_OPTIONS = 12  # Of a choice with more options, those of the best results are drawn.
POINTS = 80  # Along each curve.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def effects(source: Any, *, figure: Figure | None = None) -> Figure:
    """Draw a panel for each parameter: the expected loss across its range, and the results.

    The other parameters are held at the best result's values. The band is two standard deviations
    wide on each side. With several objectives, the first is drawn.

    Parameters
    ----------
    source : any source that `summarize` takes
    figure : matplotlib.figure.Figure, optional
        Where to draw. By default a new pyplot figure.

    Examples
    --------
    >>> from asoc_plugins import minimize
    >>> result = minimize(lambda x: x[0] ** 2 + 9 * x[1] ** 2, [(-1, 2)] * 2, 30, seed=0)
    >>> [axes.get_xlabel() for axes in effects(result, figure=Figure()).axes]
    ['x[1]', 'x[0]']
    """
    found = source_of(source, "source")
    history, space = found.search.history, found.search.space
    landscape = Landscape.of(history, comparable_losses(history, 0))
    if landscape is None:
        raise ValueError(f"source needs at least {FEWEST} results that are not all the same")
    shares, best = ranked_importances([landscape]), found.best()
    best = int(landscape.positions[0]) if best is None else best
    varied = {*space.numbers.tolist(), *space.choices.tolist()}
    names = [name for name in shares or space.columns if space.columns[name] in varied][
        :MAX_PANELS
    ]
    columns = min(len(names), 2 if len(names) == 4 else COLUMNS)
    rows = math.ceil(len(names) / columns)
    if figure is None:
        from matplotlib import pyplot  # Only here, since importing it sets up a backend.

        figure = pyplot.figure(
            figsize=(0.8 + 3.1 * max(columns, 2), 0.8 + 2.4 * rows), layout="constrained"
        )
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for ax, name in zip(panels.flat, names, strict=False):
        _draw(ax, found, landscape, best, name)
        ax.set_xlabel(shown(name), **AS_TEXT)
        if not landscape.is_used[space.columns[name]]:
            ax.set_title("No effect seen", size=9)
        elif shares:
            ax.set_title(f"Importance {shares[name]:.0%}", size=9)
    for ax in panels.flat[len(names) :]:
        ax.remove()
    for ax in panels[:, 0]:
        ax.set_ylabel("Objective 1" if history.objectives > 1 else found.quantity.title())
    # Outliers would flatten the curves, so the axis ends where the model cuts the losses.
    least, greatest = landscape.extent
    margin = (greatest - least) / 12
    panels[0, 0].set_ylim(
        sorted([found.sign * (least - margin), found.sign * (greatest + margin)])
    )
    if not shares:
        figure.suptitle("The parameters explain little of these results: read with care", size=10)
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3,
        frameon=False,
    )
    return figure


def _draw(ax: Axes, source: Source, landscape: Landscape, best: int, name: str) -> None:
    history, space, sign = source.search.history, landscape.space, source.sign
    column, parameter = space.columns[name], space.parameters[name]
    centre, entries = history.coordinates(np.array([best]))[0], history.rows[:, column]
    # A parameter that the model leaves out has a level curve, whose narrow band would mislead.
    width = 2 * landscape.is_used[column]
    label = "Expected, with the others at their best"
    if isinstance(parameter, Choice):
        ranked = entries[np.argsort(history.losses, kind="stable")]
        options = np.sort(list(dict.fromkeys(ranked[~np.isnan(ranked)].tolist()))[:MAX_OPTIONS])
        mean, deviation = effect(landscape, centre, column, options)
        places = np.arange(len(options))
        ax.errorbar(
            places + 0.15, sign * mean, width * deviation, fmt="o", color="C0", label=label
        )
        labels = [shown(parameter.options[int(option)]) for option in options]
        tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(labels)) > 24 else {}
        ax.set_xticks(places, labels, **tilt, **AS_TEXT)
        ax.set_xlim(-0.5, len(options) - 0.5)
        x: Floats = np.where(np.isin(entries, options), options.searchsorted(entries), np.nan)
    else:
        grid = np.zeros((POINTS, len(space)))
        low, high = landscape.ranges()[:, column]
        grid[:, column] = np.linspace(low, high, POINTS)
        rows = space.decode(grid)
        rows = rows[np.unique(rows[:, column], return_index=True)[1]]
        mean, deviation = effect(landscape, centre, column, space.encode(rows)[:, column])
        line, x = (space.magnitudes(column, each) for each in (rows[:, column], entries))
        marker = "o" if isinstance(parameter, Indexed) or len(line) <= MAX_OPTIONS else None
        ax.plot(line, sign * mean, color="C0", marker=marker, ms=3, label=label)
        ax.fill_between(
            line,
            sign * (mean - width * deviation),
            sign * (mean + width * deviation),
            color="C0",
            alpha=0.2,
            lw=0,
        )
        if is_shown_in_logs(parameter):
            _use_log_scale(ax, line)
    tried = thinned(np.flatnonzero(~np.isnan(x) & np.isfinite(history.losses)))
    ax.scatter(x[tried], sign * history.losses[tried], s=9, color="0.6", lw=0, label="Result")
    ax.scatter(
        x[best], sign * history.losses[best], s=90, color="C3", marker="*", label="Best", zorder=3
    )


def _use_log_scale(ax: Axes, values: Floats) -> None:
    """Over few decades, Matplotlib's own labels would run into each other."""
    ax.set_xscale("log")
    if (ratio := values.max() / values.min()) < 300:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if ratio > 30 else (1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
