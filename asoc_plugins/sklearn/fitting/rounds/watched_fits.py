"""How each boosting library lets a fit be watched, round by round.

Each `fit_...` function fits the model until the `Stopper` ends it. Except with CatBoost, the model
is then the one that a plain fit with the best number of rounds gives. A library is imported only
in its function, when the user has already done so.
"""

import inspect
import math
import time
from collections.abc import Callable
from itertools import islice
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier

from asoc_plugins.sklearn._private_api import keep_first_rounds
from asoc_plugins.sklearn.fitting.folds import Rows
from asoc_plugins.sklearn.fitting.rounds.stopper import Stopper


class Validation(NamedTuple):
    X: Any
    y: Any
    weights: Any
    metrics: list[Any]  # The library's own, with the one that decides first.


def fit_lightgbm(model: Any, train: Rows, valid: Validation | None, stopper: Stopper) -> None:
    import lightgbm

    trees, params, names = [], dict(train.params), valid.metrics if valid else []
    if valid and not names and isinstance(objective := model.objective or "l2", str):
        names = [objective]  # Its training loss, even if the estimator asks for no metric.

    def watch(state: Any) -> None:
        trees.append(state.model.current_iteration())  # A round that finds no split adds no tree.
        results = sorted(state.evaluation_result_list or [], key=lambda x: x[1] not in names[:1])
        losses = (-value if is_gain else value for _, _, value, is_gain, *_ in results)
        if stopper.stops(*losses) or (valid and state.iteration + 1 == state.end_iteration):
            raise lightgbm.callback.EarlyStopException(trees[stopper.best_round - 1] - 1, results)

    params["callbacks"] = [*(params.get("callbacks") or ()), watch]
    if valid:
        params |= {"eval_metric": list(names), "eval_sample_weight": [valid.weights]}
        # It converts lists for training, but not for validation.
        X = np.asarray(valid.X, float) if isinstance(valid.X, list | tuple) else valid.X
        if "eval_X" in inspect.signature(lightgbm.LGBMModel.fit).parameters:
            # The classifier encodes the labels of `eval_set`, but not these.
            y = _as_indices(valid.y, train.y) if is_classifier(model) else valid.y
            params |= {"eval_X": X, "eval_y": y}
        else:
            params["eval_set"] = [(X, valid.y)]
    model.fit(train.X, train.y, **params)


def fit_xgboost(model: Any, train: Rows, valid: Validation | None, stopper: Stopper) -> None:
    from xgboost.callback import TrainingCallback

    class Watch(TrainingCallback):
        def after_iteration(self, model: Any, epoch: int, evals_log: Any) -> bool:
            logs = evals_log.get("validation_0", {}).items()
            return stopper.stops(*(-log[-1] if "auc" in name else log[-1] for name, log in logs))

        def after_training(self, model: Any) -> Any:
            return model[: stopper.best_round]

    own, params = (model.callbacks, model.eval_metric), dict(train.params)
    model.callbacks = [*(model.callbacks or ()), Watch()]
    if valid:
        model.eval_metric = valid.metrics or None
        params |= {"eval_set": [(valid.X, valid.y)], "verbose": False}
        params["sample_weight_eval_set"] = [valid.weights]
    model.fit(train.X, train.y, **params)
    model.callbacks, model.eval_metric = own


def fit_catboost(model: Any, train: Rows, valid: Validation | None, stopper: Stopper) -> None:
    import catboost

    names, params = valid.metrics if valid else [], dict(train.params)

    def after_iteration(state: Any) -> bool:
        logs = sorted(state.metrics.get("validation", {}).items(), key=lambda x: x[0] not in names)
        is_gain = catboost.core.is_maximizable_metric
        return not stopper.stops(*(-log[-1] if is_gain(name) else log[-1] for name, log in logs))

    params["callbacks"] = [
        *(params.get("callbacks") or ()),
        SimpleNamespace(after_iteration=after_iteration),
    ]
    if valid:
        given = model.get_params() | params
        columns = {
            k: given.get(k) for k in ("cat_features", "text_features", "embedding_features")
        }
        params["eval_set"] = catboost.Pool(valid.X, valid.y, weight=valid.weights, **columns)
        loss = given.get("loss_function") or given.get("objective")
        # With any other loss, CatBoost would measure raw values in place of predictions.
        is_usual = loss in (None, "RMSE", "MAE", "Logloss", "MultiClass")
        names = names[:1] if is_usual and np.ndim(valid.y) == 1 else []
        model.set_params(eval_metric=names[0] if names else loss, metric_period=1)
    model.fit(train.X, train.y, **params)


def fit_histograms(model: Any, train: Rows, valid: Validation | None, stopper: Stopper) -> None:
    """scikit-learn has no hook between rounds, so the model grows by warm starts."""
    most, warm_start, rounds, is_over = model.max_iter, model.warm_start, 5, False
    while not is_over:
        began, done = time.monotonic(), stopper.rounds
        model.set_params(max_iter=min(done + rounds, most), warm_start=True)
        model.fit(train.X, train.y, **train.params)
        staged = getattr(model, "staged_predict_proba", model.staged_predict)
        stages = islice(staged(valid.X), done, None) if valid else range(done, model.n_iter_)
        losses = _histogram_losses(model, valid) if valid else lambda stage: []
        for stage in stages:
            is_over = stopper.stops(*losses(stage))
        is_over |= model.n_iter_ < model.max_iter or model.n_iter_ >= most
        affordable = stopper.seconds_left() * rounds / max(time.monotonic() - began, 1e-9)
        wanted = max(stopper.patience_left(), stopper.rounds / 2) if valid else most
        rounds = math.ceil(max(min(wanted, affordable, most), 1))
    keep_first_rounds(model, stopper.best_round)
    model.set_params(max_iter=most, warm_start=warm_start)


def _histogram_losses(model: Any, valid: Validation) -> Callable[[Any], list[float]]:
    """A function from a stage's predictions, or its probabilities, to its losses."""
    y = _as_indices(valid.y, model.classes_) if is_classifier(model) else np.ravel(valid.y)
    weights = {"sample_weight": valid.weights}
    of_each_row = {
        "log": lambda p: -np.log(p[np.arange(len(y)), y].clip(1e-15)),
        "error": lambda p: p.argmax(axis=1) != y,
        "squared_error": lambda p: (y - p) ** 2,
        "absolute_error": lambda p: abs(y - p),
        "quantile": lambda p: (y - p) * (model.quantile - (y < p)),
        "poisson": lambda p: p - y * np.log(p),
        "gamma": lambda p: y / p + np.log(p),
    }

    def loss(metric: Any, stage: Any) -> float:
        if callable(metric):
            return -float(metric(y, stage[:, 1], **weights))
        return float(np.average(of_each_row[metric](stage), weights=valid.weights))

    return lambda stage: [loss(metric, stage) for metric in valid.metrics or [model.loss]]


def _as_indices(labels: Any, known: Any) -> Any:
    return np.searchsorted(np.unique(known), np.ravel(labels))
