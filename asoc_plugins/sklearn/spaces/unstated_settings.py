"""What an estimator's settings really are, where its library leaves them unsaid."""

from collections.abc import Mapping
from typing import Any

BOOSTERS = {"catboost", "lightgbm", "xgboost"}

# XGBoost's `get_params` gives None for each setting that is left at its default.
XGBOOST = {
    "booster": "gbtree",
    "colsample_bylevel": 1.0,
    "colsample_bynode": 1.0,
    "colsample_bytree": 1.0,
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
CATBOOST = {"depth": 6, "iterations": 1000, "l2_leaf_reg": 3.0, "random_strength": 1.0}


def libraries_of(estimator: Any) -> set[str]:
    """The top-level packages of its class and that class's bases."""
    return {kind.__module__.partition(".")[0] for kind in type(estimator).__mro__}


def settings_of(estimator: Any) -> dict[str, Any]:
    """`get_params()` with the real defaults filled in, and the estimator itself under ""."""
    settings: dict[str, Any] = {"": estimator} | estimator.get_params()
    for prefix, owner in list(settings.items()):
        for name, default in _unlisted_defaults(owner).items():
            path = f"{prefix}__{name}" if prefix else name
            settings[path] = default if settings.get(path) is None else settings[path]
    return settings


def _unlisted_defaults(estimator: Any) -> Mapping[str, Any]:
    libraries = libraries_of(estimator)
    if "xgboost" in libraries:
        is_linear = getattr(estimator, "booster", None) == "gblinear"
        return XGBOOST | XGBOOST_LINEAR if is_linear else XGBOOST
    return CATBOOST if "catboost" in libraries else {}
