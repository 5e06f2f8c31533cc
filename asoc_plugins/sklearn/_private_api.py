"""Every use of scikit-learn's private API, and the one use of MLflow's."""

import math
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from sklearn.base import _fit_context
from sklearn.metrics._scorer import _MultimetricScorer, _PassthroughScorer, _Scorer
from sklearn.model_selection import RandomizedSearchCV
from sklearn.model_selection._search import BaseSearchCV, _yield_masked_array_for_each_param
from sklearn.utils import _safe_indexing
from sklearn.utils._array_api import get_namespace
from sklearn.utils._param_validation import HasMethods, Interval, StrOptions
from sklearn.utils.metaestimators import _safe_split
from sklearn.utils.validation import _check_method_params, check_is_fitted

from asoc_plugins._summary import result_as_html
from asoc_plugins.sklearn._estimators import first_model, is_several, named_models
from asoc_plugins.sklearn._scorer import Scorer

PREDICTING = "predict", "predict_proba", "predict_log_proba", "decision_function"
SCORED = "n_splits_scored"  # The column of `cv_results_` that a race adds.
ERROR = "error"  # The column that a failure adds.

# Checks the arguments before a `fit`, and tears down scikit-learn's callbacks after it.
as_fit_method = _fit_context(prefer_skip_nested_validation=False)


class SearchBase(BaseSearchCV):  # type: ignore[misc]
    """`BaseSearchCV`, with the private parts of its `fit` that a `fit` of our own needs."""

    _parameter_constraints: ClassVar = {
        **RandomizedSearchCV._parameter_constraints,
        "estimator": [HasMethods(["fit"]), list, tuple, dict],
        "param_distributions": [dict, list, None],
        "n_iter": [Interval(Integral, 1, None, closed="left"), None, StrOptions({"auto"})],
        "scoring": [*RandomizedSearchCV._parameter_constraints["scoring"], StrOptions({"auto"})],
        "checkpoint": [str, os.PathLike, None],
        "batch_size": [Interval(Integral, 1, None, closed="left")],
        "target_metric": [str, None],
        "start_points": [list, tuple, dict, None],
        "patience": [Interval(Integral, 1, None, closed="left"), None],
        "max_time": [Interval(Real, 0, None, closed="neither"), None],
        "timeout": [Real, None],
        "callback": [callable, None],
        "feasible": [callable, None],
        "race": ["boolean", StrOptions({"auto"})],
        "ensemble": ["boolean"],
        "early_stopping": ["boolean", StrOptions({"auto"})],
        "progress": ["boolean"],
        "warm_start": ["boolean"],
    }

    def _get_scorers(self) -> Any:
        """For scikit-learn's own methods, `scoring="auto"` is the estimator's score."""
        scoring = None if is_auto(self.scoring) else self.scoring
        return BaseSearchCV._get_scorers(self._of_first_model(scoring=scoring))

    def _scorer(self, scoring: Any) -> Any:
        """One callable, which gives a dict if there are several metrics."""
        return self._of_first_model(scoring=scoring)._get_scorers()[0]

    def _of_first_model(self, **changes: Any) -> Any:
        """A copy for scikit-learn's methods, which expect one estimator."""
        search = object.__new__(type(self))
        search.__dict__ = self.__dict__ | {"estimator": first_model(self.estimator)} | changes
        return search

    def __sklearn_tags__(self) -> Any:
        return BaseSearchCV.__sklearn_tags__(self._of_first_model())

    def get_metadata_routing(self) -> Any:
        """As for scikit-learn's searches. Of several models, the first makes the requests."""
        return BaseSearchCV.get_metadata_routing(self._of_first_model())

    @property
    def _repr_html_(self) -> Callable[[], str]:
        """In a notebook, a fitted search shows its result."""
        diagram = super()._repr_html_  # It is missing under `display="text"`.
        return partial(result_as_html, self) if hasattr(self, "cv_results_") else diagram

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        html = {"text/html": self._repr_html_()} if hasattr(self, "_repr_html_") else {}
        return {"text/plain": repr(self), **html}

    def __getattr__(self, name: str) -> Any:
        """Before `fit`, a search of several models has the methods that all of them have."""
        models = self.__dict__.get("estimator")
        if not (name in PREDICTING and is_several(models)) or "best_estimator_" in self.__dict__:
            return object.__getattribute__(self, name)
        if self.refit and all(hasattr(each, name) for each in named_models(models).values()):
            return lambda X: check_is_fitted(self, "best_estimator_") or getattr(self, name)(X)
        return object.__getattribute__(self, name)

    def _routed(self, X: Any, params: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        """The metadata of `fit` for the estimator, for the scorer, and for the splitter."""
        routed = self._get_routed_params_for_fit(_check_method_params(X, params=params))
        return dict(routed.estimator.fit), dict(routed.scorer.score), routed.splitter.split

    def _callback_context(self) -> Any:
        """The root of the tasks that scikit-learn's callbacks see, or None if there are none."""
        if not any(hasattr(x, "_skl_callbacks") for x in [self, *self.get_params().values()]):
            return None
        return self._init_callback_context(max_subtasks=1 + (self.refit is not False))

    def _best_index(self, table: dict[str, Any], metrics: list[str] | None, allowed: Any) -> Any:
        """A `refit` function sees only those `allowed` candidates that have every fold."""
        if metrics is not None:
            self._check_refit_for_multimetric(metrics)
        metric = "score" if metrics is None else self.refit
        if not callable(self.refit):
            return self._select_best_index(self.refit, metric, table)
        scored = np.where(allowed, table.get(SCORED, 0), -1)
        (kept,) = (scored == scored.max()).nonzero()
        shown = {k: [v[i] for i in kept] if k == "params" else v[kept] for k, v in table.items()}
        return kept[self._select_best_index(self.refit, metric, shown)]


def is_auto(argument: Any) -> bool:
    return isinstance(argument, str) and argument == "auto"


def param_columns(candidates: list[dict[str, Any]]) -> dict[str, Any]:
    """The `param_*` columns of `cv_results_`."""
    return dict(_yield_masked_array_for_each_param(candidates))


def take_rows(model: Any, X: Any, y: Any, rows: Any, train: Any) -> tuple[Any, Any]:
    """Those rows of `X` and `y`. A precomputed kernel keeps the `train` columns."""
    X, y = _safe_split(model, X, y, _as_indices(X, rows), _as_indices(X, train))
    return X, y


def rows_of(values: Any, rows: Any) -> Any:
    return _safe_indexing(values, rows)


def take_metadata(X: Any, params: Mapping[str, Any], rows: Any) -> dict[str, Any]:
    """Those rows of each value that has as many as `X`, and the other values whole."""
    return dict(_check_method_params(X, params, _as_indices(X, rows))) if params else {}


def _as_indices(X: Any, rows: Any) -> Any:
    library, is_array_api = get_namespace(X)
    device = {"device": X.device} if is_array_api and hasattr(X, "device") else {}
    return library.asarray(rows, **device)


def scorers_by_metric(scorer: Any) -> dict[str, Any] | None:
    """The scorers that this one was made of, if `scoring` named several."""
    return dict(scorer._scorers) if isinstance(scorer, _MultimetricScorer) else None


def only_predicts(scorer: Any) -> bool:
    """Whether it is scikit-learn's or ours, and so only passes `X` on to the model."""
    scorers = (scorers_by_metric(scorer) or {"score": scorer}).values()
    return all(type(each) in (_Scorer, _PassthroughScorer, Scorer) for each in scorers)


def score_function(scorer: Any) -> Any:
    """The function that `make_scorer` has wrapped, or else the scorer itself."""
    return scorer._score_func if type(scorer) is _Scorer else scorer


def with_first_rounds(booster: Any, rounds: int) -> Any:
    """A fitted histogram booster without its later trees."""
    booster = copy(booster)
    booster._predictors = booster._predictors[:rounds]
    return booster


def declared_limits(estimator: Any, name: str, *, whole: bool) -> tuple[float, float] | None:
    """The least and the greatest number for a setting, if the estimator declares them.

    Where the setting takes both a count and a share, `whole` says which is meant.
    """
    ranges = sorted(_intervals(estimator, name), key=lambda each: (each.type is Integral) != whole)
    if not ranges:
        return None
    low, high = ranges[0].left, ranges[0].right
    return -math.inf if low is None else low, math.inf if high is None else high


def _intervals(estimator: Any, name: str) -> list[Any]:
    constraints = getattr(estimator, "_parameter_constraints", {}).get(name)
    if not isinstance(constraints, list):
        return []
    return [each for each in constraints if isinstance(each, Interval)]


def is_search(estimator: Any) -> bool:
    return isinstance(estimator, BaseSearchCV)


def may_be_count_or_share(estimator: Any, name: str) -> bool:
    """Whether 1 and 1.0 may differ for that setting, as it declares no single type of number."""
    return len({each.type for each in _intervals(estimator, name)}) != 1


def without_autolog() -> AbstractContextManager[None]:
    """Pause MLflow's autolog, so that it logs only the refit, and no candidate."""
    autolog = sys.modules.get("mlflow.utils.autologging_utils")
    is_on = autolog and not autolog._AUTOLOGGING_GLOBALLY_DISABLED
    return autolog.disable_autologging() if autolog and is_on else nullcontext()
