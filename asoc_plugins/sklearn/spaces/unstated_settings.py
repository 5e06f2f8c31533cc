"""What an estimator's settings really are, where its library hides defaults or has synonyms."""

import inspect
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from asoc_plugins.core.space import option_key

BOOSTERS = {"catboost", "lightgbm", "xgboost"}

# XGBoost's `get_params` gives None for each setting that is left at its default.
XGBOOST = {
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
XGBOOST_LINEAR = {"learning_rate": 0.5, "reg_lambda": 0.0}  # With `booster="gblinear"`.
# CatBoost lists only the settings that it was given. It chooses its learning rate by the data.
CATBOOST = {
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
# Those that LightGBM's classes take only as further keywords.
LIGHTGBM = {
    "extra_trees": False,
    "feature_fraction_bynode": 1.0,
    "max_bin": 255,
    "path_smooth": 0.0,
}

# The names that a library takes for one setting. Of those that are set, the first has the effect.
# LightGBM's classes always set one of each group, which overrides the names after it.
SYNONYMS = {
    "lightgbm": [
        "boosting boost boosting_type",
        "num_iterations n_iter nrounds max_iter num_tree num_round num_trees num_rounds "
        "num_iteration num_boost_round n_estimators",
        "learning_rate eta shrinkage_rate",
        "num_leaves max_leaf num_leaf max_leaves max_leaf_nodes",
        "min_data_in_leaf min_data min_samples_leaf min_child_samples min_data_per_leaf",
        "min_sum_hessian_in_leaf min_hessian min_sum_hessian min_child_weight "
        "min_sum_hessian_per_leaf",
        "min_gain_to_split min_split_gain",
        "feature_fraction sub_feature colsample_bytree",
        "feature_fraction_bynode colsample_bynode sub_feature_bynode",
        "bagging_fraction bagging sub_row subsample",
        "bagging_freq subsample_freq",
        "lambda_l1 reg_alpha l1_regularization",
        "lambda_l2 lambda reg_lambda l2_regularization",
        "max_bin max_bins",
    ],
    "xgboost": [
        "learning_rate eta",
        "reg_lambda lambda",
        "reg_alpha alpha",
        "min_split_loss gamma",
    ],
    "catboost": [
        "iterations n_estimators num_boost_round num_trees",
        "learning_rate eta",
        "depth max_depth",
        "l2_leaf_reg reg_lambda",
        "border_count max_bin",
        "rsm colsample_bylevel",
        "max_leaves num_leaves",
        "min_data_in_leaf min_child_samples",
    ],
}


def libraries_of(estimator: Any) -> set[str]:
    """The top-level packages of its class and that class's bases."""
    return {kind.__module__.partition(".")[0] for kind in type(estimator).__mro__}


def settings_of(estimator: Any) -> dict[str, Any]:
    """`get_params()` with the values in effect under every name, and the estimator under ""."""
    settings: dict[str, Any] = {"": estimator} | estimator.get_params()
    for prefix, owner in list(settings.items()):
        if libraries_of(owner) & BOOSTERS and hasattr(owner, "get_params"):
            start = f"{prefix}__" if prefix else ""
            settings |= {start + name: value for name, value in _in_effect(owner).items()}
    return settings


def name_in_effect(estimator: Any, name: str) -> str:
    """The name, or the synonym that the estimator has set and that would override it."""
    given = estimator.get_params()
    return next(
        (each for each in synonyms_of(estimator, name) if given.get(each) is not None), name
    )


def synonyms_of(estimator: Any, name: str) -> list[str]:
    """Every name for that setting, with those first that override the others."""
    return next((names for names in _synonyms(estimator) if name in names), [name])


def is_library_default(owner: Any, name: str, value: Any) -> bool:
    """Whether the value is what an installed library's class gives that setting by default."""
    if libraries_of(owner) & BOOSTERS and name in (unlisted := _unlisted_defaults(owner)):
        # CatBoost chooses its learning rate by the data only while these are unset.
        is_neutral = "catboost" not in libraries_of(owner)
        return value is None or (
            is_neutral and bool(np.isscalar(value) and value == unlisted[name])
        )
    for kind in type(owner).__mro__[:-1]:
        init = vars(kind).get("__init__")
        if inspect.isfunction(init) and name in (found := inspect.signature(init).parameters):
            file = getattr(sys.modules.get(kind.__module__), "__file__", None) or ""
            default = found[name].default
            is_alike = type(value) is type(default) and option_key(value) == option_key(default)
            return "-packages" in file and is_alike
    return value is None


def _in_effect(booster: Any) -> dict[str, Any]:
    given = {name: value for name, value in booster.get_params().items() if value is not None}
    values = dict(_unlisted_defaults(booster)) | given
    for names in _synonyms(booster):
        if known := [name for name in names if name in given] or list(values.keys() & names):
            values |= dict.fromkeys(names, values[known[0]])
    return values


def _synonyms(estimator: Any) -> list[list[str]]:
    libraries = libraries_of(estimator) & BOOSTERS
    return [names.split() for library in libraries for names in SYNONYMS[library]]


def _unlisted_defaults(estimator: Any) -> Mapping[str, Any]:
    libraries = libraries_of(estimator)
    if "xgboost" in libraries:
        is_linear = getattr(estimator, "booster", None) == "gblinear"
        return XGBOOST | XGBOOST_LINEAR if is_linear else XGBOOST
    return CATBOOST if "catboost" in libraries else LIGHTGBM
