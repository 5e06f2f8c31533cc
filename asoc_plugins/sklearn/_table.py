"""`cv_results_`, from the scores so far."""

import math
import warnings
from typing import Any

import numpy as np
from scipy.stats import rankdata

from asoc_plugins.core.support import Floats
from asoc_plugins.sklearn._private_api import ERROR, SCORED
from asoc_plugins.sklearn._scores import (
    MEASURES,
    Fit,
    Scores,
    failed_fit,
    fold_losses,
    folds_of,
    has_failed,
    is_fatal,
    mean_loss,
    pick,
    reason,
)
from asoc_plugins.sklearn._settings import Settings, target_metric


def tabulate(settings: Settings, scores: Scores) -> dict[str, Any]:
    """scikit-learn's own table, corrected for the candidates that a race has dropped."""
    scores = scores.with_baseline_first()
    count, metrics = scores.n_splits, scores.metrics()
    target = target_metric(settings, metrics)
    with_train = bool(settings.return_train_score)
    error_score = math.nan if settings.error_score == "raise" else settings.error_score
    failure = failed_fit(error_score, with_train=with_train)
    filled = [_filled(own, count, failure) for own in scores.fits]
    fits = [_by_metric(fit, metrics) for own in filled for fit in own]
    table = settings._tabulate(scores.fitted_candidates(), fits)
    scored = np.array([0 if has_failed(own) else len(own) for own in scores.fits])
    dropped = np.flatnonzero((scored > 0) & (scored < count)).tolist()
    if settings.race or dropped:
        table[SCORED] = scored
    if any(reasons := [reason(own, target) for own in scores.fits]):
        table[ERROR] = np.array(reasons, dtype=object)
    _correct_times(table, scores)
    if dropped:
        for metric in metrics if metrics else (None,):
            for kind in ["test", "train"][: 1 + with_train]:
                _correct_scores(
                    table,
                    scores,
                    dropped,
                    kind,
                    metric,
                    is_raced=(kind, metric) == ("test", target),
                )
    if fatal := [index for index, own in enumerate(scores.fits) if is_fatal(own)]:
        # Whatever `error_score` is, the refit must not hang or kill the calling process.
        for name in [name for name in table if name.startswith("rank_")]:
            places = table[name] + len(scores) * np.isin(range(len(scores)), fatal)
            table[name] = rankdata(places, method="min").astype(np.int32)
    return table


def tabulate_for_callback(settings: Settings, scores: Scores) -> dict[str, Any]:
    with warnings.catch_warnings():  # The final table gives this warning, once.
        warnings.filterwarnings("ignore", "One or more of the .* scores are non-finite")
        return tabulate(settings, scores)


def _filled(fits: list[Fit], count: int, failure: Fit) -> list[Fit]:
    """A fit for each fold. A dropped candidate repeats its first, until `_correct_scores`.

    NaN in its place would make scikit-learn warn.
    """
    if has_failed(fits):
        by_fold = {fit["fold"]: fit for fit in fits if "error" not in fit}
        return [by_fold.get(fold, failure) for fold in range(count)]
    by_fold = {fit["fold"]: fit for fit in fits}
    return [by_fold.get(fold, fits[0]) for fold in range(count)]


def _by_metric(fit: Fit, metrics: list[str] | None) -> Fit:
    """The measures of a fit. A failure has one score, where others have one for each metric."""
    measures = {name: fit[name] for name in MEASURES if name in fit}
    for kind in measures.keys() & {"test_scores", "train_scores"} if metrics else ():
        measures[kind] = {metric: pick(fit[kind], metric) for metric in metrics or ()}
    return measures


def _correct_times(table: dict[str, Any], scores: Scores) -> None:
    """Count only the fits that were made. The time of one that killed its process is not known."""
    for name in "fit_time", "score_time":
        for index, own in enumerate(scores.fits):
            times = [fit[name] for fit in own if not math.isnan(fit[name])]
            if 0 < len(times) < scores.n_splits and not has_failed(own):
                table[f"mean_{name}"][index] = np.mean(times)
                table[f"std_{name}"][index] = _deviation(np.array(times))


def _deviation(values: Floats) -> float:
    """The standard deviation, or NaN for one fold, whose spread is unknown rather than zero."""
    return float(values.std()) if len(values) > 1 else math.nan


def _correct_scores(
    table: dict[str, Any],
    scores: Scores,
    dropped: list[int],
    kind: str,
    metric: str | None,
    *,
    is_raced: bool,
) -> None:
    """A dropped candidate ranks behind the finished ones, unless it is a baseline that leads.

    Its mean is the race's estimate for the score that was raced, and else that of its own folds.
    A baseline that leads always has the latter, since an estimate could exceed every score.
    """
    name, field = f"{kind}_{'score' if metric is None else metric}", f"{kind}_scores"
    means, race = table[f"mean_{name}"], scores.race(metric)
    leads = is_raced and scores.has_leading_baseline(metric, race)
    for index in dropped:
        losses = fold_losses(scores.fits[index], metric, field)
        with np.errstate(invalid="ignore"):  # A score may be infinite.
            is_estimate = is_raced and not (leads and index == 0)
            mean = mean_loss(scores.fits[index], metric, race) if is_estimate else losses.mean()
            means[index] = -mean
            table[f"std_{name}"][index] = _deviation(losses)
        for fold in np.setdiff1d(range(scores.n_splits), folds_of(scores.fits[index])):
            table[f"split{fold}_{name}"][index] = math.nan
    if kind == "test":
        group = np.where(np.isnan(means), 2, table[SCORED] < scores.n_splits)
        if leads:
            group[0] = -1
        places = rankdata(np.nan_to_num(-means), method="dense") + group * len(means)
        table[f"rank_{name}"] = rankdata(places, method="min").astype(np.int32)
