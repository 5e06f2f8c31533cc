"""Tune real models with scikit-learn's searches, and score them on thousands of held-out rows.

    python benchmarks/sklearn_models.py [--seeds N]

Prints held-out loss against fits and CPU time, and draws both.
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import optuna
from harness import add_seeds, seeds_of, spread, table
from lightgbm import LGBMClassifier, LGBMRegressor
from matplotlib.figure import Figure
from scipy.stats import loguniform, randint, uniform
from sklearn.base import clone
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.metrics import get_scorer
from sklearn.model_selection import HalvingRandomSearchCV, KFold, ParameterSampler, cross_val_score
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeRegressor
from tasks import public_data

from asoc_plugins.sklearn import ASOCSearchCV

TRAINING_ROWS, FOLDS, BUDGETS = 600, KFold(5), (10, 25, 50)
BOOSTING = {
    "learning_rate": loguniform(3e-3, 1),
    "n_estimators": randint(10, 121),
    "num_leaves": randint(2, 49),
    "min_child_samples": randint(1, 81),
    "colsample_bytree": uniform(0.2, 0.8),
    "reg_lambda": loguniform(1e-4, 100),
}
KERNELS = {"C": loguniform(1e-2, 1e3), "gamma": loguniform(1e-4, 10), "kernel": ["rbf", "sigmoid"]}
NET = {
    "learning_rate_init": loguniform(1e-4, 0.5),
    "alpha": loguniform(1e-5, 10),
    "hidden_layer_sizes": [(16,), (64,), (16, 16)],
    "activation": ["tanh", "relu"],
    "batch_size": randint(50, 301),
}
TREE = {
    "max_depth": randint(2, 25),
    "min_samples_leaf": randint(1, 51),
    "max_features": uniform(0.2, 0.8),
    "ccp_alpha": loguniform(1e-5, 0.3),
}
QUIET = {"verbose": -1, "n_jobs": 1, "max_bin": 31}
SQUARED = "neg_mean_squared_error"
TASKS = {  # By data set: the model, its space and the scoring.
    "compactiv": (LGBMRegressor(**QUIET), BOOSTING, SQUARED),
    "ada": (LGBMClassifier(**QUIET), BOOSTING, "neg_log_loss"),
    "winequality_white": (SVR(max_iter=3000), KERNELS | {"epsilon": uniform(0.01, 1)}, SQUARED),
    "satimage": (SVC(max_iter=3000), KERNELS, "accuracy"),
    "ccpp": (MLPRegressor(max_iter=20, random_state=0), NET, SQUARED),
    "puma32h": (DecisionTreeRegressor(random_state=0), TREE, SQUARED),
}

# Each method returns, for each budget: the settings that it chose, its fits and its CPU time.


def untuned(model, space, scoring, data, seed):
    return [({}, 0, 0.0)] * len(BUDGETS)


def at_budgets(candidates, scores, fits, times):
    """For a search whose first candidates do not depend on its budget."""
    return [(candidates[np.nanargmax(scores[:n])], sum(fits[:n]), times[n - 1]) for n in BUDGETS]


def one_by_one(ask, tell, model, scoring, data):
    candidates, scores, times, start = [], [], [], time.process_time()
    for _ in range(BUDGETS[-1]):
        candidates.append(ask())
        tried = clone(model).set_params(**candidates[-1])
        scores.append(cross_val_score(tried, *data, cv=FOLDS, scoring=scoring).mean())
        tell(scores[-1])
        times.append(time.process_time() - start)
    return at_budgets(candidates, scores, [FOLDS.n_splits] * len(scores), times)


def randomized(model, space, scoring, data, seed):
    """The candidates of `RandomizedSearchCV`, which has no hook to time them by."""
    drawn = iter(ParameterSampler(space, BUDGETS[-1], random_state=seed))
    return one_by_one(lambda: next(drawn), lambda _: None, model, scoring, data)


def tpe(model, space, scoring, data, seed):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(
        direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed)
    )

    def value(trial, name, spec):
        if isinstance(spec, list):
            return spec[trial.suggest_categorical(name, range(len(spec)))]
        low, high = spec.support()
        if spec.dist.name == "randint":
            return trial.suggest_int(name, int(low), int(high))
        return trial.suggest_float(name, low, high, log=spec.dist.name == "loguniform")

    def ask():
        trial = study.ask()
        return {name: value(trial, name, spec) for name, spec in space.items()}

    def tell(score):
        study.tell(len(study.get_trials(deepcopy=False)) - 1, score)

    return one_by_one(ask, tell, model, scoring, data)


def halving(model, space, scoring, data, seed):
    options = {"cv": FOLDS, "scoring": scoring, "min_resources": "exhaust", "refit": False}
    results = []
    for budget in BUDGETS:
        start = time.process_time()
        search = HalvingRandomSearchCV(
            model, space, n_candidates=budget, random_state=seed, **options
        )
        fits = FOLDS.n_splits * sum(search.fit(*data).n_candidates_)
        results.append((search.best_params_, fits, time.process_time() - start))
    return results


def asoc(model, space, scoring, data, seed, race=False):
    times, start = [], time.process_time()
    options = {"cv": FOLDS, "scoring": scoring, "random_state": seed, "refit": False, "race": race}
    search = ASOCSearchCV(model, space, n_iter=BUDGETS[-1], **options)
    search.set_params(callback=lambda _: times.append(time.process_time() - start))
    results = search.fit(*data).cv_results_
    fits = results.get("n_splits_scored", np.full(BUDGETS[-1], FOLDS.n_splits))
    scores = np.where(fits == FOLDS.n_splits, results["mean_test_score"], np.nan)
    return at_budgets(results["params"], scores, fits, times)


METHODS = {
    "ASOCSearchCV, race=True": partial(asoc, race=True),
    "ASOCSearchCV": asoc,
    "TPE": tpe,
    "RandomizedSearchCV": randomized,
    "HalvingRandomSearchCV": halving,
    "No tuning": untuned,
}


def rows_of(name, seed):
    """The features and the target to train on, and those that are held out."""
    x, y = public_data(name)
    y = (y - y.mean()) / y.std() if TASKS[name][2] == SQUARED else y
    order = np.random.default_rng([seed, 1]).permutation(len(y))
    return [(x[rows], y[rows]) for rows in np.split(order, [TRAINING_ROWS])]


def run(method, name, seed):
    """A row for each budget: the held-out loss, the fits and the CPU seconds."""
    (model, space, scoring), (train, held_out) = TASKS[name], rows_of(name, seed)
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for settings, *costs in METHODS[method](model, space, scoring, train, seed):
            fitted = clone(model).set_params(**settings).fit(*train)
            score = get_scorer(scoring)(fitted, *held_out)
            rows.append([(scoring == "accuracy") - score, *costs])
    return rows


def draw(means, path):
    figure = Figure(figsize=(8, 3.7), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, column, label in zip(panels, (1, 2), ("Fits", "CPU seconds"), strict=True):
        for method, rows in means.items():
            if method == "No tuning":
                axes.axhline(rows[0, 0], color="0.4", linestyle=":", label=method)
            else:
                width = 2.4 if method.startswith("ASOC") else 1.2
                axes.plot(rows[:, column], rows[:, 0], "o-", label=method, lw=width, ms=4)
        axes.set(xlabel=label, xlim=(0, None))
    panels[0].set_ylabel("Held-out loss (lower is better)")
    figure.suptitle("Six real models, after 10, 25 and 50 candidates", fontsize=11)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_seeds(parser, 10)
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[1] / "docs")
    arguments = parser.parse_args()
    jobs = [(m, name, seed) for name in TASKS for seed in seeds_of(arguments) for m in METHODS]
    results = np.reshape(spread(run, jobs), (-1, len(METHODS), len(BUDGETS), 3))
    baseline = results[:, list(METHODS).index("RandomizedSearchCV"), -1, 0]
    logs = np.log(results[..., 0] / baseline[:, None, None])
    means = np.dstack([np.exp(logs.mean(axis=0)), results[..., 1:].mean(axis=0)])
    by_task = logs[:, :, -1].reshape(len(TASKS), arguments.seeds, -1)
    errors = np.sqrt(by_task.var(axis=1, ddof=1).mean(axis=0) / len(logs))
    rows = [
        [
            method,
            *(f"{loss:.3f}" for loss in own[:, 0]),
            f"{error:.3f}",
            f"{own[-1, 1]:.0f}",
            f"{own[-1, 2]:.1f}",
        ]
        for method, own, error in zip(METHODS, means, errors, strict=True)
    ]
    print(table(["", *(f"At {n}" for n in BUDGETS), "Standard error", "Fits", "CPU s"], rows))
    draw(dict(zip(METHODS, means, strict=True)), arguments.output / "models.png")


if __name__ == "__main__":
    main()
