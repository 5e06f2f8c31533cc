"""What differs between the boosting libraries: a table, and how each lets a fit be watched.

Each `_fit_...` function fits the model until the `Stopper` ends it. If the library `is_exact`,
the model is then the one that a plain fit with the best number of rounds gives. The libraries are
imported only in those functions, when the user has already done so.
"""

import inspect
import math
import time
from collections.abc import Callable, Mapping
from itertools import islice
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from sklearn import metrics
from sklearn.base import is_classifier

from asoc_plugins.sklearn._private_api import keep_first_rounds
from asoc_plugins.sklearn.fitting.folds import Rows
from asoc_plugins.sklearn.fitting.rounds.stopper import Stopper


class Validation(NamedTuple):
    X: Any
    y: Any
    weights: Any
    metrics: list[Any]  # The library's own, with the one that decides first.


def _fit_lightgbm(model: Any, train: Rows, valid: Validation | None, stopper: Stopper) -> None:
    import lightgbm

    trees, params = [], dict(train.params)

    def watch(state: Any) -> None:
        trees.append(state.model.current_iteration())  # A round that finds no split adds no tree.
        results = state.evaluation_result_list or []
        losses = (-value if is_gain else value for _, _, value, is_gain, *_ in results)
        if stopper.stops(*losses) or (valid and state.iteration + 1 == state.end_iteration):
            raise lightgbm.callback.EarlyStopException(trees[stopper.best_round - 1] - 1, results)

    params["callbacks"] = [*(params.get("callbacks") or ()), watch]
    if valid:
        params |= {"eval_metric": list(valid.metrics), "eval_sample_weight": [valid.weights]}
        if "eval_X" in inspect.signature(lightgbm.LGBMModel.fit).parameters:
            # The classifier encodes the labels of `eval_set`, but not these.
            y = _as_indices(valid.y, train.y) if is_classifier(model) else valid.y
            params |= {"eval_X": valid.X, "eval_y": y}
        else:
            params["eval_set"] = [(valid.X, valid.y)]
    model.fit(train.X, train.y, **params)


def _fit_xgboost(model: Any, train: Rows, valid: Validation | None, stopper: Stopper) -> None:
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


def _fit_catboost(model: Any, train: Rows, valid: Validation | None, stopper: Stopper) -> None:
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


def _fit_histograms(model: Any, train: Rows, valid: Validation | None, stopper: Stopper) -> None:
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


class Library(NamedTuple):
    classes: tuple[str, ...]  # Those that can stop early.
    fit: Callable[[Any, Rows, Validation | None, Stopper], None]
    rounds: str
    asks: tuple[str, ...]  # Settings by which an estimator asks for the library's early stopping.
    patience: tuple[str, ...]  # Those that then hold its patience.
    off: Mapping[str, Any]  # The values that switch it off.
    barred: Mapping[str, tuple[str, ...]]  # With these, a model is not the sum of its rounds.
    barred_params: tuple[str, ...]  # Arguments of `fit` that bring their own validation or start.
    # Whether a stopped fit gives the plain fit's model. If not, the fold is fitted a second time.
    is_exact: bool = True


_LIGHTGBM_ASKS = (
    "early_stopping_round",
    "early_stopping_rounds",
    "early_stopping",
    "n_iter_no_change",
)

LIBRARIES = {
    "lightgbm": Library(
        classes=("LGBMClassifier", "LGBMRegressor"),
        fit=_fit_lightgbm,
        rounds="n_estimators",
        asks=_LIGHTGBM_ASKS,
        patience=_LIGHTGBM_ASKS,
        off=dict.fromkeys(_LIGHTGBM_ASKS),
        barred={"boosting_type": ("dart", "rf", "random_forest")},
        barred_params=("eval_set", "eval_X", "init_model", "init_score"),
    ),
    "xgboost": Library(
        classes=("XGBClassifier", "XGBRegressor"),
        fit=_fit_xgboost,
        rounds="n_estimators",
        asks=("early_stopping_rounds",),
        patience=("early_stopping_rounds",),
        off={"early_stopping_rounds": None},
        barred={"booster": ("dart", "gblinear")},
        barred_params=("eval_set", "xgb_model", "base_margin"),
    ),
    "catboost": Library(
        classes=("CatBoostClassifier", "CatBoostRegressor"),
        fit=_fit_catboost,
        rounds="iterations",
        asks=("early_stopping_rounds", "od_wait", "use_best_model"),
        patience=("early_stopping_rounds", "od_wait"),
        off={"use_best_model": False},
        barred={"task_type": ("GPU",)},  # It has no callbacks there.
        barred_params=("eval_set", "init_model", "baseline"),
        is_exact=False,  # It chooses several settings by the number of rounds.
    ),
    "sklearn": Library(
        classes=("HistGradientBoostingClassifier", "HistGradientBoostingRegressor"),
        fit=_fit_histograms,
        rounds="max_iter",
        asks=("early_stopping",),
        patience=("n_iter_no_change",),
        off={"early_stopping": False},
        barred={},
        barred_params=("X_val",),
    ),
}

# scikit-learn's metrics in the terms of each of the `LIBRARIES`, in that order.
_SQUARED = "l2", "rmse", "RMSE", "squared_error"
FOR_REGRESSION = {
    **dict.fromkeys(["r2_score", "mean_squared_error", "root_mean_squared_error"], _SQUARED),
    "mean_absolute_error": ("l1", "mae", "MAE", "absolute_error"),
}
FOR_TWO_CLASSES = {
    "log_loss": ("binary_logloss", "logloss", "Logloss", "log"),
    "accuracy_score": ("binary_error", "error", "Accuracy", "error"),
    "roc_auc_score": ("auc", "auc", "AUC", metrics.roc_auc_score),
    "average_precision_score": (
        "average_precision",
        "aucpr",
        "PRAUC",
        metrics.average_precision_score,
    ),
}
FOR_MORE_CLASSES = {
    "log_loss": ("multi_logloss", "mlogloss", "MultiClass", "log"),
    "accuracy_score": ("multi_error", "merror", "Accuracy", "error"),
}


def metrics_in(library: str, metric: str | None, classes: int) -> list[Any]:
    """The scorer's metric if the library has it, and then for a classifier the log loss.

    A regressor has no `classes`. With no metric, a library measures the loss that it trains on.
    """
    table = FOR_REGRESSION if not classes else FOR_MORE_CLASSES if classes > 2 else FOR_TWO_CLASSES
    names = [name for name in dict.fromkeys([metric or "", "log_loss"]) if name in table]
    return [table[name][list(LIBRARIES).index(library)] for name in names]
