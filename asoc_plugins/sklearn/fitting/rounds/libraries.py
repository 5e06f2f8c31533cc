"""The table of what differs between the boosting libraries."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sklearn.metrics import average_precision_score, roc_auc_score

from asoc_plugins.sklearn.fitting.folds import Rows
from asoc_plugins.sklearn.fitting.rounds import watched_fits
from asoc_plugins.sklearn.fitting.rounds.stopper import Stopper


class Metrics(NamedTuple):
    """A library's names for the metrics that it can stop on."""

    squared: Any
    absolute: Any
    auc: Any
    precision: Any
    log: tuple[Any, Any]  # For two classes, and for more.
    error: tuple[Any, Any]

    def matching(self, metric: str | None, classes: int) -> list[Any]:
        """The library's metric for scikit-learn's `metric`, then a classifier's log loss.

        `classes` is zero for a regressor. If the list is empty, the library measures its training
        loss.
        """
        if not classes:
            squared = "r2_score", "mean_squared_error", "root_mean_squared_error"
            known = dict.fromkeys(squared, self.squared) | {"mean_absolute_error": self.absolute}
        else:
            known = {"log_loss": self.log[classes > 2], "accuracy_score": self.error[classes > 2]}
        if classes == 2:
            known |= {"roc_auc_score": self.auc, "average_precision_score": self.precision}
        return [known[name] for name in dict.fromkeys([metric or "", "log_loss"]) if name in known]


class Library(NamedTuple):
    classes: tuple[str, ...]  # Those that can stop early, and their subclasses.
    fit: Callable[[Any, Rows, watched_fits.Validation | None, Stopper], None]
    rounds: str
    metrics: Metrics
    asks: tuple[str, ...]  # Settings by which an estimator asks for the library's early stopping.
    patience: tuple[str, ...]  # Those that then hold its patience.
    off: Mapping[str, Any]  # The values that switch it off.
    barred: Mapping[str, tuple[str, ...]]  # Values with which a fit cannot be cut short.
    barred_params: tuple[str, ...]  # Arguments of `fit` that bring their own validation or start.
    barred_classes: tuple[str, ...] = ()  # Name prefixes of the subclasses that cannot stop early.
    controls: tuple[str, ...] = ()  # Further settings that only its own early stopping reads.
    # Whether the library chooses settings by the number of rounds, among them an unset learning
    # rate. A stopped fit then differs from a plain one, so the fold is fitted a second time.
    adapts: bool = False


_LIGHTGBM_ASKS = (
    "early_stopping_round",
    "early_stopping_rounds",
    "early_stopping",
    "n_iter_no_change",
)

LIBRARIES = {
    "lightgbm": Library(
        classes=("LGBMClassifier", "LGBMRegressor"),
        fit=watched_fits.fit_lightgbm,
        rounds="n_estimators",
        metrics=Metrics(
            *("l2", "l1", "auc", "average_precision"),
            log=("binary_logloss", "multi_logloss"),
            error=("binary_error", "multi_error"),
        ),
        asks=_LIGHTGBM_ASKS,
        patience=_LIGHTGBM_ASKS,
        off=dict.fromkeys(_LIGHTGBM_ASKS),
        barred={"boosting_type": ("dart", "rf", "random_forest")},
        barred_params=("eval_set", "eval_X", "init_model", "init_score"),
        barred_classes=("Dask",),
    ),
    "xgboost": Library(
        classes=("XGBClassifier", "XGBRegressor"),
        fit=watched_fits.fit_xgboost,
        rounds="n_estimators",
        metrics=Metrics(
            "rmse", "mae", "auc", "aucpr", ("logloss", "mlogloss"), ("error", "merror")
        ),
        asks=("early_stopping_rounds",),
        patience=("early_stopping_rounds",),
        off={"early_stopping_rounds": None},
        barred={"booster": ("dart", "gblinear")},
        barred_params=("eval_set", "xgb_model", "base_margin"),
        barred_classes=("XGBRF",),
    ),
    "catboost": Library(
        classes=("CatBoostClassifier", "CatBoostRegressor"),
        fit=watched_fits.fit_catboost,
        rounds="iterations",
        metrics=Metrics(
            "RMSE", "MAE", "AUC", "PRAUC", ("Logloss", "MultiClass"), ("Accuracy",) * 2
        ),
        asks=("early_stopping_rounds", "od_wait", "use_best_model"),
        patience=("early_stopping_rounds", "od_wait"),
        off={"use_best_model": False},
        barred={"task_type": ("GPU",)},  # It has no callbacks there.
        barred_params=("eval_set", "init_model", "baseline"),
        controls=("od_type", "od_pval"),
        adapts=True,
    ),
    "sklearn": Library(
        classes=("HistGradientBoostingClassifier", "HistGradientBoostingRegressor"),
        fit=watched_fits.fit_histograms,
        rounds="max_iter",
        metrics=Metrics(
            *("squared_error", "absolute_error", roc_auc_score, average_precision_score),
            log=("log", "log"),
            error=("error", "error"),
        ),
        asks=("early_stopping",),
        patience=("n_iter_no_change",),
        off={"early_stopping": False},
        barred={},
        barred_params=("X_val",),
        controls=("validation_fraction", "tol", "scoring"),
    ),
}


def library_of(model: Any) -> Library | None:
    """None unless the model is a booster that can stop early."""
    bases = [(kind.__module__.partition(".")[0], kind.__name__) for kind in type(model).__mro__]
    for package, library in LIBRARIES.items():
        names = [name for own, name in bases if own == package]
        is_barred = any(name.startswith(library.barred_classes) for name in names)
        if set(names) & set(library.classes) and not is_barred:
            return library
    return None
