"""The table of default spaces.

Which parameters are searched, and with which other settings each is valid, follows each library's
own documentation. The boosters' ranges, and the idea of bounding the rounds and the leaves by the
number of rows, draw on the spaces of FLAML (Wang et al., arXiv:1911.04706). The others are ours.

A penalty's range follows the units of what it is weighed against: the features' variances, the
target's standard deviation and the sample weights.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

from asoc_plugins.core.space import Float, Int
from asoc_plugins.sklearn.spaces.step_input import StepInput


class AsIs(NamedTuple):
    """A range that must not be widened to the estimator's own setting, as the others are."""

    spec: Any


Settings: TypeAlias = Mapping[str, Any]  # The estimator's own. A missing one is None.
Ranges: TypeAlias = dict[str, Any]  # None leaves a parameter out.


def _log(low: float, high: float) -> Float:
    return Float(low, high, log=True)


def _count(low: int, high: float) -> Int:
    return Int(low, max(int(high), low + 1), log=True)


def _leaf_size(data: StepInput, low: int = 1) -> Int:
    return _count(low, min(data.rows / 10, 200))


def _rounds(data: StepInput) -> Int:
    return _count(10, min(max(data.rows / 2, 300), 3000))


def _leaves(data: StepInput, depth: int | None) -> Int | None:
    most = 2 ** min(depth, 9) if depth and depth > 0 else 512
    return _count(3, min(data.rows / 8, most)) if most > 2 else None


def _leaf_penalty(data: StepInput) -> Float:
    return _log(1e-3 * data.weight, 100 * data.weight)


def _leaf_weight(data: StepInput) -> Float:
    return _log(0.1 * data.weight, 30 * data.weight)


def _features(data: StepInput, low: float) -> Float | None:
    return Float(low, 1) if data.features > 1 else None


def _inverse_penalty(data: StepInput, low: float, high: float, unit: float = 1) -> Float:
    """A linear model's `C`, from its range for standardized features."""
    spread, unit = data.spread, unit / data.weight
    return _log(low * unit / spread.wide, high * unit / spread.narrow)


def _logistic(own: Settings, data: StepInput) -> Ranges:
    """From scikit-learn 1.8 on, `C` and `l1_ratio` choose the penalty. 1.10 has no `penalty`."""
    penalty = own.get("penalty", "deprecated")
    is_mixed = penalty == "elasticnet" or (
        penalty == "deprecated" and 0 < (own["l1_ratio"] or 0) < 1
    )
    if penalty is None or own["C"] == float("inf"):
        return {}
    return {
        "C": _inverse_penalty(data, 1e-4, 1e4),
        "l1_ratio": Float(0.01, 0.99) if is_mixed else None,
    }


def _ridge(own: Settings, data: StepInput) -> Ranges:
    spread, most = data.spread, 10 * max(data.rows, data.features)
    return {"alpha": _log(1e-5 * spread.narrow * data.weight, most * spread.wide * data.weight)}


def _lasso(own: Settings, data: StepInput) -> Ranges:
    """All coefficients are zero once `alpha` is a feature's deviation times the target's."""
    narrow, wide = data.spread.narrow, data.spread.wide
    low, high = 1e-5 * narrow**0.5 * data.target_scale, 3 * wide**0.5 * data.target_scale
    if own["l1_ratio"] != 1:  # The squared penalty does not depend on the target's scale.
        low, high = min(low, 1e-5 * narrow), min(10 * high, 100 * wide)
    high /= 30 if data.selects else 1
    return {"alpha": _log(low, high), "l1_ratio": Float(0.05, 1)}


def _sgd(own: Settings, data: StepInput) -> Ranges:
    spread, is_optimal = data.spread, own["learning_rate"] == "optimal"
    step = 1 / (spread.mean_square * data.weight)
    # With the "optimal" schedule, `alpha` also sets the size of the steps.
    low, high = 1e-7 * spread.narrow, spread.mean_square if is_optimal else spread.wide
    has_alpha = is_optimal or own["penalty"] is not None
    return {
        "alpha": _log(low * data.weight, high * data.weight) if has_alpha else None,
        "l1_ratio": Float(0, 1) if own["penalty"] == "elasticnet" else None,
        "eta0": None if is_optimal else _log(1e-4 * step, 0.1 * step),
    }


def _linear_svc(own: Settings, data: StepInput) -> Ranges:
    return {"C": _inverse_penalty(data, 1e-4, 1e2)}


def _linear_svr(own: Settings, data: StepInput) -> Ranges:
    scale = data.target_scale
    unit = scale if own["loss"] == "epsilon_insensitive" else 1
    return {"C": _inverse_penalty(data, 1e-4, 1e2, unit), "epsilon": _log(1e-3 * scale, scale)}


def _svc(own: Settings, data: StepInput, unit: float = 1) -> Ranges:
    """The centre of `gamma` is the estimator's own "scale"."""
    kernel, unit = own["kernel"], unit / data.weight
    if kernel not in ("rbf", "poly", "sigmoid"):
        unit /= data.spread.wide if kernel == "linear" else 1
        return {"C": _log((1e-4 if kernel == "linear" else 1e-2) * unit, 100 * unit)}
    spread = data.spread
    reach = 100 if kernel == "rbf" else 10  # With other kernels, a fit can otherwise take minutes.
    scale = 1 / (data.features * spread.variance)
    # Columns with different means add to the variance, but not to the distances between rows.
    nearer = max(spread.variance / spread.wide / 2, 1) if kernel == "rbf" else 1
    return {
        "C": _log(1e-2 * unit, 10 * reach * unit),
        "gamma": _log(scale / reach, scale * reach * nearer),
        "degree": Int(2, 4) if kernel == "poly" else None,
        "coef0": Float(0, 1) if kernel != "rbf" else None,
    }


def _svr(own: Settings, data: StepInput) -> Ranges:
    """`tol` is in the target's unit, so on a tiny target the solver would stop at once."""
    scale = data.target_scale
    tol = AsIs([1e-3 * scale]) if own["tol"] > 0.03 * scale else None
    return _svc(own, data, scale) | {"epsilon": _log(1e-3 * scale, scale), "tol": tol}


def _neighbours(own: Settings, data: StepInput) -> Ranges:
    is_minkowski = own["metric"] == "minkowski" and not own["metric_params"]
    fewest = data.rows * data.fold_share  # More neighbours than a fit has rows are an error.
    most = max(min(0.4 * fewest, 100), min(own["n_neighbors"] or 0, fewest))
    if own["metric"] == "precomputed" and (data.steps or hasattr(data.X, "nnz")):
        most = own["n_neighbors"]  # A graph of neighbours may hold no more.
    return {
        "n_neighbors": AsIs(_count(1, most)),
        "weights": None if callable(own["weights"]) else ["uniform", "distance"],
        "p": [1, 2] if is_minkowski and data.features > 1 else None,
    }


def _tree(own: Settings, data: StepInput) -> Ranges:
    return {
        "max_depth": _count(2, 30),
        "min_samples_leaf": _leaf_size(data),
        "min_samples_split": _leaf_size(data, 2),
        "max_features": _features(data, 0.2),
    }


def _forest(own: Settings, data: StepInput) -> Ranges:
    """More trees are never worse, so their number is left to the user.

    `max_samples` is a share of the weights' sum, so small weights would leave a tree no rows.
    """
    is_weighted = not 0.8 < data.weight < 1.25 or isinstance(own["class_weight"], dict | list)
    return {
        "max_features": _features(data, 0.05),
        "min_samples_leaf": _count(1, min(data.rows / 20, 50)),
        "max_samples": Float(0.3, 1) if own["bootstrap"] and not is_weighted else None,
    }


def _gradient_boosting(own: Settings, data: StepInput) -> Ranges:
    return {
        "n_estimators": _count(10, 500),
        "learning_rate": _log(0.01, 0.5),
        "max_depth": Int(1, 8),
        "min_samples_leaf": _leaf_size(data),
        "subsample": Float(0.5, 1),
        "max_features": _features(data, 0.2),
    }


def _histogram_boosting(own: Settings, data: StepInput) -> Ranges:
    return {
        "max_iter": _rounds(data),
        "learning_rate": _log(0.01, 0.5),
        "max_leaf_nodes": _leaves(data, own["max_depth"]),
        "min_samples_leaf": _leaf_size(data, 2),
        "max_features": _features(data, 0.3),
        "l2_regularization": _leaf_penalty(data),
    }


def _adaboost(own: Settings, data: StepInput) -> Ranges:
    return {"n_estimators": _count(10, 500), "learning_rate": _log(0.01, 2)}


def _net(own: Settings, data: StepInput) -> Ranges:
    solver = own["solver"]
    return {
        "hidden_layer_sizes": [(32,), (100,), (256,), (64, 64), (128, 128)],
        "activation": ["relu", "tanh"],
        "alpha": _log(1e-6, 10),
        # With a higher rate, plain gradient descent diverges.
        "learning_rate_init": {"adam": _log(1e-4, 0.1), "sgd": _log(1e-4, 0.01)}.get(solver),
        "batch_size": None
        if solver == "lbfgs" or data.rows < 100
        else _count(16, min(data.rows / 4, 512)),
    }


def _lightgbm(own: Settings, data: StepInput) -> Ranges:
    is_forest = own["boosting"] in ("rf", "random_forest")
    is_goss = "goss" in (own["boosting"], own["data_sample_strategy"])
    adds_bagging = data.stops_early and not (own["bagging_freq"] or is_goss)
    has_bagging = adds_bagging or (own["bagging_freq"] and not is_goss)

    # These rates, and fixed first candidates, brought no gain for the other boosters.
    rate = _log(0.02, 0.3) if data.stops_early else _log(0.005, 0.5)

    def share(low: float) -> Any:
        """LightGBM's forest needs a share below one."""
        return AsIs(Float(low, 0.95)) if is_forest else Float(low, 1)

    return {
        "n_estimators": _rounds(data),
        "learning_rate": None if is_forest else rate,
        "num_leaves": _leaves(data, own["max_depth"]),
        "min_child_samples": _leaf_size(data, 2),
        "colsample_bytree": share(0.3) if is_forest else _features(data, 0.3),
        "subsample": share(0.5) if has_bagging else None,
        "subsample_freq": AsIs([1]) if adds_bagging else None,
        "extra_trees": [False, True] if data.stops_early else None,
        "reg_lambda": _leaf_penalty(data),
    }


def _xgboost(own: Settings, data: StepInput) -> Ranges:
    shared = {
        "n_estimators": _rounds(data),
        "learning_rate": _log(0.005, 0.5),
        "reg_lambda": _leaf_penalty(data),
    }
    if own["booster"] == "gblinear":
        return shared | {"reg_alpha": _log(1e-6, 1), "reg_lambda": _log(1e-6, 1)}
    return shared | {
        "max_depth": Int(2, 12),
        "min_child_weight": _leaf_weight(data),
        "subsample": Float(0.5, 1),
        "colsample_bytree": _features(data, 0.3),
    }


def _xgboost_forest(own: Settings, data: StepInput) -> Ranges:
    return {
        "max_depth": Int(2, 16),
        "min_child_weight": _leaf_weight(data),
        "subsample": Float(0.5, 1),
        "colsample_bynode": _features(data, 0.1),
    }


def _catboost(own: Settings, data: StepInput) -> Ranges:
    return {
        "iterations": _count(50, 2000),
        "learning_rate": _log(0.01, 0.5),
        "depth": Int(2, 9),
        "l2_leaf_reg": _log(0.3, 30),
        "random_strength": _log(0.1, 10),
    }


# By library, what to try after the estimator's own settings if its rounds are found.
STARTS: dict[str, list[dict[str, Any]]] = {
    "lightgbm": [
        {"min_child_samples": 5, "subsample": 0.8, "num_leaves": 8, "colsample_bytree": 0.5},
        {"min_child_samples": 5, "subsample": 0.8, "extra_trees": True, "colsample_bytree": 0.7},
    ],
}

# By library, the names of its classes. A subclass gets the entry of its nearest listed base.
SPACES: dict[str, dict[str, Callable[[Settings, StepInput], Ranges]]] = {
    "sklearn": {
        "LogisticRegression": _logistic,
        **dict.fromkeys(["Ridge", "RidgeClassifier"], _ridge),
        **dict.fromkeys(["Lasso", "ElasticNet"], _lasso),
        **dict.fromkeys(["SGDClassifier", "SGDRegressor"], _sgd),
        "LinearSVC": _linear_svc,
        "LinearSVR": _linear_svr,
        "SVC": _svc,
        "SVR": _svr,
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
