"""`cv_results_`: the table of scikit-learn's searches, where a candidate may lack some folds."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import rankdata

from asoc_plugins.core.support import Floats, Mask
from asoc_plugins.sklearn._private_api import ERROR, SCORED, param_columns
from asoc_plugins.sklearn._scores import Candidate, Leaderboard, Scores, Status, pick, reason


def results_table(
    scores: Scores, target: str | None, error_score: Any, *, with_train: bool, is_raced: bool
) -> dict[str, Any]:
    """`target` is the metric that was optimized. None is the first or the only one."""
    scores = scores.with_baseline_first()
    candidates, count, metrics = scores.candidates, scores.n_splits, scores.metrics()
    scored = np.array([0 if each.has_failed else len(each.fits) for each in candidates])
    is_dropped = (scored > 0) & (scored < count)
    table: dict[str, Any] = {}
    for name in "fit_time", "score_time":
        times, _ = _by_fold(candidates, count, name, None)
        times[scored == 0] = math.nan
        table[f"mean_{name}"], table[f"std_{name}"] = _mean_and_std(times, ~np.isnan(times))
    params = [each.params for each in candidates]
    if scores.models:
        table["model"] = np.array(
            [scores.models[each.family] for each in candidates], dtype=object
        )
    table |= param_columns(params) | {"params": params}
    for metric in metrics or (None,):
        for kind in ["test", "train"] if with_train else ["test"]:
            name = f"{kind}_{'score' if metric is None else metric}"
            values, is_known = _by_fold(candidates, count, f"{kind}_scores", metric)
            is_missed = ~is_known & (scored == 0)[:, None]  # After a failure.
            values[is_missed] = math.nan if error_score == "raise" else error_score
            table |= {f"split{fold}_{name}": values[:, fold] for fold in range(count)}
            means, deviations = _mean_and_std(values, is_known | is_missed)
            table[f"mean_{name}"], table[f"std_{name}"] = means, deviations
            if kind == "test":
                tiers = np.where(scored < count, 1, 0)
                if is_dropped.any() and (not metrics or metric == (target or metrics[0])):
                    _estimate(Leaderboard(scores, metric), is_dropped, means, tiers)
                table[f"rank_{name}"] = _ranks(candidates, means, tiers)
    if is_raced or is_dropped.any():
        table[SCORED] = scored
    if any(reasons := [reason(each.fits, target) for each in candidates]):
        table[ERROR] = np.array(reasons, dtype=object)
    return table


def _by_fold(
    candidates: Sequence[Candidate], count: int, field: str, metric: str | None
) -> tuple[Floats, Mask]:
    """That field of each fit, or NaN, and whether there is such a fit."""
    values = np.full((len(candidates), count), math.nan)
    is_known = np.zeros(values.shape, dtype=bool)
    for row, candidate in enumerate(candidates):
        for fit in candidate.fits:
            values[row, fit.fold] = pick(getattr(fit, field), metric)
            is_known[row, fit.fold] = True
    return values, is_known


def _mean_and_std(values: Floats, is_known: Mask) -> tuple[Floats, Floats]:
    """Of each row. From one fold of several, the deviation is unknown rather than zero."""
    counts = is_known.sum(axis=1)
    with np.errstate(all="ignore"):  # Scores may be infinite.
        means = np.where(is_known, values, 0).sum(axis=1) / counts
        variances = np.where(is_known, (values - means[:, None]) ** 2, 0).sum(axis=1) / counts
    return means, np.where(counts < min(2, values.shape[1]), math.nan, np.sqrt(variances))


def _estimate(board: Leaderboard, is_dropped: Mask, means: Floats, tiers: Any) -> None:
    """Give the dropped candidates the race's estimates. An unfinished winner keeps its mean."""
    winner = board.unfinished_best()
    for row in np.flatnonzero(is_dropped).tolist():
        if (candidate := board.scores.candidates[row]) is winner:
            tiers[row] = -1
        else:
            means[row] = -board.loss(candidate)


def _ranks(candidates: Sequence[Candidate], means: Floats, tiers: Any) -> Any:
    """A barred candidate is last, and so is a killed one, since its refit could hang."""
    is_last = [each.status is Status.KILLED or each.is_barred for each in candidates]
    tiers = np.select([np.array(is_last), np.isnan(means)], [3, 2], tiers)
    places = rankdata(np.nan_to_num(-means), method="dense") + tiers * len(means)
    return rankdata(places, method="min").astype(np.int32)
