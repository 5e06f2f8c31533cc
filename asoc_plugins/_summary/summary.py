"""`summarize`: what a search has found out."""

from bisect import bisect
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from asoc_plugins._sources import Source, source_of
from asoc_plugins._summary import observations
from asoc_plugins._summary.ranges import wider_range
from asoc_plugins._summary.report import (
    MAX_LINES,
    Report,
    as_html,
    as_text,
    cut,
    names_of,
    roughly,
    span,
)
from asoc_plugins.core.analysis import (
    FEWEST_RESULTS,
    Importance,
    Landscape,
    Outcomes,
    at_bounds,
    has_converged,
    negligible_gain,
)
from asoc_plugins.core.support import Floats

LISTED = 70  # A line that lists names is cut after this many characters.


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
        the number of candidates tried. None unless there is a single objective, and both
        candidates have scores on three or more folds.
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
    is_clear, gain = (None, []) if best is None else observations.gain(found, outcomes, best)
    findings = _findings(found, outcomes, best)
    report = [
        *observations.best_lines(found, outcomes, best),
        ("Gain", gain),
        ("Models", observations.model_lines(found, outcomes)),
        ("Blend", observations.blend_lines(found)),
        ("Ties", observations.tie_lines(found, outcomes)),
        ("Evaluations", [observations.counts(found, outcomes)]),
        ("Failures", observations.failure_lines(outcomes)),
        ("Regions", observations.region_lines(found, outcomes)),
        ("Branches", [] if found.models else observations.branch_lines(found, outcomes)),
        *findings.report,
    ]
    report = [(heading, lines) for heading, lines in report if lines]
    return Summary(
        findings.importances, findings.at_bounds, findings.has_converged, report, is_clear
    )


class _Findings(NamedTuple):
    """The part of a summary that comes from a model."""

    report: Report
    importances: dict[str, float]
    at_bounds: dict[str, str]
    has_converged: bool


def _findings(source: Source, outcomes: Outcomes, best: int | None) -> _Findings:
    history, landscapes = outcomes.history, []
    if not outcomes.are_enough:
        return _without_findings(
            f"the analysis needs at least {FEWEST_RESULTS} results with a finite loss"
        )
    for losses in history.all_losses.T:
        landscape = Landscape.of(outcomes, losses)
        if landscape is None or not landscape.is_reliable:
            return _without_findings(_why_unreliable(landscape, losses))
        landscapes.append(landscape)
    importance = Importance.of(landscapes)
    report = [("Importance", _importance_lines(importance))]
    if best is None or not observations.is_feasible(source, best):
        is_front = history.objectives > 1
        reason = "there are several objectives" if is_front else "no result is feasible"
        line = f"Cannot tell whether to widen a range or to search longer: {reason}."
        report.append(("Next steps", [line]))
        return _Findings(report, importance.shares, {}, False)
    sides, lines = _ranges(source, landscapes[0], best, importance)
    is_done, verdict = _verdict(source, landscapes[0], best)
    if is_done and importance.untested:
        is_done, verdict = False, "Possibly: tuning an untested parameter may still help."
    verdict = "Not within these ranges. Widen them first." if is_done and sides else verdict
    report += [("Ranges", lines), ("Worth going on", [verdict])]
    return _Findings(report, importance.shares, sides, is_done)


def _without_findings(reason: str) -> _Findings:
    return _Findings([("Findings", [f"Cannot tell: {reason}."])], {}, {}, False)


def _why_unreliable(landscape: Landscape | None, losses: Floats) -> str:
    if landscape is None and len(np.unique(losses[np.isfinite(losses)])) < 2:
        return "the results do not differ"
    if landscape is None or len(landscape.positions) < FEWEST_RESULTS:
        return "too few clearly different settings were tried"
    return "the parameters explain too little of the variation in the results so far"


def _importance_lines(importance: Importance) -> list[str]:
    shares, names = importance.shares, names_of(importance.guesses)

    def listed(label: str, group: list[str]) -> list[str]:
        count = max(
            bisect(list(accumulate(len(names[name]) + 2 for name in group)), LISTED - len(label)),
            1,
        )
        more = f" and {len(group) - count:,} more" if len(group) > count else ""
        return [f"{label}{', '.join(names[name] for name in group[:count])}{more}"] * bool(group)

    slight = {*importance.idle, *importance.unseen}
    ranked = [name for name, share in shares.items() if share and name not in slight]
    first, others = ranked[: MAX_LINES - 3], ranked[MAX_LINES - 3 :]
    return [
        *([] if shares else ["Cannot tell the importances: too little of the space is explored."]),
        *([] if shares else listed("Sure to matter: ", importance.notable)),
        *(f"{shares[name]:4.0%}  {names[name]}" for name in first),
        *listed(f"{sum(shares[name] for name in others):4.0%}  together: ", others),
        *listed("No effect seen, but not ruled out: ", importance.unseen),
        *listed("Little or no effect: ", importance.idle),
        *listed("Untested, with too few results at other values: ", importance.untested),
        *listed("Not measured (unused, or other values fail): ", importance.immovable),
    ]


def _ranges(
    source: Source, landscape: Landscape, best: int, importance: Importance
) -> tuple[dict[str, str], list[str]]:
    space, sides, lines = landscape.space, dict[str, str](), []
    names, unclear = names_of(space.columns), []
    for column, (side, falls) in at_bounds(landscape, best).items():
        name = list(space.columns)[column]
        wider = wider_range(name, space.parameters[name], side, source.limits)
        if not wider or name in importance.untested:
            continue
        if falls:
            sides[name] = side
            lines.append(
                f"The range of {names[name]} seems too narrow at its {side} end: "
                f"try {span(*wider)}"
            )
        elif name not in importance.idle:
            unclear.append(
                f"The best {names[name]} is at its {side} end; a wider range may or may not help"
            )
    return sides, cut(lines + unclear) or ["No range is known to be too narrow."]


def _verdict(source: Source, landscape: Landscape, best: int) -> tuple[bool, str]:
    history, folds = source.history, source.folds
    is_usable = landscape.outcomes.is_finished & history.is_feasible(np.arange(len(history)))
    tolerance = negligible_gain(landscape, 0.0 if folds is None else folds.standard_error(best))
    if has_converged(landscape, best, np.where(is_usable, history.losses, np.nan), tolerance):
        limit = roughly(tolerance)
        return True, f"Probably not: any further gain within these ranges should be below {limit}."
    return False, "Possibly: a further gain cannot be ruled out."
