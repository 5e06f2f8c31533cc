"""Watching, stopping and continuing an `ASOCSearchCV`."""

import pickle
import tracemalloc
from typing import ClassVar

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES, FORMATS, count_distinct
from scipy import sparse
from simulation import ticking_clock
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit, ShuffleSplit
from stubs import Stub

from asoc_plugins import Float
from asoc_plugins.sklearn import ASOCSearchCV

X, Y = load_diabetes(return_X_y=True)


class Watched(Ridge):
    """Records each fit's `alpha`, and is interrupted in fit number `interrupt`."""

    fits: ClassVar = []
    interrupt = None

    def fit(self, X, y):
        Watched.fits.append(self.alpha)
        if len(Watched.fits) == Watched.interrupt:
            raise KeyboardInterrupt
        return super().fit(X, y)


@pytest.fixture
def search():
    Watched.fits, Watched.interrupt = [], None
    space = {"alpha": Float(1e-4, 1e2, log=True)}
    return ASOCSearchCV(Watched(), space, n_iter=50, cv=2, random_state=0)


def rows(search):
    return search.cv_results_["params"]


def test_a_callback_sees_each_batch_and_may_stop_the_search(search):
    bests = []

    def callback(results):
        bests.append(results["mean_test_score"].max())
        return len(bests) == 7

    search.set_params(callback=callback).fit(X, Y)
    assert len(rows(search)) == 7
    assert bests == sorted(bests)
    assert (search.best_score_, search.predict(X).shape) == (bests[-1], Y.shape)


def test_patience_ends_a_search_that_does_not_improve(search):
    assert len(rows(search.set_params(patience=10, scoring=lambda *_: 1).fit(X, Y))) == 11


def test_only_one_fit_starts_once_the_time_is_up(search):
    with joblib.parallel_config("sequential"), pytest.warns(UserWarning, match="Nothing was tun"):
        search.set_params(max_time=1e-9, batch_size=3).fit(X, Y)
    assert search.cv_results_["n_splits_scored"].tolist() == [1]
    assert search.predict(X).shape == Y.shape


def test_progress_is_shown_when_asked_for(search, capfd):
    search.set_params(n_iter=5, batch_size=2, progress=True).fit(X, Y)
    assert "5/5" in capfd.readouterr().err


def test_scikit_learns_own_callbacks_see_every_fit_and_may_stop_the_search(search):
    pytest.importorskip("sklearn.callback")
    ended = []

    class Stopper:
        def setup(self, estimator, context): ...
        def teardown(self, estimator, context): ...
        def on_fit_task_begin(self, estimator, context): ...

        def on_fit_task_end(self, estimator, context):
            ended.append(context.task_name)
            return ended.count("batch") == 3

    assert len(rows(search.set_callbacks(Stopper()).fit(X, Y))) == 3
    assert ended.count("candidate-split-evaluation") == 6
    assert ended.count("search") == 1


@pytest.mark.filterwarnings("ignore:The estimator Watched does not support callbacks")
def test_scikit_learns_progress_bar_reaches_the_end(search, capfd):
    bar = pytest.importorskip("sklearn.callback").ProgressBar()
    search.set_params(n_iter=5, batch_size=2).set_callbacks(bar).fit(X, Y)
    lines = capfd.readouterr().out.splitlines()
    assert ["100%" in line for line in lines] == [True, True]  # The fit, and the search in it.


@pytest.mark.parametrize("cv", [2, KFold(2, shuffle=True)], ids=["fixed", "shuffled"])
def test_a_reloaded_search_continues_on_the_same_folds(search, cv):
    starts = [{"alpha": 1.0}, {"alpha": 500}]
    search.set_params(n_iter=10, cv=cv, start_points=starts, refit=False).fit(X, Y)
    before, Watched.fits = search.cv_results_, []
    search = pickle.loads(pickle.dumps(search)).set_params(warm_start=True, n_iter=20)
    search.set_params(start_points=[*starts, {"alpha": 1 + 1e-12}]).fit(X, Y)
    assert rows(search)[:2] == starts
    assert rows(search)[:10] == before["params"]
    assert count_distinct(rows(search)) == len(rows(search)) == 20
    assert Watched.fits[1::2] == [candidate["alpha"] for candidate in rows(search)[10:]]
    scores = search.cv_results_["split0_test_score"]
    assert scores[10] == pytest.approx(scores[0], rel=1e-9)


def test_without_warm_start_fit_begins_again(search):
    first = rows(search.set_params(n_iter=4).fit(X, Y))
    assert rows(search.fit(X, Y)) == first
    assert len(Watched.fits) == 2 * (4 * 2 + 1)


def test_continuing_a_search_that_is_complete_keeps_its_results(search):
    first = rows(search.set_params(n_iter=4, warm_start=True).fit(X, Y))
    assert rows(search.fit(X, Y)) == first


@pytest.mark.parametrize(
    ("name", "data", "change"),
    [
        ("X", (X + 1, Y), {}),
        ("y", (X, -Y), {}),
        ("cv", (X, Y), {"cv": 3}),
        ("scoring", (X, Y), {"scoring": "neg_mean_absolute_error"}),
    ],
)
def test_continuing_with_scores_that_would_not_compare_is_refused(search, name, data, change):
    first = rows(search.set_params(n_iter=2, warm_start=True).fit(X, Y))
    with pytest.raises(ValueError, match=f"had another {name}"):
        search.set_params(n_iter=4, **change).fit(*data)
    assert rows(search) == first


class Blind(Stub):
    def fit(self, X, y, sample_weight=None):
        return self

    def predict(self, X):
        return np.zeros(np.shape(X)[0])

    def score(self, X, y, sample_weight=None):
        return self.x + np.size(y) + np.ravel(y)[0] if np.asarray(y).dtype == float else 0


def scaled(factor):
    return lambda estimator, X, y: factor * (1 + estimator.x)


def long_folds(row):
    return PredefinedSplit(np.arange(2000) == row)


def sparse_frame(matrix):
    return pd.DataFrame.sparse.from_spmatrix(sparse.csc_matrix(matrix))


TERMS = {
    "sparse": ("X", lambda n: {"X": sparse.csr_matrix(np.eye(6) * (1 + n))}),
    "texts": ("X", lambda n: {"X": [*"abcde", "f" * (1 + n)]}),
    "dicts": ("X", lambda n: {"X": [{"a": n}] * 6}),
    "frame": ("X", lambda n: {"X": pd.DataFrame({"a": range(6), "b": [*"abcde", str(n)]})}),
    "sparse frame": ("X", lambda n: {"X": sparse_frame(np.eye(6) * (1 + n))}),
    "times": (
        "X",
        lambda n: {"X": pd.DataFrame({"t": pd.date_range(f"200{n}", periods=6, tz="UTC")})},
    ),
    "bytes": ("X", lambda n: {"X": [b"a"] * 5 + [b"b" * (1 + n)]}),
    "large integers": ("X", lambda n: {"X": np.full(6, 2**60 + n)}),
    "names": ("X", lambda n: {"X": pd.DataFrame({n: range(6), 1 - n: range(6)})}),
    "labels": ("y", lambda n: {"y": np.array([*"ababa", "bc"[n]])}),
    "groups": ("groups", lambda n: {"groups": [0, 0, 1, 1, 0, n], "cv": GroupKFold(2)}),
    "weights": ("sample_weight", lambda n: {"sample_weight": [1, 1, 1, 1, 1, 1 + n]}),
    "folds": ("cv", lambda n: {"cv": [([0, 1], [2 + n])] * (1 + n)}),
    "generator": ("cv", lambda n: {"cv": iter([([0, 1], [2 + n])])}),
    "shuffled": ("cv", lambda n: {"cv": ShuffleSplit(2, test_size=1 + n)}),
    "long": (
        "cv",
        lambda n: {"X": np.ones(2000), "y": np.arange(2000.0), "cv": long_folds(999 + n)},
    ),
    "closure": ("scoring", lambda n: {"scoring": scaled(1 + n)}),
    "code": ("scoring", lambda n: {"scoring": [lambda *_: 1, lambda *_: 2][n]}),
    "key": ("scoring", lambda n: {"scoring": {"m": ["r2", "explained_variance"][n]}}),
    "keyword": ("scoring", lambda n: {"scoring": make_scorer(mean_pinball_loss, alpha=n / 2)}),
}


@pytest.mark.parametrize(("name", "terms"), TERMS.values(), ids=TERMS)
def test_continuing_compares_the_contents_of_each_term(monkeypatch, name, terms):
    ticking_clock(monkeypatch, seconds=5)
    search = ASOCSearchCV(Blind(), {"x": Float(0, 1)}, cv=2, refit=False, warm_start=True)

    def fit(variant, n_iter):
        data = {"X": np.ones(6), "y": np.arange(6.0)} | terms(variant)
        settings = {key: data.pop(key) for key in ("cv", "scoring") if key in data}
        return search.set_params(n_iter=n_iter, **settings).fit(**data)

    n_splits = fit(0, 1).n_splits_
    cause = "|code or data has changed" if name in ("cv", "scoring") else ""
    with pytest.raises(ValueError, match=f"had another {name}{cause}"):
        fit(1, 2)
    assert (len(rows(search)), search.n_splits_) == (1, n_splits)
    assert len(rows(fit(0, 3))) == 3


def test_the_same_numbers_in_another_container_are_the_same_data(search):
    search.set_params(warm_start=True, n_iter=1).fit(X, Y)
    search.set_params(n_iter=2).fit(np.asfortranarray(X), pd.Series(Y))
    assert len(rows(search.set_params(n_iter=3).fit(X.tolist(), Y.astype(int).tolist()))) == 3


@pytest.mark.parametrize(
    "make",
    [
        lambda: sparse_frame(sparse.eye(50_000, 100)),
        lambda: [b"short"] * 1999 + [b"long" * 10_000],
        lambda: np.ones((100, 50_000)).T,
    ],
    ids=["sparse frame", "bytes", "transposed"],
)
def test_the_data_is_not_copied(make):
    """Each would take 40 MB or more as one array."""
    data, folds = make(), [([0, 1], [2, 3])]
    search = ASOCSearchCV(Blind(), {"x": Float(0, 1)}, n_iter=1, cv=folds, refit=False)
    tracemalloc.start()
    try:
        search.fit(data, np.zeros(len(data)))
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_a_search_that_its_callback_pickles_can_be_continued(search):
    copies = []
    search.set_params(n_iter=4, callback=lambda _: copies.append(pickle.dumps(search))).fit(X, Y)
    copy, Watched.fits = pickle.loads(copies[2]), []
    copy.set_params(warm_start=True, n_iter=5, refit=False).fit(X, Y)
    assert (rows(copy)[:3], len(Watched.fits)) == (rows(search)[:3], 1 + 2 * 2)


def test_a_scorer_that_keeps_a_record_is_still_the_same_scorer(search):
    calls = []
    search.set_params(scoring=lambda *_: calls.append(1) or 0, warm_start=True)
    search.set_params(n_iter=2).fit(X, Y).set_params(n_iter=3).fit(X, Y)
    assert len(calls) == 6 + 2  # The best is scored again.


def test_ctrl_c_keeps_the_results_and_the_search_can_go_on(search):
    Watched.interrupt = 12
    with pytest.raises(KeyboardInterrupt):
        search.fit(X, Y)
    kept = rows(search)
    assert (len(kept), search.predict(X).shape) == (5, Y.shape)
    search.set_params(warm_start=True, n_iter=8).fit(X, Y)
    assert (rows(search)[:5], len(rows(search))) == (kept, 8)


def test_ctrl_c_in_the_refit_keeps_the_table(search):
    Watched.interrupt = 7
    with pytest.raises(KeyboardInterrupt):
        search.set_params(n_iter=3).fit(X, Y)
    assert len(rows(search)) == 3


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.skipif(np.__version__ < "2", reason="written with NumPy 2")
@pytest.mark.parametrize("version", FORMATS)
def test_a_search_of_each_format_goes_on(monkeypatch, version):
    ticking_clock(monkeypatch, seconds=5)
    search = pickle.loads((FIXTURES / version / "search.pickle").read_bytes())
    scores = search.cv_results_["mean_test_score"].tolist()
    with pytest.raises(ValueError, match="code or data has changed"):
        search.set_params(warm_start=True, n_iter=6).fit(X[:40], Y[:40] ** 2)
    search.fit(X[:40], Y[:40])
    assert search.cv_results_["mean_test_score"].tolist()[:-2] == scores
