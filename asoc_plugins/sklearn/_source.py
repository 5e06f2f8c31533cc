"""Read any fitted search as a source, from its `cv_results_`."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from asoc_plugins._sources import Source, in_own_values
from asoc_plugins.core import Options
from asoc_plugins.core.results import Results
from asoc_plugins.core.space import Choice, Parameter, Space, extremes, is_estimator, option_key
from asoc_plugins.core.support import Floats
from asoc_plugins.sklearn._private_api import ERROR, SCORED, declared_limits, is_search
from asoc_plugins.sklearn.spaces import Distributions, settings_of


def to_source(search: Any) -> Source | None:
    if not (is_search(search) or hasattr(search, "cv_results_")):
        return None
    if is_search(search):
        check_is_fitted(search, "cv_results_")
    table = search.cv_results_
    if not isinstance(table, Mapping) or "params" not in table:
        return None
    candidates, losses = (
        list(table["params"]),
        -np.asarray(table[f"mean_{_metric(search)}"], float),
    )
    splits = table.get(SCORED, getattr(search, "n_splits_", 1))
    costs = splits * sum(
        np.asarray(table.get(f"mean_{part}_time", np.nan * losses)) for part in ("fit", "score")
    )
    is_dropped = np.zeros(len(losses), dtype=bool)
    if SCORED in table:
        is_dropped = (table[SCORED] > 0) & (table[SCORED] < search.n_splits_)
        is_dropped &= (table[f"rank_{_metric(search)}"] > 1) & ~np.isnan(losses)
    columns = (f"split{fold}_{_metric(search)}" for fold in range(getattr(search, "n_splits_", 0)))
    folds = [table[column] for column in columns if column in table and "iter" not in table]
    errors = {}
    for i, text in enumerate(table.get(ERROR, ())):  # It may be of another metric.
        if text and (np.isnan(losses[i]) or search.error_score in [fold[i] for fold in folds]):
            errors[i], losses[i], is_dropped[i] = text, np.nan, False
    if "iter" in table:
        candidates, losses, costs, is_dropped = _at_last_iteration(
            search, candidates, losses, costs
        )
    results, seed = (
        Results(losses[:, None], costs=costs, errors=errors),
        getattr(search, "_ledger", {}).get("seed", 0),
    )
    found = in_own_values(candidates, _branches(search, seed), results, Options.checked(seed))
    dropped = frozenset(np.flatnonzero(is_dropped).tolist())
    fold_losses = -np.transpose(folds) if folds else None
    winner = getattr(search, "best_index_", None) if SCORED in table else None
    return Source(found, (-1,), dropped, fold_losses, _limits(search, found.space), True, winner)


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
    names = [
        key.removeprefix("mean_") for key in search.cv_results_ if key.startswith("mean_test_")
    ]
    chosen = (f"test_{getattr(search, name, None)}" for name in ("target_metric", "refit"))
    return str(next((name for name in chosen if name in names), names[0]))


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
) -> tuple[list[Any], Floats, Floats, Any]:
    """The results of successive halving, whose iterations give scores on different scales.

    Each candidate counts once, by how far behind the best it was in the last iteration that it
    reached.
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
    return [candidates[i] for i in last], losses[last], np.array([*totals.values()]), is_dropped
