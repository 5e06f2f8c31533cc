"""The lines of a summary that need no model: the best result, its gain, and how results ended."""

import math
import re
from collections import Counter, defaultdict

import numpy as np

from asoc_plugins._sources import Source
from asoc_plugins._summary.report import (
    Report,
    cut,
    described,
    duration,
    names_of,
    roughly,
    shown,
    value_of,
)
from asoc_plugins.core.analysis import FEWEST_FOLDS, Branch, Outcomes

REASON = 160  # A failure's reason is cut to this many characters.
FEWEST_TIES = 4  # Fewer results with one score are not worth a remark.


def best_lines(source: Source, outcomes: Outcomes, best: int | None) -> Report:
    history, metric = source.history, [shown(source.metric)] if source.metric else []
    if history.objectives > 1 and (front := source.standings.front()).size:
        values = (history.all_losses[front] * source.signs).T
        spans = [
            f"Objective {i}: from {shown(v.min())} to {shown(v.max())}"
            for i, v in enumerate(values, 1)
        ]
        lines = [f"{len(front):,} of the results", *cut(spans)]
        return [("Metric", metric), ("Pareto front", lines)]
    if best is None:
        return [("Best", ["No evaluation has a usable result."])]
    line = f"{shown(source.sign * history.losses[best])}, from evaluation {best + 1}"
    lacks_folds = source.folds and np.isnan(source.folds.losses[best]).any()
    if not is_feasible(source, best):
        line += ", which is the nearest to feasible"
    elif source.winner is not None and not lacks_folds:
        least = history.losses[outcomes.is_finished].min(initial=math.inf)
        if least < history.losses[best]:
            line += f", which the search chose although another had {shown(source.sign * least)}"
    point, space = source.point(best), history.space
    names = names_of([*space.columns, *point])
    settings = [f"{names[k]} = {value_of(space.parameters.get(k), v)}" for k, v in point.items()]
    return [
        ("Metric", metric),
        (f"Best {source.quantity}", [line]),
        ("Best model", [shown(source.models[best])] if source.models else []),
        ("Best settings", cut(settings)),
    ]


def gain(source: Source, outcomes: Outcomes, best: int) -> tuple[bool | None, list[str]]:
    """Whether the best result leads the first by more than luck, and the lines that say so.

    With several models, the baseline is the best of each model's first result.
    """
    losses, folds = source.history.losses, source.folds
    starts = [source.models.index(name) for name in dict.fromkeys(source.models)]
    start = min(filter(outcomes.is_finished.item, starts), key=losses.item, default=0)
    name = f"evaluation {start + 1}" if start else "the first evaluation"
    if start in source.untuned:
        name = f"the untuned {shown(source.models[start]) if source.models else 'model'}"
    first, luck = float(losses[start]), folds and folds.luck(start, best)
    has_result = outcomes.is_finished[start] and math.isfinite(first)
    if best != start and not (has_result and is_feasible(source, start)):
        return None, [f"Not known: {name} has no result to compare with."]
    lead = first - float(losses[best])
    if not lead > 0:
        return None if luck is None else False, [f"None: nothing has beaten {name}."]
    lines = [f"{shown(lead)} over {name}'s {shown(source.sign * first)}"]
    if folds is None or luck is None:
        needed = f"both scores on {FEWEST_FOLDS} or more folds"
        return None, [*lines, f"Cannot tell whether the gain is luck: that needs {needed}."]
    with np.errstate(over="ignore", invalid="ignore"):
        gains = folds.losses[start] - folds.losses[best]
        spread = f"The gain's standard deviation across folds is {roughly(float(gains.std()))}."
    lines.append(f"Better on {(gains > 0).sum()} of {len(gains)} folds. {spread}")
    # Settings that tie on every fold may all predict one class. That is suspected only if the
    # gain in accuracy is no more than the error rate that is left, `1 + losses[best]`.
    is_shared = np.count_nonzero((folds.losses == folds.losses[best]).all(axis=1)) >= FEWEST_TIES
    if luck < lead <= 1 + losses[best] and is_shared and source.metric == "accuracy":
        return False, [*lines, "Several settings give this very score, as a constant model would."]
    verdict = "The gain is more than luck." if lead > luck else "The gain may be luck."
    needed = f"Among {len(losses):,} candidates, a clear gain is one above {roughly(luck)}."
    return lead > luck, [*lines, f"{verdict} {needed}"]


def cut_short_lines(source: Source, best: int | None) -> list[str]:
    """The candidates that were ahead of the best on their folds when the time limit ended them."""
    if source.folds is None or best is None:
        return []
    lines, losses = [], source.folds.losses
    for place in source.out_of_time:
        both = ~np.isnan(losses[place]) & ~np.isnan(losses[best])
        folds = f"{np.count_nonzero(~np.isnan(losses[place]))} of {losses.shape[1]} folds"
        if place == best:
            lines.append(f"The best score is from only {folds}.")
        elif both.any() and losses[place, both].mean() < losses[best, both].mean():
            lines.append(f"Evaluation {place + 1} was ahead when it was stopped, after {folds}.")
    return cut(lines)


def tie_lines(source: Source, outcomes: Outcomes) -> list[str]:
    """A remark if most of the distinct points have the same loss."""
    history = source.history
    scored = np.flatnonzero(np.isfinite(history.losses))
    scored = scored[np.unique(history.space.keys(history.rows[scored]), return_index=True)[1]]
    finished = scored[outcomes.is_finished[scored]]
    if history.objectives > 1 or not finished.size:
        return []
    # The mean of the same scores in another order may differ in its last digit.
    rounded = [f"{loss:.12g}" for loss in history.losses[finished].tolist()]
    ((commonest, ties),) = Counter(rounded).most_common(1)
    if source.folds is not None:
        # A dropped candidate counts as a tie if its scores match on every fold that it ran.
        theirs = source.folds.losses[np.setdiff1d(scored, finished)]
        own = source.folds.losses[finished[rounded.index(commonest)]]
        ties += int(((theirs == own) | np.isnan(theirs)).all(axis=1).sum())
    if ties < FEWEST_TIES or 2 * ties <= len(scored):
        return []
    value = f"{source.quantity}, {shown(source.sign * float(commonest) + 0)}"
    lines = [
        f"{ties:,} of {len(scored):,} candidates have the same {value}.",
        "The metric may be too coarse to tell them apart, or their settings too alike.",
    ]
    advice = 'Try "average_precision", or "neg_log_loss" if the model gives probabilities.'
    return [*lines, advice] if source.metric == "accuracy" else lines


def counts(source: Source, outcomes: Outcomes) -> str:
    history = source.history
    line = (
        f"{outcomes.is_finished.sum():,} finished, {outcomes.is_stopped.sum():,} stopped early, "
        f"{outcomes.is_failed.sum():,} failed"
    )
    if infeasible := np.count_nonzero(~history.is_feasible(np.arange(len(history)))):
        line += f"; {infeasible:,} infeasible"
    if np.isnan(history.costs).all():
        return line
    total = float(np.nansum(history.costs))
    spent = f"{duration(total)} of work" if source.is_timed else f"cost {shown(total)}"
    return f"{line}; {spent}"


def failure_lines(outcomes: Outcomes) -> list[str]:
    """Each reason with its count. Reasons that differ only in their numbers count as one."""
    kinds = defaultdict[str, list[str]](list)
    for text in outcomes.history.errors.values():
        kinds[re.sub(r"\d[\d.,]*", "0", text)].append(text)
    lines = []
    for texts in sorted(kinds.values(), key=len, reverse=True):
        remark = " (or similar)" if len(set(texts)) > 1 else ""
        lines.append(f"{len(texts):,} x {shown(texts[0], REASON)}{remark}")
    return cut(lines)


def model_lines(source: Source, outcomes: Outcomes) -> list[str]:
    """Each model's count and best score."""
    lines, losses = [], source.history.losses
    for name in dict.fromkeys(source.models):
        is_own = np.array([each == name for each in source.models])
        finished = losses[is_own & outcomes.is_finished]
        best = "none finished"
        if finished.size:
            best = f"best score {shown(source.sign * finished.min())}"
        lines.append(f"{shown(name)}: {is_own.sum():,} tried, {best}")
    return lines


def blend_lines(source: Source) -> list[str]:
    if source.blend is None:
        return []
    score, members = source.blend
    verdict = f"Score {shown(score)}. That is flattered, because the same folds chose the members."
    return [verdict, *(f"{weight:4.0%}  {shown(name, REASON // 2)}" for weight, name in members)]


def branch_line(source: Source, outcomes: Outcomes, branch: Branch) -> str:
    history = source.history
    inside = np.flatnonzero(branch.holds(history.rows))
    line = f"{described(branch, history.space)}: {len(inside):,} tried"
    finished = inside[outcomes.is_finished[inside]]
    if not finished.size:
        return f"{line}, none finished"
    if not (usable := finished[history.is_feasible(finished)]).size:
        return f"{line}, none feasible"
    if history.objectives > 1:
        return f"{line}, {np.isin(source.standings.front(), inside).sum():,} on the Pareto front"
    return f"{line}, best {source.quantity} {shown(source.sign * history.losses[usable].min())}"


def is_feasible(source: Source, position: int) -> bool:
    return bool(source.history.is_feasible(np.array([position]))[0])
