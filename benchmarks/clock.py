"""Tune a booster against the clock, beside FLAML, and score the model on held-out rows.

    python benchmarks/clock.py [--library lightgbm] [--seconds 10] [--seeds N] [--data NAME ...]

Each method has its own default space and one core. With `--all-cores`, the runs take turns and
each has the whole machine: ours as worker processes, and FLAML as the model's threads. Keep the
machine otherwise idle.
"""

import argparse
import time
import warnings
from functools import partial
from importlib import import_module

import numpy as np
import psutil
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


def untuned(model, x, y, seconds, seed, n_jobs):
    return model.fit(x, y)


def with_asoc(model, x, y, seconds, seed, **options):
    scoring = "neg_log_loss" if is_classifier(model) else "neg_mean_squared_error"
    search = ASOCSearchCV(model, n_iter=None, max_time=seconds, race=True, random_state=seed)
    return search.set_params(scoring=scoring, **options).fit(x, y)


def with_flaml(model, x, y, seconds, seed, n_jobs):
    from flaml import AutoML

    task, metric = (
        ("classification", "log_loss") if is_classifier(model) else ("regression", "mse")
    )
    names = [
        name for start, _, name in BOOSTERS.values() if type(model).__name__.startswith(start)
    ]
    automl = AutoML(task=task, metric=metric, estimator_list=names, verbose=0)
    automl.fit(x, y, time_budget=seconds, n_jobs=n_jobs, seed=seed)
    return automl


METHODS = {
    "No tuning": untuned,
    "`ensemble=True`": partial(with_asoc, ensemble=True),
    "`ASOCSearchCV`": with_asoc,
    "`early_stopping=False`": partial(with_asoc, early_stopping=False),
    "FLAML": with_flaml,
}


def run(method, library, name, seed, seconds, cores):
    """The held-out loss, the share of the time limit taken, and how busy the machine was."""
    x, y = public_frame(name) if name in FRAMES else public_data(name)
    x, x_test, y, y_test = train_test_split(x, y, test_size=0.5, random_state=seed)
    start, settings, _ = BOOSTERS[library]
    kind = "Classifier" if len(np.unique(y)) <= 4 else "Regressor"
    model = getattr(import_module(library), start + kind)(**settings)
    with warnings.catch_warnings(action="ignore"):
        psutil.cpu_percent()  # The next call reports on the time since this one.
        began = time.monotonic()
        fitted = METHODS[method](model, x, y, seconds, seed, n_jobs=cores)
        shares = (time.monotonic() - began) / seconds, psutil.cpu_percent() / 100
        if is_classifier(model):
            return log_loss(y_test, fitted.predict_proba(x_test)), *shares
        return mean_squared_error(y_test, fitted.predict(x_test)), *shares


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--library", choices=BOOSTERS, default="lightgbm")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--data", nargs="+", choices=[*NUMERIC, *FRAMES], default=NUMERIC)
    parser.add_argument("--all-cores", action="store_true")
    add_seeds(parser, 4)
    arguments = parser.parse_args()
    cores = psutil.cpu_count() if arguments.all_cores else 1
    jobs = [
        (method, arguments.library, name, seed, arguments.seconds, cores)
        for name in arguments.data
        for seed in seeds_of(arguments)
        for method in METHODS
    ]
    results = [run(*job) for job in jobs] if arguments.all_cores else spread(run, jobs)
    losses, shares, loads = np.reshape(results, (len(arguments.data), -1, len(METHODS), 3)).T
    rows = []
    for method, logs, own, load in zip(
        METHODS, np.log(losses / losses[0]), shares, loads, strict=True
    ):
        error = np.sqrt(logs.var(axis=0, ddof=1).mean() / logs.size)
        figures = (
            f"{np.exp(logs.mean()):.3f} ± {error:.3f}",
            f"{own.mean():.2f}",
            f"{own.max():.2f}",
            f"{load.mean():.0%}" if arguments.all_cores else "",
        )
        rows.append([method, *figures, *(f"{x:.3f}" for x in np.exp(logs.mean(axis=0)))])
    print(table(["", "Held-out loss", "Mean time", "Longest time", "Busy", *arguments.data], rows))


if __name__ == "__main__":
    main()
