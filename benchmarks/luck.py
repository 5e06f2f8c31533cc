"""How often a gain that `summarize` calls clear is a gain on rows that the search never saw.

    python benchmarks/luck.py [--seeds N] [--first-seed N]

Each search tunes a default space on 150 to 800 rows, and its first candidate is the untuned model.
"""

import argparse
import warnings

import numpy as np
from harness import add_seeds, seeds_of, spread, table
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import get_scorer
from sklearn.model_selection import RepeatedKFold, RepeatedStratifiedKFold
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sklearn_models import QUIET
from tasks import public_data

from asoc_plugins import summarize
from asoc_plugins.sklearn import ASOCSearchCV

CLASSES, NUMBERS = ["ada", "satimage"], ["compactiv", "winequality_white", "ccpp", "puma32h"]
MODELS = {  # A classifier and a regressor.
    "LightGBM": (LGBMClassifier(**QUIET), LGBMRegressor(**QUIET)),
    "SVM": (SVC(max_iter=3000), SVR(max_iter=3000)),
    "linear": (LogisticRegression(), Ridge()),
    "tree": (DecisionTreeClassifier(random_state=0), DecisionTreeRegressor(random_state=0)),
}
TASKS = [
    *((name, scoring) for name in CLASSES for scoring in ("accuracy", "average_precision")),
    *((name, "neg_mean_squared_error") for name in NUMBERS),
]
HELD_OUT = 4000


def searched(model, name, scoring, seed):
    """The fitted search, and its gain over the first candidate on the held-out rows."""
    (x, y), rng = public_data(name), np.random.default_rng([seed, *f"{model}{name}".encode()])
    y = y if name in CLASSES else (y - y.mean()) / y.std()
    train, test = np.split(rng.permutation(len(y)), [rng.choice([150, 400, 800])])
    estimator = MODELS[model][name in NUMBERS]
    repeated = RepeatedStratifiedKFold if name in CLASSES else RepeatedKFold
    search = ASOCSearchCV(
        estimator,
        scoring=scoring,
        n_iter=int(rng.choice([10, 25, 50])),
        cv=[3, 5, 5, 5, 10, repeated(n_splits=4, n_repeats=2, random_state=0)][rng.integers(6)],
        race=bool(rng.integers(2)),
        random_state=seed,
    )
    with warnings.catch_warnings(action="ignore"):
        tuned, untuned = (each.fit(x[train], y[train]) for each in (search, clone(estimator)))
    held_out, score = (x[test[:HELD_OUT]], y[test[:HELD_OUT]]), get_scorer(scoring)
    return search, score(tuned.best_estimator_, *held_out) - score(untuned, *held_out)


def run(*job):
    """Whether the gain is called clear, the gain on the folds, and that on the held-out rows."""
    search, held_out = searched(*job)
    gain = search.best_score_ - search.cv_results_["mean_test_score"][0]
    return bool(summarize(search).is_gain_clear), gain, held_out


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_seeds(parser, 8)
    seeds = seeds_of(parser.parse_args())
    jobs = [(model, *task, seed) for model in MODELS for task in TASKS for seed in seeds]
    is_clear, gains, held_out = np.array(spread(run, jobs)).T
    groups = {"More than luck": is_clear > 0, "May be luck": (gains > 0) > is_clear}
    rows = [
        [
            verdict,
            among.sum(),
            (held_out[among] <= 0).sum(),
            f"{np.median(held_out[among] / gains[among]):.0%}",
        ]
        for verdict, among in groups.items()
    ]
    header = ["The gain", f"Searches, of {len(jobs)}", "No gain on new rows", "Median part kept"]
    print(table(header, rows))


if __name__ == "__main__":
    main()
