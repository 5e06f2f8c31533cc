"""`summarize`: what a search has found out."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from asoc_plugins._sources import Source, source_of
from asoc_plugins._summary.ranges import wider_range
from asoc_plugins._summary.report import Report, as_html, as_text, duration, shown
from asoc_plugins.core.analysis import (
    FEWEST,
    Landscape,
    Side,
    at_bounds,
    comparable_losses,
    has_converged,
    landscapes_of,
    negligible_gain,
    ranked_importances,
)
from asoc_plugins.core.support import Floats

MAX_LINES = 10  # A longer list is cut, so that the report fits on a screen.
REASON = 160  # A failure's reason is cut to this many characters.
SLIGHT = 0.01  # Parameters with a smaller share are listed together.


@dataclass(frozen=True, repr=False)
class Summary:
    """What `summarize` found. It prints as a report, and shows as a table in a notebook.

    Attributes
    ----------
    importances : dict
        Each parameter's share of the changes in the loss, largest first. It is empty if the
        results cannot tell.
    at_bounds : dict
        `"low"` or `"high"`, for each parameter whose range holds the search back at that end.
    has_converged : bool
        True if more evaluations are unlikely to help. False if they may, or if it cannot tell.
    """

    importances: dict[str, float]
    at_bounds: dict[str, str]
    has_converged: bool
    _report: Report = field(compare=False)

    def __repr__(self) -> str:
        return as_text(self._report)

    def _repr_html_(self) -> str:
        return as_html(self._report)


def summarize(source: Any) -> Summary:
    """Say what a search found: its gain, what mattered, which ranges to widen, whether to go on.

    It fits a model of its own to the results, and changes nothing in the source.

    Parameters
    ----------
    source : ASOC, result of `minimize`, Optuna study, fitted search, Nevergrad optimizer, or path
        The study may be by any sampler, and the search any that has `cv_results_`. A path is
        that of a checkpoint, which is only read.

    Examples
    --------
    >>> from asoc_plugins import Float, minimize
    >>> space = {"x": Float(0, 1), "idle": Float(0, 1)}
    >>> summary = summarize(minimize(lambda p: (p["x"] - 2) ** 2, space, 30, seed=0))
    >>> round(summary.importances["x"], 2), summary.at_bounds
    (1.0, {'x': 'high'})
    """
    found = source_of(source, "source")
    history, best = found.search.history, found.best()
    report = [*_results(found, best), ("Evaluations", [_counts(found)])]
    if history.errors:
        counts = Counter(history.errors.values()).most_common()
        report.append(("Failures", _cut([f"{n:,} x {shown(text, REASON)}" for text, n in counts])))
    landscapes = landscapes_of(history)
    if not (ranked := ranked_importances(landscapes)) or (model := landscapes[0]) is None:
        return Summary(
            {}, {}, False, [*report, ("Findings", [f"Cannot tell: {_doubt(found, landscapes)}."])]
        )
    report.append(("Importance", _importance_lines(ranked)))
    if best is None or not history.is_feasible(np.array([best]))[0]:
        reason = (
            "there are several objectives" if history.objectives > 1 else "no result is feasible"
        )
        return Summary(
            ranked, {}, False, [*report, ("Ranges, going on", [f"Cannot tell: {reason}."])]
        )
    sides, lines = _ranges(found, model, best)
    is_done, verdict = _verdict(found, model, best)
    verdict = "Not within these ranges. Widen them first." if is_done and sides else verdict
    return Summary(
        ranked, dict(sides), is_done, [*report, ("Ranges", lines), ("Worth going on", [verdict])]
    )


def _results(source: Source, best: int | None) -> Report:
    history, quantity = source.search.history, source.quantity
    if history.objectives > 1 and (front := source.search.front()).size:
        values = (history.all_losses[front] * source.signs).T
        spans = [
            f"Objective {i}: from {shown(v.min())} to {shown(v.max())}"
            for i, v in enumerate(values, 1)
        ]
        return [("Pareto front", [f"{len(front):,} of the results", *_cut(spans)])]
    if best is None:
        return [("Best", ["No evaluation has a usable result."])]
    loss, point = float(history.losses[best]), source.point(best)
    line = f"{shown(source.sign * loss)}, from evaluation {best + 1}"
    if not history.is_feasible(np.array([best]))[0]:
        line += ", which is the nearest to feasible"
    settings = _cut([f"{shown(name)} = {shown(value)}" for name, value in point.items()])
    return [
        (f"Best {quantity}", [line]),
        ("Best settings", settings),
        ("Gain", _gain(source, best)),
    ]


def _gain(source: Source, best: int) -> list[str]:
    history, folds = source.search.history, source.fold_losses
    first, loss = float(history.losses[0]), float(history.losses[best])
    if best == 0:
        return ["None: the first evaluation is still the best."]
    if (
        not math.isfinite(first)
        or 0 in source.dropped
        or not history.is_feasible(np.array([0]))[0]
    ):
        return ["Not known: the first evaluation has no result to compare with."]
    lines = [f"{shown(first - loss)} over the first evaluation's {shown(source.sign * first)}"]
    if folds is not None and folds.shape[1] > 1 and np.isfinite(folds[[0, best]]).all():
        wins, count = int((folds[best] < folds[0]).sum()), folds.shape[1]
        spread = shown(folds[best].std())
        lines.append(f"Better on {wins} of {count} folds, whose own spread is {spread}")
    return lines


def _counts(source: Source) -> str:
    history = source.search.history
    stopped = len(source.dropped) + sum(map(history.is_stopped, history.curves))
    finished = int(np.count_nonzero(~np.isnan(history.losses))) - len(source.dropped)
    failed = len(history) - finished - stopped
    line = f"{finished:,} finished, {stopped:,} stopped early, {failed:,} failed"
    if infeasible := np.count_nonzero(~history.is_feasible(np.arange(len(history)))):
        line += f"; {infeasible:,} infeasible"
    if np.isnan(history.costs).all():
        return line
    total = float(np.nansum(history.costs))
    return (
        f"{line}; {duration(total)} in all" if source.is_timed else f"{line}; cost {shown(total)}"
    )


def _doubt(source: Source, landscapes: list[Landscape | None]) -> str:
    if np.isfinite(comparable_losses(source.search.history, 0)).sum() < FEWEST:
        return f"that takes at least {FEWEST} results"
    if None in landscapes:
        return "the results do not differ"
    return "the parameters explain too little of the results so far"


def _importance_lines(shares: dict[str, float]) -> list[str]:
    notable = [name for name, share in shares.items() if share >= SLIGHT][: MAX_LINES - 1]
    lines = [f"{shares[name]:4.0%}  {shown(name)}" for name in notable]
    if others := [name for name in shares if name not in notable]:
        names = ", ".join(map(shown, others))
        names = names if len(names) <= 60 else f"the other {len(others):,} together"
        rest = sum(map(shares.__getitem__, others))
        lines.append(f"{rest:4.0%}  {names}" if rest else f"No effect seen: {names}")
    return lines


def _ranges(source: Source, landscape: Landscape, best: int) -> tuple[dict[str, Side], list[str]]:
    space, sides, lines = landscape.space, dict[str, Side](), []
    coordinates = source.search.history.coordinates(np.array([best]))[0]
    for column, side in at_bounds(landscape, coordinates).items():
        name = list(space.columns)[column]
        if wider := wider_range(name, space.parameters[name], side, source.limits):
            sides[name] = side
            low, high = map(shown, wider)
            lines.append(f"{shown(name)} is held at its {side} end: try {low} to {high}")
    return sides, _cut(lines) or ["None is seen to hold the search back."]


def _verdict(source: Source, landscape: Landscape, best: int) -> tuple[bool, str]:
    history, folds = source.search.history, source.fold_losses
    losses = np.where(history.is_feasible(np.arange(len(history))), history.losses, np.nan)
    tolerance = negligible_gain(landscape, 0.0 if folds is None else _standard_error(folds[best]))
    if has_converged(landscape, losses, tolerance):
        return (
            True,
            f"Probably not: any further gain should be below {shown(float(f'{tolerance:.2g}'))}.",
        )
    return False, "Possibly: a further gain cannot be ruled out."


def _standard_error(folds: Floats) -> float:
    """The standard error of a mean over folds, with Nadeau and Bengio's correction for overlap."""
    count = len(folds)
    is_known = count > 1 and np.isfinite(folds).all()
    return float(folds.std()) * math.sqrt(1 / count + 1 / (count - 1)) if is_known else 0.0


def _cut(lines: list[str]) -> list[str]:
    rest = len(lines) - MAX_LINES + 1
    return lines if rest <= 1 else [*lines[: MAX_LINES - 1], f"and {rest:,} more"]
