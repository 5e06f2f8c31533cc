"""CatBoost's models."""

import re
from types import SimpleNamespace
from typing import Any

import numpy as np

from asoc_plugins.core.space import Int
from asoc_plugins.sklearn.models.library import (
    ABSOLUTE,
    POISSON,
    BoostingLibrary,
    Loss,
    Ranges,
    RoundsLeft,
    Settings,
    fit_with_callback,
    log,
    log_int,
)
from asoc_plugins.sklearn.models.step_input import StepInput

# `get_params` lists only the settings that were given.
DEFAULTS = {
    "bagging_temperature": 1.0,
    "border_count": 254,
    "depth": 6,
    "iterations": 1000,
    "l2_leaf_reg": 3.0,
    "max_leaves": 31,
    "min_data_in_leaf": 1,
    "one_hot_max_size": 2,
    "random_strength": 1.0,
    "rsm": 1.0,
}
# Left unset, these are chosen by the number of rounds.
BY_ROUNDS = "learning_rate", "leaf_estimation_iterations", "max_ctr_complexity"
# With any of these, each round shrinks the earlier trees.
SHRINKING = "model_shrink_rate", "monotone_constraints", "langevin", "posterior_sampling"


def _space(own: Settings, data: StepInput) -> Ranges:
    return {
        "iterations": log_int(50, 2000),
        "learning_rate": log(0.01, 0.5),
        "depth": Int(2, 9),
        "l2_leaf_reg": log(0.3, 30),
        "random_strength": log(0.1, 10),
    }


class CatBoost(BoostingLibrary):
    boosters = "CatBoostClassifier", "CatBoostRegressor", "CatBoostRanker"
    spaces = dict.fromkeys(boosters, _space)
    synonyms = (
        "iterations n_estimators num_boost_round num_trees",
        "learning_rate eta",
        "depth max_depth",
        "l2_leaf_reg reg_lambda",
        "border_count max_bin",
        "rsm colsample_bylevel",
        "max_leaves num_leaves",
        "min_data_in_leaf min_child_samples",
    )
    takes_any_setting, copies_settings, has_shares = True, True, False
    rounds, threads = "iterations", "thread_count"
    stopping = (
        "early_stopping_rounds",
        "od_wait",
        "od_type",
        "od_pval",
        "use_best_model",
        "eval_fraction",
    )
    barred_params = "eval_set", "init_model"

    def unlisted_defaults(self, model: Any) -> Settings:
        return DEFAULTS

    def is_unlisted_default(self, value: Any, default: Any) -> bool:
        return value is None  # Even a default that is stated can change the rate that it chooses.

    def loss(self, model: Any) -> Loss | None:
        own = model.get_params()
        text = str(own.get("objective") or own.get("loss_function"))
        number = re.search(r"(?:alpha|variance_power)=([\d.]+)", text)
        return {
            "MAE": ABSOLUTE,
            "Quantile": ("d2_pinball_score", float(number[1]) if number else 0.5),
            "Poisson": POISSON,
            "Tweedie": ("d2_tweedie_score", float(number[1]) if number else 1.5),
        }.get(text.partition(":")[0])

    def class_weight(self, model: Any, classes: list[Any]) -> Any:
        own = model.get_params()
        if str(own.get("auto_class_weights")) != "None":
            return "balanced"
        if (given := own.get("class_weights")) is None or isinstance(given, dict):
            return given or super().class_weight(model, classes)
        return dict(zip(own.get("class_names") or classes, given, strict=False))

    def is_barred(self, name: str, value: Any) -> bool:
        """It can cut back only symmetric trees, and has no callbacks on a GPU."""
        if name in SHRINKING:
            return bool(np.any(value))
        return name in ("grow_policy", "task_type") and value in ("Depthwise", "Lossguide", "GPU")

    def stops_early(self, own: Settings) -> bool:
        return any(map(own.get, ["early_stopping_rounds", "od_wait", "use_best_model"]))

    def needs_eval_set(self, own: Settings) -> bool:
        return bool(own.get("use_best_model") and not own.get("eval_fraction"))

    def pins(self, own: Settings, most_rounds: int) -> dict[str, Any]:
        """The rate is about what CatBoost would choose for the most rounds."""
        off = {"use_best_model": False, "eval_fraction": 0}
        usual = zip(BY_ROUNDS, [min(50 / most_rounds, 0.5), 1, 4], strict=True)
        unset = {name: value for name, value in usual if own.get(name) is None}
        return unset | {name: value for name, value in off.items() if own.get(name)}

    def chosen_settings(self, fitted: Any) -> dict[str, Any]:
        chosen, own = fitted.get_all_params(), fitted.get_params()
        given = own | {"learning_rate": own.get("learning_rate", own.get("eta"))}
        return {k: chosen[k] for k in BY_ROUNDS if k in chosen and given.get(k) is None}

    def fit(self, model: Any, rounds_left: RoundsLeft, /, *rows: Any, **params: Any) -> Any:
        if rounds_left(0) == np.inf:  # A callback slows it down.
            return type(model).fit(model, *rows, **params)
        callback = SimpleNamespace(after_iteration=lambda state: rounds_left(state.iteration) > 0)
        return fit_with_callback(model, callback, *rows, **params)

    def cut(self, fitted: Any, rounds: int) -> Any:
        model = fitted.copy()
        model.shrink(min(rounds, model.tree_count_))
        return model


LIBRARY = CatBoost()
