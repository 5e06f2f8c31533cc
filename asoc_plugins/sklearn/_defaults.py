"""What "auto" means for `n_iter`, `race` and `scoring`, and the name of the metric."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin, is_classifier, is_regressor
from sklearn.utils.multiclass import type_of_target

from asoc_plugins.core.space import is_number, listed_values
from asoc_plugins.sklearn._estimators import first_model, fit_params_of, is_routing, last_step
from asoc_plugins.sklearn._folds import Data
from asoc_plugins.sklearn._private_api import score_function
from asoc_plugins.sklearn._scorer import Scorer
from asoc_plugins.sklearn.models.family import Family
from asoc_plugins.sklearn.models.library import known_libraries, library_of, with_settings

CANDIDATES = 10  # For each model, if nothing else ends the search.
RARE = 5  # A class is rare if the commonest has over so many times its rows.
OWN_SCORES = {ClassifierMixin.score: "accuracy", RegressorMixin.score: "r2"}


class Plan(NamedTuple):
    n_iter: int | None
    race: bool
    ends_by_clock: bool  # Whether the time limit alone ends the search.


def plan_of(search: Any, models: int) -> Plan:
    has_limit = (search.max_time or math.inf) < math.inf
    n_iter = search.n_iter
    if n_iter == "auto":
        n_iter = None if has_limit or search.patience else CANDIDATES * models
    race = n_iter is None if search.race == "auto" else bool(search.race)
    return Plan(n_iter, race, has_limit and n_iter is None and search.patience is None)


def default_scorer(families: Sequence[Family], data: Data) -> tuple[Scorer, Any] | None:
    """The scorer and the rows' weights for it, or None where the estimator's `score` will do.

    That `score` is accuracy or R², which misjudge a model that seeks a rare class, weights its
    rows, or is trained on another loss.
    """
    estimator = families[0].estimator
    prefix, model = last_step(estimator)
    package = getattr(getattr(type(model), "score", None), "__module__", "").partition(".")[0]
    if data.y is None or package not in known_libraries():  # The user has written a `score`.
        return None
    y = np.asarray(data.y)
    if is_classifier(model) and _has_classes(y):
        scorer = _for_classes(families, model, y)
    elif is_regressor(model) and y.size == len(y):
        scorer = Scorer(*library_of(model).loss(model) or ("r2",))
    else:
        return None
    weights = data.score_params.get("sample_weight")
    if weights is None and not is_routing():  # A step may get weights that `score` would not.
        weights = fit_params_of(estimator, data.fit_params).get(f"{prefix}sample_weight")
        if weights is not None:
            return scorer, weights
    # Several models need one metric, and their own scores may differ.
    is_own_score = scorer in (Scorer("accuracy"), Scorer("r2")) and len(families) == 1
    return None if is_own_score else (scorer, weights)


def _has_classes(y: Any) -> bool:
    with suppress(TypeError, ValueError):  # The fits report a target that is of no kind.
        return type_of_target(y) in ("binary", "multiclass")
    return False


def _for_classes(families: Sequence[Family], model: Any, y: Any) -> Scorer:
    classes, counts = np.unique(y, return_counts=True)
    names = {name.rpartition("__")[2] for name in families[0].estimator.get_params()}
    class_weight = library_of(model).class_weight(model, classes.tolist())
    if class_weight is None and "sampling_strategy" in names:  # As in imbalanced-learn.
        class_weight = "balanced"
    if RARE * counts.min() >= counts.max():
        return Scorer("accuracy", class_weight=class_weight)
    models = [each for family in families for each in _variants(family)]
    # A tuned threshold changes only the predictions, so those must be scored.
    has_no_threshold = not hasattr(model, "response_method")
    if has_no_threshold and all(hasattr(each, "predict_proba") for each in models):
        return Scorer("neg_brier_score", 0.5 if len(classes) == 2 else 1, class_weight)
    can_rank = all(hasattr(x, "decision_function") or hasattr(x, "predict_proba") for x in models)
    if has_no_threshold and can_rank and len(classes) == 2 and class_weight is None:
        return Scorer("roc_auc")
    return Scorer("accuracy", class_weight=class_weight or "balanced")


def _variants(family: Family) -> Iterator[Any]:
    """The estimator with each listed option, since one may take away `predict_proba`."""
    yield family.estimator
    for branch in family.branches:
        for name, parameter in branch.items():
            for option in listed_values(parameter) or ():
                if is_number(option):
                    break
                with suppress(ValueError):  # The name belongs to a step that the space swaps in.
                    yield with_settings(family.estimator, {name: option})


def name_of(scoring: Any, search: Any) -> str:
    """The name of that single metric, for any kind of `search`."""
    if isinstance(scoring, str):
        return scoring
    if scoring is None:
        _, model = last_step(first_model(getattr(search, "estimator", None)))
        return OWN_SCORES.get(getattr(type(model), "score", None), "the estimator's own score")
    function = score_function(scoring)
    while isinstance(function, partial):
        function = function.func
    name = str(getattr(function, "__name__", type(function).__name__))
    return name if name.isidentifier() else "a custom scorer"
