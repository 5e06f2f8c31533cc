"""Tune LightGBM against the clock, beside FLAML, and score the model on held-out rows.

    python benchmarks/clock.py [--seconds 10] [--seeds N]

Each method has its own default space and one thread. Keep the machine otherwise idle.
"""

import argparse
import time
import warnings

import numpy as np
from harness import add_seeds, seeds_of, spread, table
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.metrics import log_loss, mean_squared_error
from tasks import public_data

from asoc_plugins.sklearn import ASOCSearchCV

DATA = "compactiv", "winequality_white", "satimage", "ada"


def untuned(model, x, y, seconds, seed):
    return model.fit(x, y)


def with_asoc(model, x, y, seconds, seed):
    scoring = "neg_log_loss" if isinstance(model, LGBMClassifier) else "neg_mean_squared_error"
    search = ASOCSearchCV(model, n_iter=None, max_time=seconds, race=True, random_state=seed)
    return search.set_params(scoring=scoring).fit(x, y)


def with_flaml(model, x, y, seconds, seed):
    from flaml import AutoML

    is_classifier = isinstance(model, LGBMClassifier)
    problem = ("classification", "log_loss") if is_classifier else ("regression", "mse")
    automl = AutoML(task=problem[0], metric=problem[1], estimator_list=["lgbm"], verbose=0)
    automl.fit(x, y, time_budget=seconds, n_jobs=1, seed=seed)
    return automl


METHODS = {"No tuning": untuned, "`ASOCSearchCV`": with_asoc, "FLAML": with_flaml}


def run(method, name, seed, seconds):
    """The loss on the held-out half, and the time with the refit as a share of the limit."""
    x, y = public_data(name)
    train, test = np.array_split(np.random.default_rng(seed).permutation(len(y)), 2)
    is_binary = len(np.unique(y)) == 2
    model = (LGBMClassifier if is_binary else LGBMRegressor)(n_jobs=1, verbose=-1)
    with warnings.catch_warnings(action="ignore"):
        start = time.monotonic()
        fitted = METHODS[method](model, x[train], y[train], seconds, seed)
        share = (time.monotonic() - start) / seconds
        if is_binary:
            return log_loss(y[test], fitted.predict_proba(x[test])), share
        return mean_squared_error(y[test], fitted.predict(x[test])), share


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=10)
    add_seeds(parser, 4)
    arguments = parser.parse_args()
    jobs = [
        (m, name, s, arguments.seconds)
        for name in DATA
        for s in seeds_of(arguments)
        for m in METHODS
    ]
    losses, shares = np.reshape(spread(run, jobs), (len(DATA), -1, len(METHODS), 2)).T
    rows = []
    for method, logs, own in list(zip(METHODS, np.log(losses / losses[0]), shares, strict=True))[
        1:
    ]:
        error = np.sqrt(logs.var(axis=0, ddof=1).mean() / logs.size)
        rows.append(
            [
                method,
                f"{np.exp(logs.mean()):.3f} ± {error:.3f}",
                f"{own.mean():.2f}",
                f"{own.max():.2f}",
            ]
        )
    print(table(["", "Held-out loss", "Mean time", "Longest time"], rows))


if __name__ == "__main__":
    main()
