"""Tune models against the clock, beside FLAML, and score the model on held-out rows.

    python benchmarks/clock.py [--library lightgbm] [--seconds 10 | --fits 4] [--seeds N]
                               [--data NAME ...] [--methods NAME ...]

Each method has its own default space and one core. With `--all-cores`, the runs take turns and
each has the whole machine: ours as worker processes, and FLAML as the model's threads. Keep the
machine otherwise idle. `--fits` sets the limit to so many times the untuned model's fit.
"""

import argparse
import time
import warnings
from functools import partial
from importlib import import_module

import numpy as np
import psutil
from harness import add_seeds, seeds_of, spread, table
from sklearn import ensemble
from sklearn.base import clone, is_classifier
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, QuantileTransformer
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


def with_asoc(model, x, y, seconds, seed, *, several=False, **options):
    scoring = "neg_log_loss" if is_classifier(model) else "neg_mean_squared_error"
    models = [model, *other_models(x, is_classifier(model))] if several else model
    search = ASOCSearchCV(models, max_time=seconds, scoring=scoring, random_state=seed, **options)
    return search.fit(x, y)


def other_models(x, classifies):
    """CatBoost, a linear model and extra trees."""
    kind, texts = "Classifier" if classifies else "Regressor", list(x.select_dtypes("category"))
    settings = BOOSTERS["catboost"][1] | {"iterations": 400, "depth": 5, "max_ctr_complexity": 1}
    catboost = getattr(import_module("catboost"), f"CatBoost{kind}")(
        cat_features=texts, **settings
    )
    flags = OneHotEncoder(handle_unknown="ignore", max_categories=20, sparse_output=False)
    numbers = make_pipeline(SimpleImputer(), QuantileTransformer(n_quantiles=100))
    columns = make_column_transformer((flags, texts), remainder=numbers)
    return [
        make_pipeline(
            FunctionTransformer(lambda t: t.astype(dict.fromkeys(texts, str))), catboost
        ),
        make_pipeline(columns, LogisticRegression() if classifies else Ridge()),
        make_pipeline(columns, getattr(ensemble, f"ExtraTrees{kind}")(50, min_samples_leaf=3)),
    ]


def with_flaml(model, x, y, seconds, seed, n_jobs, several=False):
    from flaml import AutoML

    task, metric = (
        ("classification", "log_loss") if is_classifier(model) else ("regression", "mse")
    )
    names = [
        name for start, _, name in BOOSTERS.values() if type(model).__name__.startswith(start)
    ]
    automl = AutoML(
        task=task, metric=metric, estimator_list="auto" if several else names, verbose=0
    )
    automl.fit(x, y, time_budget=seconds, n_jobs=n_jobs, seed=seed)
    return automl


METHODS = {
    "untuned": untuned,
    "single": with_asoc,
    "ensemble": partial(with_asoc, ensemble=True),
    "several": partial(with_asoc, ensemble=True, several=True),
    "flaml": with_flaml,
    "flaml-all": partial(with_flaml, several=True),
}


def run(method, library, name, seed, seconds, fits, cores):
    """The held-out loss, the share of the time limit taken, and how busy the machine was."""
    x, y = public_frame(name) if name in FRAMES else public_data(name)
    x, x_test, y, y_test = train_test_split(x, y, test_size=0.5, random_state=seed)
    start, settings, _ = BOOSTERS[library]
    kind = "Classifier" if len(np.unique(y)) <= 4 else "Regressor"
    model = getattr(import_module(library), start + kind)(**settings)
    with warnings.catch_warnings(action="ignore"):
        if fits:
            began = time.monotonic()
            clone(model).fit(x, y)
            seconds = fits * (time.monotonic() - began)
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
    parser.add_argument("--fits", type=float)
    parser.add_argument(
        "--methods", nargs="+", choices=METHODS, default=["single", "ensemble", "flaml"]
    )
    parser.add_argument("--data", nargs="+", choices=[*NUMERIC, *FRAMES], default=NUMERIC)
    parser.add_argument("--all-cores", action="store_true")
    add_seeds(parser, 4)
    arguments = parser.parse_args()
    methods = ["untuned", *arguments.methods]
    cores = psutil.cpu_count() if arguments.all_cores else 1
    jobs = [
        (method, arguments.library, name, seed, arguments.seconds, arguments.fits, cores)
        for name in arguments.data
        for seed in seeds_of(arguments)
        for method in methods
    ]
    results = [run(*job) for job in jobs] if arguments.all_cores else spread(run, jobs)
    losses, shares, loads = np.reshape(results, (len(arguments.data), -1, len(methods), 3)).T
    rows = []
    for method, logs, own, load in zip(
        methods, np.log(losses / losses[0]), shares, loads, strict=True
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
