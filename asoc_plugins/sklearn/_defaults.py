"""What each "auto" of the search comes to. It is decided once, at the start of `fit`."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier, is_regressor
from sklearn.utils.multiclass import type_of_target

from asoc_plugins.core.space import is_number, listed_values
from asoc_plugins.sklearn._folds import Data
from asoc_plugins.sklearn._scorer import Scorer
from asoc_plugins.sklearn._several import fit_params_of, last_step
from asoc_plugins.sklearn.models.distributions import Distributions
from asoc_plugins.sklearn.models.family import Family
from asoc_plugins.sklearn.models.library import known_libraries, library_of, with_settings

CANDIDATES = 10  # For each model, if nothing else ends the search.
RARE = 5  # A class is rare if the commonest has over so many times its rows.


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


def default_scorer(families: Sequence[Family], data: Data) -> tuple[Scorer | None, Any]:
    """The scorer and the rows' weights for it, or None where the estimator's `score` will do.

    That is accuracy or R², which defeat a model that seeks a rare class, weights its rows, or is
    trained on another loss.
    """
    prefix, model = last_step(families[0].estimator)
    package = getattr(getattr(type(model), "score", None), "__module__", "").partition(".")[0]
    if data.y is None or package not in known_libraries():  # The user has written a `score`.
        return None, None
    is_routed = get_config()["enable_metadata_routing"]
    weights = data.score_params.get("sample_weight")
    lacks_weights = weights is None and not is_routed
    if lacks_weights:
        weights = fit_params_of(families[0].estimator, data.fit_params).get(
            f"{prefix}sample_weight"
        )
    y, scorer = np.asarray(data.y), None
    if is_classifier(model) and _has_classes(y):
        scorer = _for_classes(families, model, y)
    elif is_regressor(model) and y.size == len(y):
        scorer = Scorer(*library_of(model).loss(model) or ("r2",))
    # Several models need one metric, and their own scores may differ.
    is_usual = scorer is None or (
        scorer in (Scorer("accuracy"), Scorer("r2")) and len(families) == 1
    )
    return (
        (None, None) if is_usual and (weights is None or not lacks_weights) else (scorer, weights)
    )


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
    # A model's own threshold shows only in its predictions.
    is_plain = not hasattr(model, "response_method")
    if is_plain and all(hasattr(each, "predict_proba") for each in models):
        return Scorer("neg_brier_score", 0.5 if len(classes) == 2 else 1, class_weight)
    can_rank = all(hasattr(x, "decision_function") or hasattr(x, "predict_proba") for x in models)
    if is_plain and can_rank and len(classes) == 2 and class_weight is None:
        return Scorer("roc_auc")
    return Scorer("accuracy", class_weight=class_weight or "balanced")


def _variants(family: Family) -> Iterator[Any]:
    """The estimator with each option of its space, since an option may take a method away."""
    yield family.estimator
    for branch in Distributions(family.space, 0).branches:
        for name, parameter in branch.items():
            for option in listed_values(parameter) or ():
                if is_number(option):
                    break
                with suppress(ValueError):  # The name belongs to a step that the space swaps in.
                    yield with_settings(family.estimator, {name: option})
