"""Every default space, bare and in common pipelines, on data that is awkward in one way each.

    python benchmarks/default_spaces.py [--models SVC SVR] [--cases tiny text] [--candidates 25]

It checks that no candidate fails and that the first is the untuned model. The best score is
compared with that of as many candidates from `careful_ranges`, which know all of the data.
"""

import argparse
import warnings
from collections import defaultdict
from importlib import import_module

import numpy as np
import pandas as pd
from harness import FIRST_SEED
from joblib import Parallel, delayed
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.datasets import make_classification, make_friedman1
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.impute import SimpleImputer
from sklearn.metrics import get_scorer, pairwise_distances
from sklearn.model_selection import cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import all_estimators
from sklearn.utils.validation import has_fit_parameter

from asoc_plugins import Float, Int
from asoc_plugins.sklearn import ASOCSearchCV
from asoc_plugins.sklearn.models.library import known_libraries

MODELS = {  # Those that take any numbers and a plain target.
    name: key
    for key, library in known_libraries().items()
    for name in library.spaces
    if not name.endswith(("Ranker", "Vectorizer", "NB"))
}
# Forests are kept small and iterations few, for time's sake. None of these is searched.
SETTINGS = {
    "lightgbm": {"verbose": -1, "n_jobs": 1},
    "xgboost": {"n_jobs": 1},
    "catboost": {
        "verbose": 0,
        "thread_count": 1,
        "allow_writing_files": False,
        "border_count": 16,
    },
    "Forest": {"n_estimators": 10},
    "ExtraTrees": {"n_estimators": 10},
    "XGBRF": {"n_estimators": 10},
    "MLP": {"max_iter": 50},
    "SV": {"max_iter": 20_000},
}
CASES = (
    *("plain", "unscaled", "tiny", "wide", "weighted", "imbalanced", "target 1e-6", "target 1e6"),
    *("imputer", "scaler", "columns", "text", "resampler", "transformed target"),
    *("calibrated", "one against rest"),
)
BEHIND = 0.05  # A score that is further behind is listed.


def build(name):
    library = MODELS[name]
    kind = (
        dict(all_estimators())[name]
        if library == "sklearn"
        else getattr(import_module(library), name)
    )
    settings = {
        k: v for key, each in SETTINGS.items() if key in library + name for k, v in each.items()
    }
    model = kind(**settings)
    return model.set_params(random_state=0) if "random_state" in model.get_params() else model


def problem(model, case, seed):
    """The estimator, the model's prefix in it, X, y and the weights, if the case applies."""
    classifies, rng = is_classifier(model), np.random.default_rng(seed)
    rows, columns = {"tiny": (30, 5), "wide": (60, 300)}.get(case, (200, 8))
    if classifies:
        shares = {"imbalanced": [0.9], "resampler": [0.9], "one against rest": [1 / 3] * 3}.get(
            case, [0.5]
        )
        x, y = make_classification(
            rows,
            columns,
            n_informative=4,
            n_redundant=0,
            n_classes=max(len(shares), 2),
            weights=shares,
            random_state=seed,
        )
    else:
        x, y = make_friedman1(rows, columns, noise=1, random_state=seed)
        x, y = (x - x.mean(axis=0)) / x.std(axis=0), (y - y.mean()) / y.std()
    only = {
        True: ("imbalanced", "resampler", "calibrated", "one against rest"),
        False: ("target 1e-6", "target 1e6", "transformed target"),
    }
    if case in only[not classifies] or (
        case == "weighted" and not has_fit_parameter(model, "sample_weight")
    ):
        return None
    if case in ("unscaled", "imputer", "scaler", "columns"):
        x = 300 * x * rng.uniform(0.3, 3, columns) + 1000
    weights = rng.uniform(0.5, 1.5, rows) / rows if case == "weighted" else None
    y = (
        y
        if classifies
        else y * {"target 1e-6": 1e-6, "target 1e6": 1e6, "transformed target": 1e6}.get(case, 1)
    )
    if case == "calibrated":
        return CalibratedClassifierCV(model, cv=2), "estimator__", x, y, None
    if case == "one against rest":
        return OneVsRestClassifier(model), "estimator__", x, y, None
    if case == "transformed target":
        return (
            TransformedTargetRegressor(model, transformer=StandardScaler()),
            "regressor__",
            x,
            y,
            None,
        )
    kind, step = Pipeline, None
    if case == "imputer":
        x[::9, 2], step = np.nan, SimpleImputer()
    elif case == "scaler":
        step = StandardScaler()
    elif case == "columns":
        x = pd.DataFrame(x).add_prefix("x").assign(town=rng.choice(list("abcd"), rows))
        step = make_column_transformer((OneHotEncoder(), ["town"]), remainder=StandardScaler())
    elif case == "text":
        if "Hist" in type(model).__name__:  # It takes no sparse input.
            return None
        x = [
            " ".join(
                [f"f{i}v{round(v)}".replace("-", "m") for i, v in enumerate(row)]
                + [f"w{w}" for w in rng.integers(300, size=5)]
            )
            for row in x
        ]
        step = TfidfVectorizer()
    elif case == "resampler":
        from imblearn.pipeline import Pipeline as Resampling
        from imblearn.under_sampling import RandomUnderSampler

        kind, step = Resampling, RandomUnderSampler(random_state=0)
    if step is None:
        return model, "", x, y, weights
    return kind([("step", step), ("model", model)]), "model__", x, y, None


def careful_ranges(name, x, y, weight):
    """Textbook ranges for the rows `x` and the target `y` that the model gets."""

    def log(low, high):
        return Float(low, high, log=True)

    x = x.toarray() if sparse.issparse(x) else x
    rows, variance, scale = len(x), x.var(axis=0).mean(), np.std(y)
    leaf, rate = Int(1, max(rows // 8, 3), log=True), log(0.01, 0.3)
    rounds = Int(20, 300, log=True)
    if name in ("SVC", "SVR"):  # Around the median distance, as in the kernel literature.
        gamma = 1 / np.median(pairwise_distances(x, metric="sqeuclidean"))
        unit = (scale if name == "SVR" else 1) / weight
        space = {"C": log(0.03 * unit, 1e3 * unit), "gamma": log(gamma / 100, gamma * 30)}
        return space | (
            {"epsilon": log(scale / 100, scale / 2), "tol": [scale / 1e3]} if name == "SVR" else {}
        )
    if name in ("Lasso", "ElasticNet"):  # As glmnet's path.
        most = np.abs((x - x.mean(axis=0)).T @ (y - y.mean())).max() / rows
        if name == "Lasso":
            return {"alpha": log(most / 1e3, most)}
        return {
            "alpha": log(min(most, variance) / 1e3, min(most, variance) * 3),
            "l1_ratio": Float(0.1, 1),
        }
    penalty = variance * weight
    families = {
        "Logistic": {"C": log(1e-3 / penalty, 1e3 / penalty)},
        "LinearSVC": {"C": log(1e-3 / penalty, 10 / penalty)},
        "LinearSVR": {
            "C": log(1e-3 * scale / penalty, 10 * scale / penalty),
            "epsilon": log(scale / 100, scale),
        },
        "Ridge": {"alpha": log(1e-3 * penalty, 1e4 * penalty)},
        "SGDC": {"alpha": log(1e-6 * penalty, penalty)},
        "SGDR": {
            "alpha": log(1e-6 * penalty, penalty),
            "eta0": log(*np.array([1e-4, 0.1]) / np.mean(x**2) / weight),
        },
        "KNei": {
            "n_neighbors": Int(1, rows // 4, log=True),
            "weights": ["uniform", "distance"],
            "p": [1, 2],
        },
        "Decision": {"max_depth": Int(1, 15), "min_samples_leaf": leaf},
        "Forest": {"max_features": Float(0.05, 1), "min_samples_leaf": leaf},
        "ExtraTrees": {"max_features": Float(0.05, 1), "min_samples_leaf": leaf},
        "Hist": {
            "max_iter": rounds,
            "learning_rate": rate,
            "max_leaf_nodes": Int(3, 31),
            "min_samples_leaf": leaf,
        },
        "Gradient": {
            "n_estimators": rounds,
            "learning_rate": rate,
            "max_depth": Int(1, 6),
            "subsample": Float(0.5, 1),
        },
        "Ada": {"n_estimators": rounds, "learning_rate": log(0.03, 2)},
        "MLP": {
            "hidden_layer_sizes": [(50,), (100,), (100, 100)],
            "alpha": log(1e-5, 1),
            "learning_rate_init": log(1e-4, 0.1),
        },
        "LGBM": {
            "n_estimators": rounds,
            "learning_rate": rate,
            "num_leaves": Int(3, 31),
            "min_child_samples": leaf,
        },
        "XGBRF": {
            "max_depth": Int(2, 12),
            "colsample_bynode": Float(0.2, 1),
            "min_child_weight": log(0.1 * weight, 10 * weight),
        },
        "XGB": {
            "n_estimators": rounds,
            "learning_rate": rate,
            "max_depth": Int(2, 8),
            "min_child_weight": log(0.1 * weight, 10 * weight),
            "reg_lambda": [weight],
        },
        "Cat": {"iterations": rounds, "learning_rate": rate, "depth": Int(2, 7)},
    }
    return next(space for family, space in families.items() if family in name)


def default_search(name, case, candidates, seed=FIRST_SEED):
    """The fitted search and its problem, after the checks. None if the case does not apply."""
    if (found := problem(build(name), case, seed)) is None:
        return None
    estimator, _, x, y, weights = found
    params = {} if weights is None else {"sample_weight": weights}

    def scoring(model, x, y):
        """Balanced accuracy or R², without the weights."""
        return get_scorer("balanced_accuracy" if is_classifier(estimator) else "r2")(model, x, y)

    search = ASOCSearchCV(estimator, n_iter=candidates, cv=3, scoring=scoring, refit=False)
    table = (
        search.set_params(error_score="raise", random_state=seed).fit(x, y, **params).cv_results_
    )
    untuned = cross_val_score(estimator, x, y, cv=3, scoring=scoring, params=params).mean()
    assert np.isfinite(table["mean_test_score"]).all()
    assert np.isclose(table["mean_test_score"][0], untuned, rtol=1e-9, atol=1e-12)
    return search, found, params


def compare(name, case, candidates, seed):
    """The scores untuned, with the default space and with the careful ranges, or an error."""
    with warnings.catch_warnings(action="ignore"):
        try:
            if (done := default_search(name, case, candidates, seed)) is None:
                return None
        except Exception as error:
            return repr(error)[:200]
        search, (estimator, prefix, x, y, weights), params = done
        seen, target = x, y / np.std(y) if case == "transformed target" else y
        if prefix == "model__":
            step = clone(estimator[0])
            seen, target = (
                step.fit_resample(x, y) if case == "resampler" else (step.fit_transform(x), y)
            )
        ranges = careful_ranges(name, seen, target, 1 if weights is None else weights.mean())
        careful = clone(search).set_params(
            error_score=np.nan, param_distributions={prefix + k: v for k, v in ranges.items()}
        )
        return (
            search.cv_results_["mean_test_score"][0],
            search.best_score_,
            careful.fit(x, y, **params).best_score_,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--candidates", type=int, default=25)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    options = parser.parse_args()
    pairs = [(name, case) for name in options.models for case in options.cases]
    jobs = (delayed(compare)(*pair, options.candidates, options.first_seed) for pair in pairs)
    by_case, faults = defaultdict(list), 0
    for (name, case), found in zip(pairs, Parallel(-1, return_as="generator")(jobs), strict=True):
        if isinstance(found, str):
            faults += 1
            print(f"{name}, {case}: {found}", flush=True)
        elif found is not None:
            by_case[case].append(np.maximum(found, -1))  # R² has no lower bound.
            if found[1] < found[2] - BEHIND and found[2] > 0:
                print(f"{name}, {case}: {found[1]:.3f} against {found[2]:.3f}", flush=True)
    by_case["all"] = [each for found in by_case.values() for each in found]
    print(f"{'':20}searches  untuned  default  careful  behind  ahead")
    for case, found in by_case.items():
        untuned, default, careful = np.transpose(found)
        means = "".join(f"{each.mean():9.3f}" for each in (untuned, default, careful))
        behind, ahead = (default < careful - BEHIND).sum(), (default > careful + BEHIND).sum()
        print(f"{case:20}{len(found):8}{means}{behind:8}{ahead:7}")
    print(f"{faults} searches had a fault.")
    return faults


if __name__ == "__main__":
    raise SystemExit(main() > 0)
