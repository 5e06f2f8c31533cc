"""Tune a booster against the clock, beside FLAML, and score the model on held-out rows.

    python benchmarks/clock.py [--library lightgbm] [--seconds 10] [--seeds N] [--data NAME ...]

Each method has its own default space and one thread. Keep the machine otherwise idle.
"""

import argparse
import time
import warnings
from functools import partial
from importlib import import_module

import numpy as np
from harness import add_seeds, seeds_of, spread, table
from sklearn.base import is_classifier
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.model_selection import train_test_split
from tasks import FRAMES, public_data, public_frame

from asoc_plugins.sklearn import ASOCSearchCV

NUMERIC = "compactiv", "winequality_white", "satimage", "ada"
BOOSTERS = {  # By module: the start of the classes' names, their settings, and FLAML's name.
    "lightgbm": ("LGBM", {"n_jobs": 1, "verbose": -1}, "lgbm"),
    "xgboost": ("XGB", {"n_jobs": 1, "enable_categorical": True}, "xgboost"),
    "catboost": (
        "CatBoost",
        {"thread_count": 1, "verbose": 0, "allow_writing_files": False},
        "catboost",
    ),
    "sklearn.ensemble": ("HistGradientBoosting", {"random_state": 0}, "histgb"),
}


def untuned(model, x, y, seconds, seed):
    return model.fit(x, y)


def with_asoc(model, x, y, seconds, seed, **options):
    scoring = "neg_log_loss" if is_classifier(model) else "neg_mean_squared_error"
    search = ASOCSearchCV(model, n_iter=None, max_time=seconds, race=True, random_state=seed)
    return search.set_params(scoring=scoring, **options).fit(x, y)


def with_flaml(model, x, y, seconds, seed):
    from flaml import AutoML

    task, metric = (
        ("classification", "log_loss") if is_classifier(model) else ("regression", "mse")
    )
    names = [
        name for start, _, name in BOOSTERS.values() if type(model).__name__.startswith(start)
    ]
    automl = AutoML(task=task, metric=metric, estimator_list=names, verbose=0)
    automl.fit(x, y, time_budget=seconds, n_jobs=1, seed=seed)
    return automl


METHODS = {
    "No tuning": untuned,
    "`ensemble=True`": partial(with_asoc, ensemble=True),
    "`ASOCSearchCV`": with_asoc,
    "`early_stopping=False`": partial(with_asoc, early_stopping=False),
    "FLAML": with_flaml,
}


def run(method, library, name, seed, seconds):
    """The loss on the held-out half, and the time with the refit as a share of the limit."""
    x, y = public_frame(name) if name in FRAMES else public_data(name)
    x, x_test, y, y_test = train_test_split(x, y, test_size=0.5, random_state=seed)
    start, settings, _ = BOOSTERS[library]
    kind = "Classifier" if len(np.unique(y)) <= 4 else "Regressor"
    model = getattr(import_module(library), start + kind)(**settings)
    with warnings.catch_warnings(action="ignore"):
        began = time.monotonic()
        fitted = METHODS[method](model, x, y, seconds, seed)
        share = (time.monotonic() - began) / seconds
        if is_classifier(model):
            return log_loss(y_test, fitted.predict_proba(x_test)), share
        return mean_squared_error(y_test, fitted.predict(x_test)), share


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--library", choices=BOOSTERS, default="lightgbm")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--data", nargs="+", choices=[*NUMERIC, *FRAMES], default=NUMERIC)
    add_seeds(parser, 4)
    arguments = parser.parse_args()
    jobs = [
        (method, arguments.library, name, seed, arguments.seconds)
        for name in arguments.data
        for seed in seeds_of(arguments)
        for method in METHODS
    ]
    losses, shares = np.reshape(spread(run, jobs), (len(arguments.data), -1, len(METHODS), 2)).T
    rows = []
    for method, logs, own in zip(METHODS, np.log(losses / losses[0]), shares, strict=True):
        error = np.sqrt(logs.var(axis=0, ddof=1).mean() / logs.size)
        figures = (
            f"{np.exp(logs.mean()):.3f} ± {error:.3f}",
            f"{own.mean():.2f}",
            f"{own.max():.2f}",
        )
        rows.append([method, *figures, *(f"{x:.3f}" for x in np.exp(logs.mean(axis=0)))])
    print(table(["", "Held-out loss", "Mean time", "Longest time", *arguments.data], rows))


if __name__ == "__main__":
    main()
