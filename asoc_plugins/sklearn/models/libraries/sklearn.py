"""scikit-learn's models.

A penalty's range follows the units of what it is weighed against: the features' variances, the
target's standard deviation and the sample weights.
"""

import math
from numbers import Integral
from typing import Any, ClassVar

from asoc_plugins.core.space import Float, Int, is_number
from asoc_plugins.sklearn._private_api import with_first_rounds
from asoc_plugins.sklearn.models.library import (
    ABSOLUTE,
    GAMMA,
    POISSON,
    AsIs,
    BoostingLibrary,
    Loss,
    Ranges,
    RoundsLeft,
    Settings,
    feature_share,
    leaf_penalty,
    leaf_size,
    leaves,
    log,
    log_int,
    rounds,
)
from asoc_plugins.sklearn.models.step_input import StepInput


def _inverse_penalty(data: StepInput, low: float, high: float, unit: float = 1) -> Float:
    """A linear model's `C`, from its range for standardized features."""
    spread, unit = data.spread, unit / data.weight
    return log(low * unit / spread.wide, high * unit / spread.narrow)


def _logistic(own: Settings, data: StepInput) -> Ranges:
    """From scikit-learn 1.8 on, `C` and `l1_ratio` choose the penalty. 1.10 has no `penalty`."""
    penalty = own.get("penalty", "deprecated")
    has_ratio = penalty == "deprecated" and 0 < (own["l1_ratio"] or 0) < 1
    is_mixed = has_ratio or penalty == "elasticnet"
    if penalty is None or own["C"] == float("inf"):
        return {}
    return {
        "C": _inverse_penalty(data, 1e-4, 1e4),
        "l1_ratio": Float(0.01, 0.99) if is_mixed else None,
    }


def _ridge(own: Settings, data: StepInput) -> Ranges:
    spread, most = data.spread, 10 * max(data.rows, data.features)
    return {"alpha": log(1e-5 * spread.narrow * data.weight, most * spread.wide * data.weight)}


def _lasso(own: Settings, data: StepInput) -> Ranges:
    """All coefficients are zero once `alpha` is a feature's deviation times the target's."""
    narrow, wide = data.spread.narrow, data.spread.wide
    low, high = 1e-5 * narrow**0.5 * data.target_scale, 3 * wide**0.5 * data.target_scale
    if own["l1_ratio"] != 1:  # The squared penalty does not depend on the target's scale.
        low, high = min(low, 1e-5 * narrow), min(10 * high, 100 * wide)
    if data.selects:
        high /= 30
    return {"alpha": log(low, high), "l1_ratio": Float(0.05, 1)}


def _sgd(own: Settings, data: StepInput) -> Ranges:
    spread, is_optimal = data.spread, own["learning_rate"] == "optimal"
    step = 1 / (spread.mean_square * data.weight)
    # With the "optimal" schedule, `alpha` also sets the size of the steps.
    low, high = 1e-7 * spread.narrow, spread.mean_square if is_optimal else spread.wide
    has_alpha = is_optimal or own["penalty"] is not None
    return {
        "alpha": log(low * data.weight, high * data.weight) if has_alpha else None,
        "l1_ratio": Float(0, 1) if own["penalty"] == "elasticnet" else None,
        "eta0": None if is_optimal else log(1e-4 * step, 0.1 * step),
    }


def _linear_svc(own: Settings, data: StepInput) -> Ranges:
    return {"C": _inverse_penalty(data, 1e-4, 1e2)}


def _linear_svr(own: Settings, data: StepInput) -> Ranges:
    scale = data.target_scale
    unit = scale if own["loss"] == "epsilon_insensitive" else 1
    return {"C": _inverse_penalty(data, 1e-4, 1e2, unit), "epsilon": log(1e-3 * scale, scale)}


def _svc(own: Settings, data: StepInput, unit: float = 1) -> Ranges:
    """The centre of `gamma` is the estimator's own "scale"."""
    kernel, unit = own["kernel"], unit / data.weight
    if kernel not in ("rbf", "poly", "sigmoid"):
        low, unit = (1e-4, unit / data.spread.wide) if kernel == "linear" else (1e-2, unit)
        return {"C": log(low * unit, 100 * unit)}
    spread = data.spread
    reach = 100 if kernel == "rbf" else 10  # With other kernels, a fit can otherwise take minutes.
    scale = 1 / (data.features * spread.variance)
    # Columns with different means add to the variance, but not to the distances between rows.
    nearer = max(spread.variance / spread.wide / 2, 1) if kernel == "rbf" else 1
    return {
        "C": log(1e-2 * unit, 10 * reach * unit),
        "gamma": log(scale / reach, scale * reach * nearer),
        "degree": Int(2, 4) if kernel == "poly" else None,
        "coef0": Float(0, 1) if kernel != "rbf" else None,
    }


def _svr(own: Settings, data: StepInput) -> Ranges:
    """`tol` is in the target's unit, so on a tiny target the solver would stop at once."""
    scale = data.target_scale
    tol = AsIs([1e-3 * scale]) if own["tol"] > 0.03 * scale else None
    return _svc(own, data, scale) | {"epsilon": log(1e-3 * scale, scale), "tol": tol}


def _neighbours(own: Settings, data: StepInput) -> Ranges:
    is_minkowski = own["metric"] == "minkowski" and not own["metric_params"]
    fewest = data.rows * data.fold_share  # More neighbours than a fit has rows are an error.
    most = max(min(0.4 * fewest, 100), min(own["n_neighbors"] or 0, fewest))
    if own["metric"] == "precomputed" and (data.steps or hasattr(data.X, "nnz")):
        most = own["n_neighbors"]  # A graph of neighbours may hold no more.
    return {
        "n_neighbors": AsIs(log_int(1, most)),
        "weights": None if callable(own["weights"]) else ["uniform", "distance"],
        "p": [1, 2] if is_minkowski and data.features > 1 else None,
    }


def _tree(own: Settings, data: StepInput) -> Ranges:
    return {
        "max_depth": log_int(2, 30),
        "min_samples_leaf": leaf_size(data),
        "min_samples_split": leaf_size(data, 2),
        "max_features": feature_share(data, 0.2),
    }


def _forest(own: Settings, data: StepInput) -> Ranges:
    """More trees are never worse, so their number is left to the user.

    `max_samples` is a share of the weights' sum, so small weights would leave a tree no rows.
    """
    is_weighted = not 0.8 < data.weight < 1.25 or isinstance(own["class_weight"], dict | list)
    return {
        "max_features": feature_share(data, 0.05),
        "min_samples_leaf": log_int(1, min(data.rows / 20, 50)),
        "max_samples": Float(0.3, 1) if own["bootstrap"] and not is_weighted else None,
    }


def _gradient_boosting(own: Settings, data: StepInput) -> Ranges:
    return {
        "n_estimators": log_int(10, 500),
        "learning_rate": log(0.01, 0.5),
        "max_depth": Int(1, 8),
        "min_samples_leaf": leaf_size(data),
        "subsample": Float(0.5, 1),
        "max_features": feature_share(data, 0.2),
    }


def _histogram_boosting(own: Settings, data: StepInput) -> Ranges:
    return {
        "max_iter": rounds(data),
        "learning_rate": log(0.01, 0.5),
        "max_leaf_nodes": leaves(data, own["max_depth"]),
        "min_samples_leaf": leaf_size(data, 2),
        "max_features": feature_share(data, 0.3),
        "l2_regularization": leaf_penalty(data),
    }


def _adaboost(own: Settings, data: StepInput) -> Ranges:
    return {"n_estimators": log_int(10, 500), "learning_rate": log(0.01, 2)}


def _mlp(own: Settings, data: StepInput) -> Ranges:
    solver = own["solver"]
    has_batches = solver != "lbfgs" and data.rows >= 100
    return {
        "hidden_layer_sizes": [(32,), (100,), (256,), (64, 64), (128, 128)],
        "activation": ["relu", "tanh"],
        "alpha": log(1e-6, 10),
        # With a higher rate, plain gradient descent diverges.
        "learning_rate_init": {"adam": log(1e-4, 0.1), "sgd": log(1e-4, 0.01)}.get(solver),
        "batch_size": log_int(16, min(data.rows / 4, 512)) if has_batches else None,
    }


def _vectorizer(own: Settings, data: StepInput) -> Ranges:
    """Lists, so that candidates with the same settings can share the step's output."""
    if own["vocabulary"] is not None:
        return {}
    low, high = own["ngram_range"]
    is_large = data.rows >= 1000 and own["max_df"] == 1.0
    return {
        "ngram_range": None if callable(own["analyzer"]) else [(low, high), (low, high + 1)],
        "min_df": [1, 2, 5] if is_large else None,
        "sublinear_tf" if "sublinear_tf" in own else "binary": [False, True],
    }


def _naive_bayes(own: Settings, data: StepInput) -> Ranges:
    if own["var_smoothing"] is not None:
        return {"var_smoothing": log(1e-12, 1)}
    return {"alpha": log(1e-3 * data.weight, 10 * data.weight)}


class ScikitLearn(BoostingLibrary):
    boosters = "HistGradientBoostingClassifier", "HistGradientBoostingRegressor"
    spaces: ClassVar = {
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
        **dict.fromkeys(boosters, _histogram_boosting),
        **dict.fromkeys(["AdaBoostClassifier", "AdaBoostRegressor"], _adaboost),
        **dict.fromkeys(["MLPClassifier", "MLPRegressor"], _mlp),
        **dict.fromkeys(["CountVectorizer", "TfidfVectorizer"], _vectorizer),
        **dict.fromkeys(
            ["MultinomialNB", "ComplementNB", "BernoulliNB", "GaussianNB"], _naive_bayes
        ),
    }
    rounds = "max_iter"
    stopping = "early_stopping", "n_iter_no_change", "validation_fraction", "tol", "scoring"
    barred_params = ("X_val",)

    def as_number(self, name: str, value: Any, data: StepInput) -> Any:
        if name == "gamma" and isinstance(value, str):
            return 1 / data.features / (data.spread.variance if value == "scale" else 1)
        if name == "max_features" and isinstance(value, str | Integral):
            counts = {"sqrt": math.isqrt(data.features), "log2": math.log2(data.features)}
            return min(max(int(counts.get(str(value), value)), 1) / data.features, 1.0)
        if name == "max_samples" and isinstance(value, Integral):
            return min(int(value) / data.rows, 1.0)
        if name in ("min_samples_leaf", "min_samples_split") and not isinstance(value, Integral):
            return max(math.ceil(value * data.rows), 2) if is_number(value) else value
        return min(200, data.rows) if (name, value) == ("batch_size", "auto") else value

    def loss(self, model: Any) -> Loss | None:
        own = model.get_params()
        name = str(own.get("loss", own.get("criterion", "quantile" if "quantile" in own else "")))
        if name == "quantile":
            return "d2_pinball_score", own.get("quantile", own.get("alpha")) or 0.5
        return {"absolute_error": ABSOLUTE, "poisson": POISSON, "gamma": GAMMA}.get(name)

    def stops_early(self, own: Settings) -> bool:
        return own["early_stopping"] not in (False, "auto")

    def needs_eval_set(self, own: Settings) -> bool:
        return False  # It sets some of the training rows aside.

    def pins(self, own: Settings, most_rounds: int) -> dict[str, Any]:
        return {"early_stopping": False} if own["early_stopping"] else {}

    def fit(self, model: Any, rounds_left: RoundsLeft, /, *rows: Any, **params: Any) -> Any:
        """There is no hook between rounds, so under a time limit it grows by warm starts."""
        most, warm_start, done = model.max_iter, model.warm_start, 0
        while done < most and (more := rounds_left(done)) > 0:
            model.set_params(max_iter=math.ceil(min(done + more, most)), warm_start=done > 0)
            type(model).fit(model, *rows, **params)
            done = model.n_iter_ if model.n_iter_ == model.max_iter else most  # It stopped early.
        return model.set_params(max_iter=most, warm_start=warm_start)

    def cut(self, fitted: Any, rounds: int) -> Any:
        return with_first_rounds(fitted, rounds)


LIBRARY = ScikitLearn()
