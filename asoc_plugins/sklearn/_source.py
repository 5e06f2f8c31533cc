"""Read any fitted search, or a checkpoint of ours, as a `Source` for a prior or a summary."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from asoc_plugins._sources import Source, in_own_values, source_of
from asoc_plugins.core.analysis import Folds
from asoc_plugins.core.results import Results
from asoc_plugins.core.space import (
    Choice,
    Parameter,
    Space,
    extremes,
    is_estimator,
    listed_values,
    option_key,
)
from asoc_plugins.core.strategies import Options
from asoc_plugins.core.support import Floats, Mask
from asoc_plugins.sklearn._defaults import name_of
from asoc_plugins.sklearn._estimators import last_step
from asoc_plugins.sklearn._folds import repeats_of
from asoc_plugins.sklearn._private_api import ERROR, SCORED, declared_limits, is_search
from asoc_plugins.sklearn._scores import (
    Leaderboard,
    Scores,
    Status,
    fold_losses,
    folds_of,
    reason,
    seconds,
)
from asoc_plugins.sklearn.ensemble.blend import Ensemble
from asoc_plugins.sklearn.models.distributions import Distributions
from asoc_plugins.sklearn.models.library import settings_of
from asoc_plugins.sklearn.resume.checkpoint import read_description, read_scores, with_labels
from asoc_plugins.sklearn.resume.setup import as_text


def to_source(search: Any) -> Source | None:
    if type(search).__name__ == "OptunaSearchCV" or hasattr(search, "study_"):
        check_is_fitted(search, "study_")  # Its `cv_results_` lacks the candidates.
        study = source_of(search.study_, "study_")
        scored = study.folds and study.folds._replace(repeats=repeats_of(search.cv))
        return study._replace(folds=scored, metric=_metric_name(search))
    if not (is_search(search) or hasattr(search, "cv_results_")):
        return None
    if is_search(search):
        check_is_fitted(search, "cv_results_")
    table = search.cv_results_
    if not isinstance(table, Mapping) or "params" not in table:
        return None
    metric, winner = _metric(search), getattr(search, "best_index_", None)
    candidates, losses = list(table["params"]), -np.asarray(table[f"mean_{metric}"], float)
    splits = table.get(SCORED, getattr(search, "n_splits_", 1))
    times = (table.get(f"mean_{part}_time", np.nan * losses) for part in ("fit", "score"))
    costs = splits * sum(map(np.asarray, times))
    is_dropped = np.zeros(len(losses), dtype=bool)
    if SCORED in table:
        is_dropped = (table[SCORED] > 0) & (table[SCORED] < search.n_splits_)
        is_dropped &= ~np.isnan(losses)
    columns = (f"split{fold}_{metric}" for fold in range(getattr(search, "n_splits_", 0)))
    folds = [table[column] for column in columns if column in table and "iter" not in table]
    scores = Scores.from_record(search._scores) if hasattr(search, "_scores") else Scores(0)
    if len(scores) == len(losses):  # The `error_score` of a candidate that failed is no result.
        failed = [each.has_failed for each in scores.with_baseline_first().candidates]
        losses[failed], is_dropped[failed] = np.nan, False
    elif "mean_score_time" in table:  # scikit-learn gives a fit that failed no time for scoring.
        is_unscored = np.asarray(table["mean_score_time"]) == 0
        losses[is_unscored & (-losses == getattr(search, "error_score", np.nan))] = np.nan
    if "iter" in table:
        halving = _at_last_iteration(search, candidates, losses, costs)
        candidates, losses, costs, is_dropped, winner = halving
    results = _results(losses, costs, table.get(ERROR, ()))
    branches = _with_models(_branches(search, scores.seed), getattr(search, "_owners", ()), scores)
    untuned_pairs, scores = getattr(search, "_untuned", None), scores.with_baseline_first()
    source = _source(candidates, results, is_dropped, branches, untuned_pairs, scores)
    if folds:
        cv = scores.folds or getattr(search, "cv", None)
        repeats = getattr(search, "_repeats", None) or repeats_of(cv)
        source = source._replace(folds=Folds(-np.transpose(folds), repeats))
    return source._replace(
        blend=_blend(search),
        metric=_metric_name(search) if metric == "test_score" else metric.removeprefix("test_"),
        limits=_limits(search, source.history.space),
        winner=int(winner) if winner is not None and np.isfinite(losses[winner]) else None,
    )


def from_checkpoint(record: Any, path: Path) -> Source:
    scores = read_scores(record, path).with_baseline_first()
    metric, name, repeats, branches, untuned_pairs, owners = read_description(record, path)
    metrics = scores.metrics() or []
    metric = metric if metric in metrics else next(iter(metrics), None)
    board, stored = Leaderboard(scores, metric), scores.candidates
    losses = np.array(list(map(board.loss, stored)))
    lacks_folds = np.array([len(x.fits) < scores.n_splits for x in stored], bool)
    is_dropped = lacks_folds & ~np.isnan(losses)
    winner = stored.index(best) if (best := board.best()) else None
    if best := board.unfinished_best():
        losses[winner] = best.mean_loss(metric)
    folds = np.full((len(stored), scores.n_splits), np.nan)
    for row, each in zip(folds, stored, strict=True):
        row[folds_of(each.fits)] = math.nan if each.has_failed else fold_losses(each.fits, metric)
    costs, reasons = [seconds(x.fits) for x in stored], [reason(x.fits, metric) for x in stored]
    results = _results(losses, np.array(costs, float), reasons)
    candidates = [with_labels(x.params) for x in stored]
    branches = _with_models(branches, owners, scores)
    source = _source(candidates, results, is_dropped, branches, untuned_pairs, scores)
    return source._replace(folds=Folds(folds, repeats), metric=name or metric, winner=winner)


def _with_models(
    branches: list[dict[str, Parameter]], owners: Sequence[int], scores: Scores
) -> list[dict[str, Parameter]]:
    """The branches with the model's name as a parameter, if there are several models."""
    if not scores.models:
        return branches
    pairs = zip(owners, branches, strict=True)
    return [{"model": Choice([scores.models[i]])} | branch for i, branch in pairs]


def _blend(search: Any) -> tuple[float, list[tuple[float, str]]] | None:
    blend = getattr(search, "best_estimator_", None)
    if not (isinstance(blend, Ensemble) and hasattr(blend, "score_on_folds_")):
        return None
    names = (as_text(last_step(each)[1]) for each in blend.members)
    return blend.score_on_folds_, list(zip(blend.weights, names, strict=True))


def _results(losses: Floats, costs: Floats, reasons: Sequence[Any]) -> Results:
    errors = {i: text for i, text in enumerate(reasons) if text and np.isnan(losses[i])}
    return Results(losses[:, None], costs=costs, errors=errors)


def _source(
    candidates: list[dict[str, Any]],
    results: Results,
    is_dropped: Mask,
    branches: list[dict[str, Parameter]],
    untuned_pairs: Sequence[dict[str, Any]] | None,
    scores: Scores,
) -> Source:
    """`untuned_pairs` has each untuned candidate, followed by the nearest in the default space.

    Rounds that were found follow from the other settings, so they are no parameters.
    """
    varied = {k for each in branches for k, p in each.items() if len(listed_values(p) or ()) != 1}
    found, pairs = {each.found for each in scores.candidates if each.found}, untuned_pairs or ()
    untuned_keys = [option_key(_without(found, each)) for each in pairs[::2]]
    nearest = dict(zip(untuned_keys, pairs[1::2], strict=True))
    keys = [option_key(_without(found, each)) for each in candidates]
    points = [nearest.get(key, each) for key, each in zip(keys, candidates, strict=True)]
    untuned = [i for i, key in enumerate(keys) if key in nearest]
    late = [i for i, x in enumerate(scores.candidates) if x.status is Status.OUT_OF_TIME]
    models = [scores.models[each.family] for each in scores.candidates if scores.models]
    for place, model in enumerate(models):
        points[place] = {"model": model} | points[place]
    given = {i: x for i, x in enumerate(candidates) if found or x is not points[i]}
    points, branches = ([_without(found - varied, x) for x in each] for each in (points, branches))
    standings = in_own_values(points, branches, results, Options.checked(scores.seed))
    dropped = frozenset(np.flatnonzero(is_dropped).tolist())
    return Source(
        standings,
        (-1,),
        dropped,
        is_timed=True,
        given=given,
        untuned=untuned,
        out_of_time=late,
        models=models,
    )


def _without(names: set[str], values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name not in names}


def _limits(search: Any, space: Space) -> dict[str, tuple[float, float]]:
    """The limits that the estimator, or the step that a parameter belongs to, declares."""
    estimator = getattr(search, "best_estimator_", getattr(search, "estimator", None))
    owners, limits = settings_of(estimator) if is_estimator(estimator) else {}, {}
    for name, parameter in space.parameters.items():
        prefix, _, setting = name.rpartition("__")
        whole = not isinstance(parameter, Choice) and isinstance(extremes(parameter)[1], Integral)
        if pair := declared_limits(owners.get(prefix), setting, whole=whole):
            limits[name] = pair
    return limits


def _metric(search: Any) -> str:
    """The end of the columns' names for the metric that was optimized, or else for the first."""
    names = [k.removeprefix("mean_") for k in search.cv_results_ if k.startswith("mean_test_")]
    chosen = (f"test_{getattr(search, name, None)}" for name in ("target_metric", "refit"))
    return str(next((name for name in chosen if name in names), names[0]))


def _metric_name(search: Any) -> str | None:
    """The name of a search's only metric."""
    if not hasattr(search, "scoring"):
        return None
    return getattr(search, "metric_", None) or name_of(search.scoring, search)


def _branches(search: Any, seed: int) -> list[dict[str, Parameter]]:
    """The space that was searched. For an unknown kind of search, its candidates must tell."""
    names = "_space", "param_distributions", "param_grid"  # The first is our default space.
    space = next(filter(None, (getattr(search, name, None) for name in names)), None)
    try:
        return Distributions(space, seed).branches
    except (TypeError, ValueError):
        return []


def _at_last_iteration(
    search: Any, candidates: list[Any], losses: Floats, costs: Floats
) -> tuple[list[Any], Floats, Floats, Mask, int]:
    """The results of successive halving, whose iterations give scores on different scales.

    Each candidate counts once, by how far behind the best it was in the last iteration that it
    reached. Returns the candidates, losses and costs, which were dropped, and the winner's place.
    """
    iterations, leaders = np.asarray(search.cv_results_["iter"]), {}
    for iteration in np.unique(iterations).tolist():
        leaders[iteration] = np.fmin.reduce(losses[iterations == iteration])
    losses = losses - [leaders[i] for i in iterations.tolist()] + leaders[iterations.max()]
    resource = getattr(search, "resource", None)
    candidates = [{k: v for k, v in each.items() if k != resource} for each in candidates]
    keys, totals = list(map(option_key, candidates)), defaultdict[Hashable, float](float)
    for key, cost in zip(keys, costs.tolist(), strict=True):
        totals[key] += cost
    last = list({key: place for place, key in enumerate(keys)}.values())
    is_dropped = iterations[last] < iterations.max()
    winner = list(totals).index(keys[search.best_index_])
    costs = np.array([*totals.values()])
    return [candidates[i] for i in last], losses[last], costs, is_dropped, winner
