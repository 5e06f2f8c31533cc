"""`summarize`, and the lines of its report that need a model. `observations.py` has the rest."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from asoc_plugins._sources import Source, is_shown_in_logs, source_of
from asoc_plugins._summary import observations
from asoc_plugins._summary.report import Report, as_html, as_text, cut, names_of, roughly, span
from asoc_plugins.core.analysis import (
    FEWEST_RESULTS,
    Importance,
    Landscape,
    Outcomes,
    Side,
    at_bounds,
    has_converged,
    negligible_gain,
)
from asoc_plugins.core.space import Parameter, extremes
from asoc_plugins.core.support import Floats


@dataclass(frozen=True, repr=False)
class Summary:
    """What `summarize` found. It prints as a report, and shows as a table in a notebook.

    Attributes
    ----------
    importances : dict
        Each parameter's share of the changes in the loss, largest first. A parameter that was
        hardly varied is left out. The dict is empty if the results cannot tell the shares.
    at_bounds : dict
        `"low"` or `"high"`, for each parameter whose range seems too narrow at that end.
    has_converged : bool
        True if more evaluations are unlikely to help. False if they may, or if it cannot tell.
    is_gain_clear : bool or None
        Whether the best score beats the first candidate's by more than luck would explain, given
        the number of candidates tried. Of several models, the best of their first candidates
        counts. None without a single objective, or without three folds for both candidates.
    """

    importances: dict[str, float]
    at_bounds: dict[str, str]
    has_converged: bool
    _report: Report = field(compare=False)
    is_gain_clear: bool | None = None

    def __repr__(self) -> str:
        return as_text(self._report)

    def _repr_html_(self) -> str:
        return as_html(self._report)


def summarize(source: Any) -> Summary:
    """Say what a search found: its gain, what mattered, which ranges to widen, whether to go on.

    It fits a model of its own to the results, changes nothing in the source, and returns a
    `Summary`. :doc:`/summary` explains each line of the report.

    Parameters
    ----------
    source : ASOC, result of `minimize`, Optuna study, fitted search, Nevergrad optimizer, or path
        The study may be by any sampler, and the search of any class that has `cv_results_`. The
        Nevergrad optimizer must be this library's. A path is that of a saved `ASOC` or of a
        checkpoint, whose run may still be going on. A checkpoint cannot hold objects, so an
        option that is one is shown as text.

    Examples
    --------
    >>> from asoc_plugins import Float, minimize
    >>> space = {"x": Float(0, 1), "idle": Float(0, 1)}
    >>> summary = summarize(minimize(lambda p: (p["x"] - 2) ** 2, space, 30, seed=0))
    >>> round(summary.importances["x"], 2), summary.at_bounds
    (1.0, {'x': 'high'})
    """
    found = source_of(source, "source")
    best, outcomes = found.best(), found.outcomes()
    is_clear, facts = _facts(found, outcomes, best)
    findings = _findings(found, outcomes, best)
    return replace(findings, _report=[*facts, *findings._report], is_gain_clear=is_clear)


def result_as_html(source: Any) -> str:
    """The lines of a summary that need no fitted model, and so show at once."""
    found = source_of(source, "source")
    return as_html(_facts(found, found.outcomes(), found.best())[1])


def _facts(source: Source, outcomes: Outcomes, best: int | None) -> tuple[bool | None, Report]:
    """Whether the gain is clear, and the lines."""
    is_clear, gain = (None, []) if best is None else observations.gain(source, outcomes, best)
    branches = [] if source.models else outcomes.branches
    return is_clear, [
        *observations.best_lines(source, outcomes, best),
        ("Gain", gain),
        ("Cut short", observations.cut_short_lines(source, best)),
        ("Models", observations.model_lines(source, outcomes)),
        ("Blend", observations.blend_lines(source)),
        ("Ties", observations.tie_lines(source, outcomes)),
        ("Evaluations", [observations.counts(source, outcomes)]),
        ("Failures", observations.failure_lines(outcomes)),
        ("Branches", cut([observations.branch_line(source, outcomes, b) for b in branches])),
    ]


def _findings(source: Source, outcomes: Outcomes, best: int | None) -> Summary:
    """The part of a summary that comes from a model."""
    history, landscapes = outcomes.history, []
    if not outcomes.are_enough:
        reason = f"the analysis needs at least {FEWEST_RESULTS} results with a finite loss"
        return _without_findings(reason)
    for losses in history.all_losses.T:
        landscape = Landscape.of(outcomes, losses)
        if landscape is None or not landscape.is_reliable:
            return _without_findings(_why_unreliable(landscape, losses))
        landscapes.append(landscape)
    importance = Importance.of(landscapes)
    names = names_of(importance.guesses)
    notable = cut([names[name] for name in importance.notable])
    report = [("Sure to matter", notable or ["None is certain yet."])]
    if best is None or not observations.is_feasible(source, best):
        is_single = history.objectives == 1
        reason = "no result is feasible" if is_single else "there are several objectives"
        report.append(("Ranges", [f"Cannot tell: {reason}."]))
        return Summary(importance.shares, {}, False, report)
    sides, lines = _ranges(source, landscapes[0], best, importance)
    is_done, verdict = _verdict(source, landscapes[0], best)
    if is_done and importance.untested:
        untested = ", ".join(cut([names[name] for name in importance.untested]))
        is_done, verdict = False, f"Possibly: the search has hardly varied {untested}."
    verdict = "Not within these ranges. Widen them first." if is_done and sides else verdict
    report += [("Ranges", lines), ("Worth going on", [verdict])]
    return Summary(importance.shares, sides, is_done, report)


def _without_findings(reason: str) -> Summary:
    return Summary({}, {}, False, [("Findings", [f"Cannot tell: {reason}."])])


def _why_unreliable(landscape: Landscape | None, losses: Floats) -> str:
    if landscape is None and len(np.unique(losses[np.isfinite(losses)])) < 2:
        return "the results do not differ"
    if landscape is None or len(landscape.positions) < FEWEST_RESULTS:
        return "too few clearly different settings were tried"
    return "the parameters explain too little of the variation in the results so far"


def _ranges(
    source: Source, landscape: Landscape, best: int, importance: Importance
) -> tuple[dict[str, str], list[str]]:
    space, sides, lines = landscape.space, dict[str, str](), []
    names = names_of(space.columns)
    for column, side in at_bounds(landscape, best).items():
        name = list(space.columns)[column]
        wider = _wider_range(name, space.parameters[name], side, source.limits)
        if wider and name not in importance.untested:
            sides[name] = side
            lines.append(
                f"The range of {names[name]} seems too narrow at its {side} end: "
                f"try {span(*wider)}"
            )
    return sides, cut(lines) or ["No range is known to be too narrow."]


def _verdict(source: Source, landscape: Landscape, best: int) -> tuple[bool, str]:
    history, folds = source.history, source.folds
    is_usable = landscape.outcomes.is_finished & history.is_feasible(np.arange(len(history)))
    tolerance = negligible_gain(landscape, 0.0 if folds is None else folds.standard_error(best))
    if has_converged(landscape, best, np.where(is_usable, history.losses, np.nan), tolerance):
        limit = roughly(tolerance)
        return True, f"Probably not: any further gain within these ranges should be below {limit}."
    return False, "Possibly: a further gain cannot be ruled out."


SHARE, COUNT, SIZE = (0, 1), (1, math.inf), (0, math.inf)
# The limits of parameters that have the same meaning wherever their name is used.
LIMITS: dict[str, tuple[float, float]] = {
    **dict.fromkeys(["subsample", "bagging_fraction", "feature_fraction", "l1_ratio"], SHARE),
    **dict.fromkeys(["colsample_bytree", "colsample_bylevel", "colsample_bynode"], SHARE),
    **dict.fromkeys(["dropout", "dropout_rate", "momentum", "label_smoothing"], SHARE),
    **dict.fromkeys(["n_estimators", "batch_size", "epochs", "n_neighbors", "max_depth"], COUNT),
    **dict.fromkeys(["min_child_samples", "min_data_in_leaf", "min_samples_leaf"], COUNT),
    **dict.fromkeys(["reg_alpha", "reg_lambda", "lambda_l1", "lambda_l2", "weight_decay"], SIZE),
    **dict.fromkeys(["learning_rate", "min_child_weight", "min_split_gain"], SIZE),
    "num_leaves": (2, math.inf),
}
FACTOR = 10  # A range on a log scale grows by this factor, or by less if it spans less.


def _wider_range(
    name: str, parameter: Parameter, side: Side, limits: Mapping[str, tuple[float, float]]
) -> tuple[float, float] | None:
    """A range that reaches past one bound, or None if that is the parameter's own limit.

    A range on a linear scale doubles, but a positive one stays above zero.
    """
    usual = LIMITS.get(name.rpartition("__")[2], (-math.inf, math.inf))
    least, greatest = limits.get(name) or usual
    low, high = extremes(parameter)
    is_whole = isinstance(low, Integral) and isinstance(high, Integral)
    if is_shown_in_logs(parameter):
        below, above = low / min(FACTOR, high / low), high * min(FACTOR, high / low)
    else:
        below, above = low - (high - low), high + (high - low)
        below = max(below, low / FACTOR) if low > 0 else below
    if is_whole:
        below, above = max(math.floor(below), 1 if low > 0 else -math.inf), math.ceil(above)
    if side == "low":
        return (max(below, least), high) if max(below, least) < low else None
    return (low, min(above, greatest)) if min(above, greatest) > high else None
