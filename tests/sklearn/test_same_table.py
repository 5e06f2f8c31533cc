"""On the same candidates, `ASOCSearchCV` and `RandomizedSearchCV` give the same results."""

import re

import numpy as np
import pandas as pd
import pytest
from random_search import as_text, assert_same_table, random_search_like
from scipy import sparse
from scipy.stats import loguniform
from simulation import SimulatedProcesses
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.cluster import KMeans
from sklearn.datasets import load_diabetes, load_iris
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import Lasso, Ridge
from sklearn.metrics import get_scorer
from sklearn.model_selection import GroupKFold, TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC

from asoc_plugins.sklearn import ASOCSearchCV

X, Y = load_diabetes(return_X_y=True)
FLOWERS, KINDS = load_iris(return_X_y=True)
WEIGHTS, GROUPS = 1.0 + np.arange(len(Y)) % 5, np.arange(len(Y)) % 7
ALPHA = {"alpha": loguniform(1e-3, 10)}
METRICS = ["r2", "neg_max_error"]


@pytest.fixture(autouse=True)
def _simulated_processes(monkeypatch):
    SimulatedProcesses(monkeypatch)


def compare(estimator, space, data=(X, Y), params=None, **options):
    ours = ASOCSearchCV(estimator, space, **{"n_iter": 4, "cv": 3, "random_state": 0} | options)
    ours.fit(*data, **params or {})
    theirs = random_search_like(ours).fit(*data, **params or {})
    assert_same_table(ours.cv_results_, theirs.cv_results_)
    assert fitted_names(ours) == fitted_names(theirs)
    assert (ours.multimetric_, repr(ours.scorer_)) == (theirs.multimetric_, repr(theirs.scorer_))
    if ours.refit:
        assert as_text(ours.best_params_) == as_text(theirs.best_params_)
        assert ours.predict(data[0]) == pytest.approx(theirs.predict(data[0]))


def fitted_names(search):
    return {name for name in vars(search) if name.endswith("_")} - {"metric_"}


def two_scores(model, x, y):
    return {"r2": model.score(x, y), "size": -np.abs(model.coef_).sum()}


OPTIONS = {
    "plain": {},
    "no refit": {"refit": False},
    "train scores": {"return_train_score": True},
    "several metrics": {"scoring": METRICS, "refit": "r2", "return_train_score": True},
    "a function for several": {"scoring": two_scores, "refit": "size"},
    "a refit function": {"refit": lambda table: int(table["mean_test_score"].argmin())},
    "a series": {"cv": TimeSeriesSplit(3)},
    "listed folds": {"cv": [(list(range(50)), [60, 70, 80]), (np.arange(100) * 2, [1, 3, 5])]},
    "batches": {"batch_size": 3},
    "workers": {"n_jobs": 2, "pre_dispatch": "n_jobs", "scoring": METRICS, "refit": "r2"},
}


@pytest.mark.parametrize("name", OPTIONS)
def test_the_arguments(name):
    compare(Ridge(), ALPHA, **OPTIONS[name])


DATA = {
    "sparse": (sparse.coo_matrix(X), Y),
    "lists": (X.tolist(), Y.tolist()),
    "a frame": (pd.DataFrame(X, index=-np.arange(len(Y))).add_prefix("x"), pd.Series(Y)),
    "two targets": (X, np.column_stack([Y, -Y])),
}


@pytest.mark.parametrize("name", DATA)
def test_the_kinds_of_data(name):
    compare(Ridge(), ALPHA, DATA[name])


def test_a_precomputed_kernel():
    data, space = (FLOWERS @ FLOWERS.T, KINDS), {"C": [1e-3, 0.01, 0.02, 1]}
    compare(SVC(kernel="precomputed"), space, data, return_train_score=True, refit=False)


def test_no_target():
    compare(KMeans(n_init=1, random_state=0), {"n_clusters": range(2, 9)}, [FLOWERS])


def test_a_choice_of_models_with_settings_of_their_own():
    space = [{"model": [Lasso()], "model__alpha": [0.1, 1]}, {"model": [Ridge(), Ridge(2)]}]
    compare(Pipeline([("model", Ridge())]), space)


def test_groups_and_weights():
    """With "auto", the score would have the weights, which scikit-learn 1.6 leaves out."""
    params = {"groups": GROUPS, "sample_weight": WEIGHTS}
    compare(Ridge(), ALPHA, params=params, cv=GroupKFold(3), scoring=None)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_routed_metadata(n_jobs):
    with config_context(enable_metadata_routing=True):
        model = Ridge().set_fit_request(sample_weight="to_fit")
        scorer = get_scorer("r2").set_score_request(sample_weight="to_score")
        params = {"groups": GROUPS, "to_fit": WEIGHTS, "to_score": 1 / WEIGHTS}
        options = {"cv": GroupKFold(3), "return_train_score": True, "n_jobs": n_jobs}
        compare(model, ALPHA, params=params, scoring=scorer, **options)


class Fragile(BaseEstimator):
    """Fails in the method `fails_in`, on the fold that tests the first row."""

    def __init__(self, fails_in=None):
        self.fails_in = fails_in

    def fit(self, x, y):
        if self.fails_in == "fit" and y[0] != Y[0]:
            raise ValueError("it broke")
        return self

    def score(self, x, y):
        if self.fails_in == "score" and y[0] == Y[0]:
            raise ValueError("it broke")
        return y.mean()


@pytest.mark.filterwarnings("ignore:One or more of the .* scores are non-finite")
@pytest.mark.parametrize("error_score", [np.nan, -1])
@pytest.mark.parametrize(
    ("method", "warning"), [("fit", FitFailedWarning), ("score", UserWarning)]
)
def test_a_failure_on_one_fold(method, warning, error_score):
    options = {"n_iter": 2, "refit": False, "return_train_score": True}
    with pytest.warns((warning, FitFailedWarning), match="it broke"):
        compare(Fragile(), {"fails_in": [None, method]}, error_score=error_score, **options)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("method", ["fit", "score"])
def test_error_score_may_ask_for_the_error(method, n_jobs):
    search = ASOCSearchCV(Fragile(), {"fails_in": [None, method]}, n_iter=2, n_jobs=n_jobs)
    with pytest.raises(ValueError, match=r"^it broke$"):
        search.set_params(error_score="raise").fit(X, Y)


@pytest.mark.parametrize("verbose", [0, 1, 2, 3, 10])
@pytest.mark.parametrize("name", ["plain", "train scores", "several metrics"])
def test_verbose_prints_the_same_lines(name, verbose, capsys):
    def lines():
        """Without the times, the padding, and the candidates' numbers."""
        return sorted(re.sub(r"time=.*|\.{2,}|; \d/2", "", capsys.readouterr().out).splitlines())

    options = {"n_iter": 2, "cv": 2, "verbose": verbose} | OPTIONS[name]
    search = ASOCSearchCV(Ridge(), {"alpha": [1, 2]}, **options).fit(X, Y)
    ours = lines()
    random_search_like(search).fit(X, Y)
    assert ours == lines()
    assert bool(ours) == bool(verbose)
