"""Tune real scikit-learn models with `ASOCSearchCV`, `RandomizedSearchCV` and Optuna's TPE.

    python benchmarks/sklearn_models.py [--seeds 10]

Each seed splits the data anew. All three searches get 50 candidates and the same three folds.
Exits 1 unless ASOC has the best mean rank on cross-validated score.
"""

import argparse
import itertools
import sys
import warnings

import numpy as np
import optuna
from joblib import Parallel, delayed
from scipy.stats import loguniform, randint, rankdata, uniform
from sklearn import datasets
from sklearn.base import clone, is_classifier
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import (
    RandomizedSearchCV,
    check_cv,
    cross_val_score,
    train_test_split,
)
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler, scale
from sklearn.svm import SVC, SVR
from threadpoolctl import threadpool_limits

from asoc_plugins.sklearn import ASOCSearchCV

CANDIDATES, FOLDS = 50, 3
METHODS = ["ASOC", "Random", "TPE"]
DATA = {"cancer": datasets.load_breast_cancer, "diabetes": datasets.load_diabetes}


def spaces(classify):
    """Each model's list of dicts, for the step "model" of a pipeline."""

    def branch(classifier, regressor, **space):
        model = classifier if classify else regressor
        return {"model": [model], **{f"model__{name}": spec for name, spec in space.items()}}

    svm = branch(SVC(), SVR(), C=loguniform(1e-2, 1e3), gamma=loguniform(1e-5, 10))
    boosting = {"max_iter": 25, "max_bins": 32, "random_state": 0}
    net = {"max_iter": 30, "random_state": 0}
    linear = {"C" if classify else "alpha": loguniform(1e-4, 1e4)}
    return {
        "SVM": [svm],
        "boosting": [
            branch(
                HistGradientBoostingClassifier(**boosting),
                HistGradientBoostingRegressor(**boosting),
                learning_rate=loguniform(1e-2, 1),
                max_leaf_nodes=randint(2, 17),
                min_samples_leaf=randint(2, 80),
                l2_regularization=loguniform(1e-3, 1e2),
                max_features=uniform(0.1, 0.9),
            )
        ],
        "MLP": [
            branch(
                MLPClassifier(**net),
                MLPRegressor(**net),
                hidden_layer_sizes=[(8,), (32,), (64,), (32, 16)],
                activation=["relu", "tanh", "logistic"],
                alpha=loguniform(1e-5, 1e2),
                learning_rate_init=loguniform(1e-4, 1),
                batch_size=randint(48, 200),
            )
        ],
        "choice of model": [
            svm,
            branch(LogisticRegression(), Ridge(), **linear),
            branch(
                KNeighborsClassifier(),
                KNeighborsRegressor(),
                n_neighbors=randint(1, 60),
                weights=["uniform", "distance"],
            ),
        ],
    }


def suggest(trial, space):
    """The same space, as an Optuna user would write it."""
    branch = trial.suggest_categorical("branch", range(len(space)))
    settings = {}
    for name, spec in space[branch].items():
        label = f"{branch}/{name}"
        if isinstance(spec, list):
            settings[name] = spec[trial.suggest_categorical(label, range(len(spec)))]
        elif spec.dist.name == "randint":
            settings[name] = trial.suggest_int(label, *map(int, spec.support()))
        else:
            is_log = spec.dist.name == "loguniform"
            settings[name] = trial.suggest_float(label, *spec.support(), log=is_log)
    return clone(settings, safe=False)


def tune(method, pipeline, space, x, y, seed):
    """The best cross-validated score, and that candidate refitted."""
    cv = check_cv(FOLDS, y, classifier=is_classifier(pipeline))
    if method != "TPE":
        kind = ASOCSearchCV if method == "ASOC" else RandomizedSearchCV
        search = kind(pipeline, space, n_iter=CANDIDATES, cv=cv, random_state=seed).fit(x, y)
        return search.best_score_, search.best_estimator_

    def build(trial):
        return clone(pipeline).set_params(**suggest(trial, space))

    study = optuna.create_study(
        direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed)
    )
    study.optimize(lambda t: cross_val_score(build(t), x, y, cv=cv).mean(), CANDIDATES)
    return study.best_value, build(study.best_trial).fit(x, y)


def compare(model, data, seed):
    """Cross-validated and held-out score of each method: accuracy, or R² for a regression."""
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    x, y = DATA[data](return_X_y=True)
    classify = data != "diabetes"
    x, x_test, y, y_test = train_test_split(x, y if classify else scale(y), random_state=seed)
    space = spaces(classify)[model]
    pipeline = Pipeline([("scale", StandardScaler()), ("model", space[0]["model"][0])])
    with threadpool_limits(1):
        tuned = [tune(method, pipeline, space, x, y, seed) for method in METHODS]
        return [(score, best.score(x_test, y_test)) for score, best in tuned]


def print_row(label, values, digits):
    cells = [f"{value:.{digits}f}" for value in values.T.ravel()]
    print("|", " | ".join([label, *cells]), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(parser.parse_args().seeds)
    tasks = list(itertools.product(spaces(True), DATA))
    jobs = (delayed(compare)(*task, seed) for task in tasks for seed in seeds)
    scores = np.reshape(Parallel(n_jobs=-1)(jobs), (len(tasks), len(seeds), len(METHODS), 2))
    ranks = rankdata(-scores.round(12), axis=2).reshape(-1, len(METHODS), 2)

    columns = [f"{kind}, {method}" for kind in ("CV", "Held-out") for method in METHODS]
    print("|", " | ".join(["Task", *columns]), "|\n" + "|---" * (1 + len(columns)) + "|")
    for task, means in zip(tasks, scores.mean(axis=1), strict=True):
        print_row(", ".join(task), means, 4)
    print_row("Mean rank", ranks.mean(axis=0), 2)
    print_row("Its standard error", ranks.std(axis=0) / np.sqrt(len(ranks)), 2)
    ours, *others = ranks[..., 0].mean(axis=0)
    return ours >= min(others)


if __name__ == "__main__":
    sys.exit(int(main()))
