"""Whether the worker processes keep a time limit, and whether their cost keeps in step.

    python benchmarks/workers.py [limits] [scale]

`limits` gives each default space the time of ten untuned fits, and at least ten seconds, on
`diamonds`, where many settings are slow. It exits 1 if a search takes over 1.15 times that.
`scale` has two workers fit a model that does next to nothing. Keep the machine otherwise idle.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
import psutil
from catboost import CatBoostRegressor
from harness import table
from lightgbm import LGBMRegressor
from sklearn import ensemble, linear_model, neighbors, neural_network, svm, tree
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.model_selection import KFold, ShuffleSplit
from sklearn.preprocessing import scale as standardize
from tasks import public_frame
from xgboost import XGBRegressor

from asoc_plugins import Float
from asoc_plugins.sklearn import ASOCSearchCV

ALL = 53_940
MODELS = [  # Each with its number of rows.
    (svm.SVR(), 12_000),
    (svm.SVC(), 12_000),
    (svm.LinearSVR(), ALL),
    (svm.LinearSVC(), ALL),
    (linear_model.LogisticRegression(), ALL),
    (linear_model.Ridge(), ALL),
    (linear_model.ElasticNet(), ALL),
    (linear_model.SGDRegressor(), ALL),
    (neighbors.KNeighborsRegressor(), ALL),
    (tree.DecisionTreeRegressor(), ALL),
    (ensemble.RandomForestRegressor(), 5000),
    (ensemble.GradientBoostingRegressor(), 12_000),
    (ensemble.AdaBoostRegressor(), 12_000),
    (ensemble.HistGradientBoostingRegressor(), ALL),
    (neural_network.MLPRegressor(), 5000),
    (LGBMRegressor(verbose=-1), ALL),
    (XGBRegressor(), ALL),
    (CatBoostRegressor(verbose=0, allow_writing_files=False), 5000),
]


def seconds_of(call, *arguments):
    began = time.monotonic()
    call(*arguments)
    return time.monotonic() - began


def limits():
    frame, prices = public_frame("diamonds")
    x = standardize(frame.apply(lambda c: c.cat.codes if c.dtype == "category" else c))
    order, rows = np.random.default_rng(0).permutation(len(x)), []
    for model, count in MODELS:
        y = np.asarray(prices)[order[:count]]
        data = x[order[:count]], y > y.mean() if is_classifier(model) else y
        limit = max(10 * seconds_of(clone(model).fit, *data), 10)
        search = ASOCSearchCV(model, max_time=limit, random_state=0)
        share = seconds_of(search.fit, *data) / limit
        tried = len(search.cv_results_["params"])
        rows.append([type(model).__name__, f"{limit:.0f}", f"{share:.2f}", str(tried)])
    print(table(["Model", "Limit, s", "Time over the limit", "Candidates"], rows))
    return max(float(row[2]) for row in rows) <= 1.15


class Idle(BaseEstimator):
    """Its score is the memory that its process has to itself, in MB."""

    def __init__(self, x=0.5):
        self.x = x

    def fit(self, X, y):
        return self

    def score(self, X, y):
        memory = psutil.Process().memory_info()
        return (memory.rss - memory.shared) / 1e6


class Counted:
    """A cell of a frame, which counts on the worker how often it has been unpickled."""

    loads = 0

    def __reduce__(self):
        return count_load, ()


def count_load():
    Counted.loads += 1
    return Counted.loads


def scale():
    def timed(x, cv, n_iter=10, **options):
        """The seconds from the first candidate's end to the last's, for each candidate."""
        ends = []
        search = ASOCSearchCV(
            Idle(), {"x": Float(0, 1)}, n_iter=n_iter, cv=cv, n_jobs=2, **options
        )
        search.set_params(max_time=1e4, callback=lambda _: ends.append(time.monotonic()))
        search.fit(x, np.zeros(len(x)))
        return np.ptp(ends) / (n_iter - 1), search.best_score_

    array, few = np.ones((1_000_000, 20)), ShuffleSplit(4, train_size=50, test_size=50)
    frame = pd.DataFrame(array).assign(text=[Counted(), *["a"] * (len(array) - 1)])
    extra = timed(array, few)[1] - timed(array[:1000], few)[1]
    print(f"An array of {array.nbytes / 1e6:.0f} MB adds {extra:.0f} MB to a worker's own memory.")
    first = [(np.arange(9), np.arange(9))] * 4
    loads = timed(frame, first, scoring=lambda model, x, y: x["text"].iloc[0])[1]
    print(f"In 40 fits, a worker loads the frame {loads:.0f} times.")
    ratios = {
        "rows of an array": [timed(array[:n], 5)[0] for n in (100_000, None)],
        "rows of a frame": [timed(frame[:n], 5)[0] for n in (100_000, None)],
        "folds": [timed(array[:4000], KFold(n), 4)[0] for n in (40, 400)],
    }
    for name, (small, large) in ratios.items():
        print(f"Ten times the {name} take {large / small:.1f} times as long.")
    return extra < array.nbytes / 4e6 and loads == 1


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = [each for each in (limits, scale) if each.__name__ in (sys.argv[1:] or each.__name__)]
    sys.exit(not all([part() for part in parts]))  # noqa: C419
