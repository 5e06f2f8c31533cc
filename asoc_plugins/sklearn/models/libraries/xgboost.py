"""XGBoost's models. `cut` has the only use of its private API."""

from copy import copy
from typing import Any, ClassVar

import numpy as np

from asoc_plugins.core.space import Float, Int
from asoc_plugins.sklearn.models.library import (
    ABSOLUTE,
    GAMMA,
    POISSON,
    BoostingLibrary,
    Loss,
    Ranges,
    RoundsLeft,
    Settings,
    feature_share,
    leaf_penalty,
    log,
    rounds,
)
from asoc_plugins.sklearn.models.step_input import StepInput

# `get_params` gives None for each setting that is left at its default.
DEFAULTS = {
    "booster": "gbtree",
    "colsample_bylevel": 1.0,
    "colsample_bynode": 1.0,
    "colsample_bytree": 1.0,
    "device": "cpu",
    "gamma": 0.0,
    "grow_policy": "depthwise",
    "learning_rate": 0.3,
    "max_bin": 256,
    "max_delta_step": 0.0,
    "max_depth": 6,
    "max_leaves": 0,
    "min_child_weight": 1.0,
    "n_estimators": 100,
    "num_parallel_tree": 1,
    "reg_alpha": 0.0,
    "reg_lambda": 1.0,
    "sampling_method": "uniform",
    "scale_pos_weight": 1.0,
    "subsample": 1.0,
    "tree_method": "hist",
}
LINEAR_DEFAULTS = DEFAULTS | {"learning_rate": 0.5, "reg_lambda": 0.0}


def _leaf_weight(data: StepInput) -> Float:
    return log(0.1 * data.weight, 30 * data.weight)


def _booster(own: Settings, data: StepInput) -> Ranges:
    shared = {
        "n_estimators": rounds(data),
        "learning_rate": log(0.005, 0.5),
        "reg_lambda": leaf_penalty(data),
    }
    if own["booster"] == "gblinear":
        return shared | {"reg_alpha": log(1e-6, 1), "reg_lambda": log(1e-6, 1)}
    return shared | {
        "max_depth": Int(2, 12),
        "min_child_weight": _leaf_weight(data),
        "subsample": Float(0.5, 1),
        "colsample_bytree": feature_share(data, 0.3),
    }


def _forest(own: Settings, data: StepInput) -> Ranges:
    return {
        "max_depth": Int(2, 16),
        "min_child_weight": _leaf_weight(data),
        "subsample": Float(0.5, 1),
        "colsample_bynode": feature_share(data, 0.1),
    }


class XGBoost(BoostingLibrary):
    boosters = "XGBClassifier", "XGBRegressor", "XGBRanker"
    spaces: ClassVar = {
        **dict.fromkeys(boosters, _booster),
        **dict.fromkeys(["XGBRFClassifier", "XGBRFRegressor"], _forest),
    }
    synonyms = "learning_rate eta", "reg_lambda lambda", "reg_alpha alpha", "min_split_loss gamma"
    has_shares = False
    rounds = "n_estimators"
    stopping = ("early_stopping_rounds",)
    barred_params = "eval_set", "xgb_model"

    def unlisted_defaults(self, model: Any) -> Settings:
        return LINEAR_DEFAULTS if getattr(model, "booster", None) == "gblinear" else DEFAULTS

    def loss(self, model: Any) -> Loss | None:
        own = model.get_params()
        return {
            "reg:absoluteerror": ABSOLUTE,
            "reg:quantileerror": ("d2_pinball_score", np.ravel(own.get("quantile_alpha"))[0]),
            "count:poisson": POISSON,
            "reg:gamma": GAMMA,
            "reg:tweedie": ("d2_tweedie_score", own.get("tweedie_variance_power") or 1.5),
        }.get(str(own.get("objective")))

    def is_barred(self, name: str, value: Any) -> bool:
        if name == "booster":
            return value in ("dart", "gblinear")
        return name in ("rate_drop", "one_drop") and bool(value)

    def fit(self, model: Any, rounds_left: RoundsLeft, /, *rows: Any, **params: Any) -> Any:
        from xgboost.callback import TrainingCallback

        class AfterRound(TrainingCallback):
            def after_iteration(self, model: Any, epoch: int, evals_log: Any) -> bool:
                return rounds_left(epoch + 1) <= 0

        own = getattr(model, "callbacks", None)
        model.callbacks = [*(own or ()), AfterRound()]
        type(model).fit(model, *rows, **params)
        model.callbacks = own
        return model

    def cut(self, fitted: Any, rounds: int) -> Any:
        """Slice the trees. A slice loses categories, so with those set `best_iteration`.

        A ranker is always sliced, since it ignores `best_iteration`.
        """
        from xgboost import XGBRanker

        booster = fitted.get_booster()
        rounds = min(rounds, booster.num_boosted_rounds())
        if "c" in (booster.feature_types or ()) and not isinstance(fitted, XGBRanker):
            booster.best_iteration = rounds - 1
            return fitted
        model = copy(fitted)
        model._Booster = booster[:rounds]
        return model


LIBRARY = XGBoost()
