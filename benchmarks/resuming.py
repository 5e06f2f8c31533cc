"""How often a resume is refused when nothing has changed, and allowed after an edit.

    python benchmarks/resuming.py [--seeds N] [--first-seed N]

An edit counts if it changes the stored best's score.
"""

import argparse
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from harness import add_seeds, seeds_of, spread, table
from sklearn import datasets
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesClassifier, RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge, SGDClassifier
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, scale
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from asoc_plugins import minimize
from asoc_plugins.sklearn import ASOCSearchCV

NOISES = {
    "normal noise": lambda rng: rng.normal(0, 0.1),
    "heavy-tailed noise": lambda rng: rng.standard_t(3) / 10,
    "errors among 50 rows": lambda rng: rng.binomial(50, 0.05) / 50,
    "a rare lucky run": lambda rng: -(rng.random() < 0.1),
}
UNSEEDED = {
    "a tree, by accuracy": (DecisionTreeClassifier(), datasets.load_iris),
    "extra trees, by accuracy": (ExtraTreesClassifier(5), datasets.load_wine),
    "SGD, by accuracy": (SGDClassifier(), datasets.load_breast_cancer),
    "a tree, by R²": (DecisionTreeRegressor(), datasets.load_diabetes),
    "a forest, by R²": (RandomForestRegressor(3), datasets.load_diabetes),
}
SEEDED = {
    "a tree, by accuracy": (DecisionTreeClassifier(random_state=0), datasets.load_wine),
    "logistic regression, by accuracy": (LogisticRegression(), datasets.load_iris),
    "ridge regression, by R²": (Ridge(), datasets.load_diabetes),
}
EDIT = {"size": 0.0}


def is_refused(call):
    try:
        call()
    except ValueError as error:
        if "continues a search" not in str(error):
            raise
        return True
    return False


def noisy(name, seed):
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        options = {"seed": seed, "strategy": "fast", "checkpoint": Path(folder) / "run"}
        run = partial(
            minimize, lambda x: (x[0] > 0.9) + NOISES[name](rng), [(0, 1)], 50, **options
        )
        return run() and is_refused(run)


def searched(model, load, seed):
    x, y = load(return_X_y=True)
    search = ASOCSearchCV(model, n_iter=10, warm_start=True, refit=False, random_state=seed)
    return search.fit(scale(x), y), (scale(x), y)


def unseeded(name, seed):
    search, data = searched(*UNSEEDED[name], seed)
    return is_refused(lambda: search.fit(*data))


def edited(name, seed):
    """A step reads a variable, whose edit blurs the rows. None if that changes no score."""
    (model, load), EDIT["size"] = SEEDED[name], 0.0
    step = FunctionTransformer(lambda x: x + EDIT["size"] * np.sin(99 * x))
    search, data = searched(make_pipeline(step, model), load, seed)
    EDIT["size"] = 10 ** np.random.default_rng(seed).uniform(-2.5, 0)
    score = cross_val_score(
        clone(search.estimator).set_params(**search.best_params_), *data
    ).mean()
    is_changed = not np.isclose(score, search.best_score_, rtol=1e-6, atol=0)
    return is_refused(lambda: search.fit(*data)) if is_changed else None


def quietly(function, *arguments):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments)


def main():
    add_seeds(parser := argparse.ArgumentParser(description=__doc__.splitlines()[0]), 100)
    seeds, rows = seeds_of(parser.parse_args()), []
    for function, names in (noisy, NOISES), (unseeded, UNSEEDED), (edited, SEEDED):
        for name in names:
            found = spread(quietly, [(function, name, seed) for seed in seeds])
            found = [each for each in found if each is not None]
            rows.append([f"{function.__name__}: {name}", f"{sum(found)} of {len(found)}"])
    print(table(["Resumes", "Refused"], rows))


if __name__ == "__main__":
    main()
