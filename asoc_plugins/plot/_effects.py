"""The loss that the model expects across each parameter's range."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from asoc_plugins._sources import Source, is_shown_in_logs, source_of
from asoc_plugins._summary import described, names_of, options_of
from asoc_plugins.core.analysis import FEWEST_RESULTS, Importance, Landscape, Outcomes, Slice
from asoc_plugins.core.space import Choice, Indexed, Int
from asoc_plugins.core.support import Floats, Mask
from asoc_plugins.plot._shared import HOLLOW, thinned

MAX_PANELS, COLUMNS = 12, 3  # Only the most important parameters are drawn.
MAX_OPTIONS = 12  # Of a choice with more options, those of the best results are drawn.
REACH = 3  # The axis ends at this many times the gap from the best loss to a typical poor one.
LINE = 42  # Characters that fit across a panel.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
EXPECTED = "Expected, other parameters as in the best result"


def effects(source: Any, *, figure: Figure | None = None) -> Figure:
    """Draw the expected loss across each parameter's range, and return the figure.

    Each of the 12 most important parameters gets a panel, with the results as dots.
    The other parameters are held as in the best result in which the plotted one is active. A new
    result should fall within the band 19 times in 20. The curve ends where only failures lie
    beyond. With several objectives, the first is drawn.

    Parameters
    ----------
    source : any source that `asoc_plugins.summarize` takes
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
    outcomes = found.outcomes()
    history, space = outcomes.history, outcomes.space
    landscape = Landscape.of(outcomes, history.losses)
    if landscape is None or not outcomes.are_enough:
        raise ValueError(
            f"source needs at least {FEWEST_RESULTS} results, and two clearly different settings "
            "whose results differ"
        )
    importance, best = Importance.of([landscape]), found.best()
    best = int(landscape.positions[0]) if best is None else best
    names = [name for name in importance.guesses if space.columns[name] in landscape.columns]
    names = sorted(names, key=importance.untested.__contains__)[:MAX_PANELS]
    columns = min(len(names), 2 if len(names) == 4 else COLUMNS)
    rows = math.ceil(len(names) / columns)
    if figure is None:
        from matplotlib import pyplot  # Only here, since importing it sets up a backend.

        size = 0.8 + 3.1 * max(columns, 2), 1 + 2.4 * rows
        figure = pyplot.figure(figsize=size, layout="constrained")
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False)
    losses = _with_estimates(outcomes)
    for ax, name in zip(panels.flat, names, strict=False):
        _Panel(ax, found, landscape, best, name).draw(losses)
        ax.set_title(_title(landscape, importance, best, name), size=9, **AS_TEXT)
    for ax in panels.flat[len(names) :]:
        ax.remove()
    for ax in panels[:, 0]:
        ax.set_ylabel("Objective 1" if history.objectives > 1 else found.quantity.title())
    panels[0, 0].set_ylim(sorted(found.sign * _axis_ends(landscape)))
    if not landscape.is_reliable:
        figure.suptitle("The parameters explain little of these results: read with care", size=10)
    entries: dict[str, Any] = {}
    for ax in panels.flat[: len(names)]:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    handles, labels = list(entries.values()), list(entries)
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _axis_ends(landscape: Landscape) -> Floats:
    """The least and the greatest loss shown. Outliers would flatten the curves."""
    return landscape.losses(min(landscape.values.max(), REACH) * np.array([-0.1, 1.1]))


def _with_estimates(outcomes: Outcomes) -> Floats:
    """Each result's loss, or for a stopped one the loss that its curve was heading for."""
    losses = outcomes.history.losses.copy()
    stopped = thinned(np.flatnonzero(outcomes.is_stopped & outcomes.has_loss & np.isnan(losses)))
    losses[stopped] = outcomes.estimates(stopped)
    return losses


def _title(landscape: Landscape, importance: Importance, best: int, name: str) -> str:
    """What is known of the parameter's effect, and the branch in which it is drawn."""
    title = "Sure to matter" if name in importance.notable else "Importance not known"
    outcomes, column = landscape.outcomes, landscape.space.columns[name]
    if outcomes.history.objectives > 1:
        title += " on objective 1"
    entries = outcomes.history.rows[:, column]
    if landscape.space.is_choice[column] and len(set(entries[entries >= 0])) > MAX_OPTIONS:
        title += f"\nthe best {MAX_OPTIONS} options"
    parents = {parent for parent, _ in outcomes.conditions.tests(column)}
    row = outcomes.history.rows[[Slice.base(landscape, best, column)]]
    where = [
        described(branch, landscape.space)
        for branch in outcomes.branches
        if branch.column in parents and branch.holds(row)[0]
    ]
    return f"{title}\n{textwrap.fill('where ' + ' and '.join(where), LINE)}" if where else title


class _Panel:
    def __init__(
        self, ax: Axes, source: Source, landscape: Landscape, best: int, name: str
    ) -> None:
        self._ax, self._sign, self._landscape, self._best = ax, source.sign, landscape, best
        self._space, self._outcomes = landscape.space, landscape.outcomes
        self._column, self._parameter = self._space.columns[name], self._space.parameters[name]
        self._entries = self._outcomes.history.rows[:, self._column]
        ax.set_xlabel(names_of(self._space.columns)[name], **AS_TEXT)

    def draw(self, losses: Floats) -> None:
        curve = Slice.of(self._landscape, self._best, self._column)
        band = self._sign * self._landscape.losses(curve.band(self._landscape))
        band[:, ~self._outcomes.succeeds(curve.rows)] = np.nan
        if isinstance(self._parameter, Choice):
            x = self._draw_options(self._parameter, band)
        else:
            line = self._space.magnitudes(self._column, curve.rows[:, self._column])
            self._draw_curve(line, band)
            x = self._space.magnitudes(self._column, self._entries)
        self._draw_results(x, losses)

    def _draw_options(self, choice: Choice, band: Floats) -> Floats:
        """Returns each result's place among the options that are drawn."""
        ax, entries = self._ax, self._entries
        ranked = entries[np.argsort(self._outcomes.history.losses, kind="stable")]
        shown = sorted(list(dict.fromkeys(map(int, ranked[~np.isnan(ranked)])))[:MAX_OPTIONS])
        (middle, *ends), places = band[:, shown], np.arange(len(shown))
        errors = np.abs(np.sort(ends, axis=0) - middle)
        ax.errorbar(places + 0.15, middle, errors, fmt="o", color="C0", label=EXPECTED)
        names = options_of(choice)
        labels = [textwrap.fill(names[option], LINE // 2) for option in shown]
        tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(labels)) > 24 else {}
        ax.set_xticks(places, labels, **tilt, **AS_TEXT)
        ax.set_xlim(-0.5, max(len(shown), 1) - 0.5)
        return np.where(np.isin(entries, shown), np.searchsorted(shown, entries), np.nan)

    def _draw_curve(self, line: Floats, band: Floats) -> None:
        ax, parameter = self._ax, self._parameter
        marker = "o" if isinstance(parameter, Indexed) or len(line) <= MAX_OPTIONS else None
        ax.plot(line, band[0], color="C0", marker=marker, ms=3, label=EXPECTED)
        ax.fill_between(line, band[1], band[2], color="C0", alpha=0.2, lw=0)
        if is_shown_in_logs(parameter):
            _use_log_scale(ax, line)
        elif isinstance(parameter, Int):
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))

    def _draw_results(self, x: Floats, losses: Floats) -> None:
        outcomes = self._outcomes

        def scatter(is_shown: Mask, y: Floats, label: str, **style: Any) -> None:
            if (shown := thinned(np.flatnonzero(is_shown & ~np.isnan(x) & np.isfinite(y)))).size:
                self._ax.scatter(x[shown], y[shown], label=label, **style)

        y, is_best = self._sign * losses, np.arange(len(x)) == self._best
        is_feasible = outcomes.history.is_feasible(np.arange(len(x)))
        scatter(outcomes.is_finished & is_feasible, y, "Result", s=9, color="0.6", lw=0)
        scatter(outcomes.is_finished & ~is_feasible, y, "Infeasible", color="C4", marker="+", lw=1)
        scatter(outcomes.is_stopped, y, "Stopped (estimate)", **HOLLOW)
        scatter(is_best, y, "Best", s=90, color="C3", marker="*", zorder=3)
        # Results without a loss, or beyond the axis, are marked along the edge with the worst.
        edge = np.full(len(x), 0.5 + 0.47 * self._sign)
        style = {"s": 16, "lw": 0.8, "marker": "x", "transform": self._ax.get_xaxis_transform()}
        scatter(outcomes.is_failed, edge, "Failed", color="C3", **style)
        scatter(np.isinf(losses), edge, "Infinite", color="C5", **style)
        scatter(outcomes.is_stopped & ~outcomes.has_loss, edge, "Stopped", color="C1", **style)
        is_beyond = np.isfinite(losses) & (losses > _axis_ends(self._landscape)[1])
        style["marker"] = "^" if self._sign > 0 else "v"
        scatter(is_beyond, edge, "Off the scale", color="0.6", **style)


def _use_log_scale(ax: Axes, values: Floats) -> None:
    """Over few decades, Matplotlib's own labels would run into each other."""
    ax.set_xscale("log")
    if (ratio := values.max() / values.min()) < 300:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if ratio > 30 else (1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
