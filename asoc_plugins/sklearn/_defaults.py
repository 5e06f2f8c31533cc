"""What an estimator's settings really are, where its library leaves them unsaid."""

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


def libraries_of(estimator: Any) -> set[str]:
    """The top-level packages of its class and that class's bases."""
    return {kind.__module__.partition(".")[0] for kind in type(estimator).__mro__}


def settings_of(estimator: Any) -> dict[str, Any]:
    """`get_params()` with the real defaults filled in, and the estimator itself under ""."""
    settings: dict[str, Any] = {"": estimator} | estimator.get_params()
    for prefix, owner in list(settings.items()):
        if not isinstance(owner, type) and "xgboost" in libraries_of(owner):
            is_linear = getattr(owner, "booster", None) == "gblinear"
            for name, default in (XGBOOST | XGBOOST_LINEAR if is_linear else XGBOOST).items():
                path = f"{prefix}__{name}" if prefix else name
                settings[path] = default if settings.get(path) is None else settings[path]
    return settings
