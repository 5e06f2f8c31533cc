"""The table of default spaces.

Which parameters are searched, and with which other settings each is valid, follows each library's
own documentation. The boosters' ranges, and the idea of bounding the rounds and the leaves by the
number of rows, draw on the spaces of FLAML (Wang et al., arXiv:1911.04706). The others are ours.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

from asoc_plugins.core.space import Float, Int


class Size(NamedTuple):
    """What a space needs to know of the data."""

    rows: int
    features: int
    variance: float  # The variance of all values in X, which sets the width of a kernel.


Settings: TypeAlias = Mapping[str, Any]  # The estimator's own. A missing one is None.
Ranges: TypeAlias = dict[str, Any]  # None leaves a parameter out.


def _log(low: float, high: float) -> Float:
    return Float(low, high, log=True)


def _count(low: int, high: float) -> Int:
    return Int(low, max(int(high), low + 1), log=True)


def _leaf_size(size: Size, low: int = 1) -> Int:
    return _count(low, min(size.rows / 10, 200))


def _rounds(size: Size) -> Int:
    return _count(10, min(max(size.rows / 2, 300), 3000))


def _leaves(size: Size, depth: int | None = None) -> Int:
    return _count(3, min(size.rows / 8, 512, 2 ** min(depth, 9) if depth and depth > 0 else 512))


def _logistic(own: Settings, size: Size) -> Ranges:
    has_penalty = own["penalty"] is not None and own["C"] < float("inf")
    return {
        "C": _log(1e-4, 1e4) if has_penalty else None,
        "l1_ratio": Float(0.01, 0.99)
        if own["penalty"] == "elasticnet" or 0 < (own["l1_ratio"] or 0) < 1
        else None,
    }


def _penalised(own: Settings, size: Size) -> Ranges:
    return {"alpha": _log(1e-5, 1e3), "l1_ratio": Float(0.05, 1)}


def _sgd(own: Settings, size: Size) -> Ranges:
    return {
        "alpha": _log(1e-7, 1),
        "l1_ratio": Float(0, 1) if own["penalty"] == "elasticnet" else None,
        "eta0": _log(1e-4, 0.1) if own["learning_rate"] != "optimal" else None,
    }


def _linear_svm(own: Settings, size: Size) -> Ranges:
    return {"C": _log(1e-4, 1e2), "epsilon": _log(1e-3, 1)}


def _svm(own: Settings, size: Size) -> Ranges:
    """The centre of `gamma` is the estimator's own "scale"."""
    kernel, scale = own["kernel"], 1 / (size.features * size.variance)
    reach = 100 if kernel == "rbf" else 10  # With other kernels, a fit can otherwise take minutes.
    return {
        "C": _log(1e-2, 10 * reach),
        "gamma": _log(scale / reach, scale * reach)
        if kernel in ("rbf", "poly", "sigmoid")
        else None,
        "degree": Int(2, 4) if kernel == "poly" else None,
        "coef0": Float(0, 1) if kernel in ("poly", "sigmoid") else None,
        "epsilon": _log(1e-3, 1),
    }


def _neighbours(own: Settings, size: Size) -> Ranges:
    is_minkowski = own["metric"] == "minkowski" and not own["metric_params"]
    return {
        "n_neighbors": _count(1, min(size.rows / 5, 100)),
        "weights": None if callable(own["weights"]) else ["uniform", "distance"],
        "p": [1, 2] if is_minkowski else None,
    }


def _tree(own: Settings, size: Size) -> Ranges:
    return {
        "max_depth": _count(2, 30),
        "min_samples_leaf": _leaf_size(size),
        "min_samples_split": _leaf_size(size, 2),
        "max_features": Float(0.2, 1),
    }


def _forest(own: Settings, size: Size) -> Ranges:
    """More trees are never worse, so their number is left to the user."""
    return {
        "max_features": Float(0.05, 1),
        "min_samples_leaf": _count(1, min(size.rows / 20, 50)),
        "max_samples": Float(0.3, 1) if own["bootstrap"] else None,
    }


def _gradient_boosting(own: Settings, size: Size) -> Ranges:
    return {
        "n_estimators": _count(10, 500),
        "learning_rate": _log(0.01, 0.5),
        "max_depth": Int(1, 8),
        "min_samples_leaf": _leaf_size(size),
        "subsample": Float(0.5, 1),
        "max_features": Float(0.2, 1),
    }


def _histogram_boosting(own: Settings, size: Size) -> Ranges:
    return {
        "max_iter": _rounds(size),
        "learning_rate": _log(0.01, 0.5),
        "max_leaf_nodes": _leaves(size, own["max_depth"]),
        "min_samples_leaf": _leaf_size(size, 2),
        "max_features": Float(0.3, 1),
        "l2_regularization": _log(1e-3, 100),
    }


def _adaboost(own: Settings, size: Size) -> Ranges:
    return {"n_estimators": _count(10, 500), "learning_rate": _log(0.01, 2)}


def _net(own: Settings, size: Size) -> Ranges:
    solver = own["solver"]
    return {
        "hidden_layer_sizes": [(32,), (100,), (256,), (64, 64), (128, 128)],
        "activation": ["relu", "tanh"],
        "alpha": _log(1e-6, 10),
        # With a higher rate, plain gradient descent diverges.
        "learning_rate_init": {"adam": _log(1e-4, 0.1), "sgd": _log(1e-4, 0.01)}.get(solver),
        "batch_size": None
        if solver == "lbfgs" or size.rows < 100
        else _count(16, min(size.rows / 4, 512)),
    }


def _lightgbm(own: Settings, size: Size) -> Ranges:
    kind = own["boosting"] or own["boosting_type"]
    has_bagging = (own["subsample_freq"] or own["bagging_freq"]) and "goss" not in (
        kind,
        own["data_sample_strategy"],
    )
    most = 0.95 if kind == "rf" else 1  # A forest must leave out some rows or features.
    return {
        "n_estimators": _rounds(size),
        "learning_rate": None if kind == "rf" else _log(0.005, 0.5),
        "num_leaves": _leaves(size, own["max_depth"]),
        "min_child_samples": _leaf_size(size, 2),
        "colsample_bytree": Float(0.3, most),
        "subsample": Float(0.5, most) if has_bagging else None,
        "reg_lambda": _log(1e-3, 100),
    }


def _xgboost(own: Settings, size: Size) -> Ranges:
    shared = {
        "n_estimators": _rounds(size),
        "learning_rate": _log(0.005, 0.5),
        "reg_lambda": _log(1e-3, 100),
    }
    if own["booster"] == "gblinear":
        return shared | {"reg_alpha": _log(1e-6, 1), "reg_lambda": _log(1e-6, 1)}
    return shared | {
        "max_depth": Int(2, 12),
        "min_child_weight": _log(0.1, 30),
        "subsample": Float(0.5, 1),
        "colsample_bytree": Float(0.3, 1),
    }


def _xgboost_forest(own: Settings, size: Size) -> Ranges:
    return {"max_depth": Int(2, 16), "subsample": Float(0.5, 1), "colsample_bynode": Float(0.1, 1)}


def _catboost(own: Settings, size: Size) -> Ranges:
    return {
        "iterations": _count(50, 2000),
        "learning_rate": _log(0.01, 0.5),
        "depth": Int(2, 9),
        "l2_leaf_reg": _log(0.3, 30),
        "random_strength": _log(0.1, 10),
    }


# By library, the names of its classes. A subclass gets the entry of its nearest listed base.
SPACES: dict[str, dict[str, Callable[[Settings, Size], Ranges]]] = {
    "sklearn": {
        "LogisticRegression": _logistic,
        **dict.fromkeys(["Ridge", "RidgeClassifier", "Lasso", "ElasticNet"], _penalised),
        **dict.fromkeys(["SGDClassifier", "SGDRegressor"], _sgd),
        **dict.fromkeys(["LinearSVC", "LinearSVR"], _linear_svm),
        **dict.fromkeys(["SVC", "SVR"], _svm),
        **dict.fromkeys(["KNeighborsClassifier", "KNeighborsRegressor"], _neighbours),
        **dict.fromkeys(["DecisionTreeClassifier", "DecisionTreeRegressor"], _tree),
        **dict.fromkeys(["RandomForestClassifier", "RandomForestRegressor"], _forest),
        **dict.fromkeys(["ExtraTreesClassifier", "ExtraTreesRegressor"], _forest),
        **dict.fromkeys(
            ["GradientBoostingClassifier", "GradientBoostingRegressor"], _gradient_boosting
        ),
        **dict.fromkeys(
            ["HistGradientBoostingClassifier", "HistGradientBoostingRegressor"],
            _histogram_boosting,
        ),
        **dict.fromkeys(["AdaBoostClassifier", "AdaBoostRegressor"], _adaboost),
        **dict.fromkeys(["MLPClassifier", "MLPRegressor"], _net),
    },
    "lightgbm": dict.fromkeys(["LGBMClassifier", "LGBMRegressor"], _lightgbm),
    "xgboost": {
        **dict.fromkeys(["XGBClassifier", "XGBRegressor"], _xgboost),
        **dict.fromkeys(["XGBRFClassifier", "XGBRFRegressor"], _xgboost_forest),
    },
    "catboost": dict.fromkeys(["CatBoostClassifier", "CatBoostRegressor"], _catboost),
}

# Other names that the boosting libraries take for a parameter. One that the user has set would
# override ours, or clash with it, so the space uses that name instead.
ALIASES = {
    "n_estimators": [
        "num_iterations",
        "num_iteration",
        "num_trees",
        "num_round",
        "num_rounds",
        "num_boost_round",
        "n_iter",
        "nrounds",
    ],
    "iterations": ["n_estimators", "num_boost_round", "num_trees"],
    "learning_rate": ["eta", "shrinkage_rate"],
    "num_leaves": ["max_leaves", "num_leaf", "max_leaf", "max_leaf_nodes"],
    "depth": ["max_depth"],
    "min_child_samples": ["min_data_in_leaf", "min_data", "min_samples_leaf"],
    "colsample_bytree": ["feature_fraction", "sub_feature"],
    "subsample": ["bagging_fraction", "sub_row", "bagging"],
    "reg_lambda": ["lambda_l2", "lambda", "l2_regularization"],
    "reg_alpha": ["lambda_l1", "alpha"],
    "l2_leaf_reg": ["reg_lambda"],
}
