"""`race=True` drops candidates between folds."""

import pickle
from typing import ClassVar

import numpy as np
import pytest
from scipy.stats import loguniform
from sklearn.base import BaseEstimator
from sklearn.datasets import load_diabetes
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import Ridge
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit, cross_val_score

from asoc_plugins import Float
from asoc_plugins.sklearn import ASOCSearchCV

X, Y = load_diabetes(return_X_y=True)
SPACE = {"alpha": loguniform(1e-4, 1e3)}


def raced(estimator=None, space=SPACE, x=X, y=Y, groups=None, **options):
    options = {"n_iter": 20, "random_state": 0, "race": True} | options
    search = ASOCSearchCV(estimator or Ridge(), space, **options)
    return search.fit(x, y) if groups is None else search.fit(x, y, groups=groups)


def splits(search, name="test_score"):
    return np.array([search.cv_results_[f"split{i}_{name}"] for i in range(search.n_splits_)]).T


def check_table(search, name="test_score", is_raced=True):
    table, scores = search.cv_results_, splits(search, name)
    scored = table["n_splits_scored"]
    finished = scored == search.n_splits_
    assert finished[search.best_index_]
    assert not finished.all()
    assert (np.isnan(scores) == (np.arange(search.n_splits_) >= scored[:, None])).all()
    assert table[f"rank_{name}"][finished].max() < table[f"rank_{name}"][~finished].min()
    assert finished[table[f"mean_{name}"].argmax()] or not is_raced
    plain = finished | (not is_raced)
    assert table[f"mean_{name}"][plain] == pytest.approx(np.nanmean(scores[plain], axis=1))
    deviations = np.where(scored > 1, np.nanstd(scores, axis=1), np.nan)
    assert table[f"std_{name}"] == pytest.approx(deviations, nan_ok=True)
    assert (np.isnan(table["std_fit_time"]) == (scored == 1)).all()
    assert (table["mean_fit_time"] > 0).all()


@pytest.mark.parametrize("batch_size", [1, 4, 20])
def test_it_finds_as_good_a_model_in_fewer_fits(batch_size):
    search, whole = (raced(batch_size=batch_size, race=race) for race in (True, False))
    check_table(search)
    table = search.cv_results_
    assert (table["n_splits_scored"][table["param_alpha"] > 10] == 1).all()
    assert search.best_score_ == pytest.approx(whole.best_score_, abs=1e-3)
    assert "n_splits_scored" not in whole.cv_results_


@pytest.mark.parametrize("kind", ["groups", "series", "generator", "shuffled"])
def test_every_score_is_that_of_its_own_fold(kind):
    groups = np.arange(len(Y)) % 9
    cv = {"groups": GroupKFold(4), "series": TimeSeriesSplit(4)}.get(kind)
    cv = cv or KFold(4, shuffle=True, random_state=1)
    folds = list(cv.split(X, Y, groups) if kind == "groups" else cv.split(X))
    search = raced(
        cv=iter(folds) if kind == "generator" else cv, groups=groups if kind == "groups" else None
    )
    check_table(search)
    for candidate, row in zip(search.cv_results_["params"], splits(search), strict=True):
        expected = cross_val_score(Ridge(**candidate), X, Y, cv=folds)
        assert row[~np.isnan(row)] == pytest.approx(expected[~np.isnan(row)])


class Scripted(BaseEstimator):
    """Its score is a bowl less the fold's difficulty. It records its fits, and can fail."""

    fits: ClassVar = []
    interrupt = None

    def __init__(self, x=0.9, fails_from=None):
        self.x, self.fails_from = x, fails_from

    def fit(self, X, y):
        Scripted.fits.append(self.x)
        if len(Scripted.fits) == Scripted.interrupt:
            raise KeyboardInterrupt
        if self.fails_from is not None and self.x < 0.35 and len(X) >= self.fails_from:
            raise ValueError("too small")
        return self

    def score(self, X, y):
        return -((self.x - 0.3) ** 2) - 10 * X[0, 0]


def scripted(fails_from=None, interrupt=None):
    Scripted.fits, Scripted.interrupt = [], interrupt
    space, cv = {"x": Float(0, 1)}, TimeSeriesSplit(5)
    return ASOCSearchCV(Scripted(fails_from=fails_from), space, cv=cv, random_state=0, race=True)


SERIES = np.arange(12.0)[:, None], np.zeros(12)


def test_hard_late_folds_neither_flatter_a_dropped_candidate_nor_prevent_dropping():
    search = scripted().set_params(n_iter=25).fit(*SERIES)
    check_table(search)
    table = search.cv_results_
    true = [-((candidate["x"] - 0.3) ** 2) - 60 for candidate in table["params"]]
    assert table["mean_test_score"] == pytest.approx(true)
    assert search.best_params_["x"] == pytest.approx(0.3, abs=0.01)
    assert len(Scripted.fits) - 1 == table["n_splits_scored"].sum() < 90


@pytest.mark.filterwarnings("ignore:One or more of the test scores are non-finite")
@pytest.mark.parametrize("error_score", [np.nan, -1e3])
@pytest.mark.parametrize("fails_from", [0, 6])
def test_a_failing_fit_ends_a_candidate(fails_from, error_score):
    search = scripted(fails_from).set_params(n_iter=20, error_score=error_score)
    with pytest.warns(FitFailedWarning, match="too small"):
        search.fit(*SERIES)
    failed = search.cv_results_["param_x"] < 0.35
    assert failed.any()
    assert (search.cv_results_["n_splits_scored"][failed] <= 3 * bool(fails_from)).all()
    assert 0.35 <= search.best_params_["x"] < 0.5


def test_several_metrics_and_train_scores():
    scoring = {"r2": "r2", "error": "neg_median_absolute_error"}
    search = raced(scoring=scoring, refit="error", target_metric="r2", return_train_score=True)
    for name in scoring:
        check_table(search, f"test_{name}", is_raced=name == "r2")
        means = np.nanmean(splits(search, f"train_{name}"), axis=1)
        assert search.cv_results_[f"mean_train_{name}"] == pytest.approx(means)
        assert (
            np.isnan(splits(search, f"train_{name}")) == np.isnan(splits(search, "test_r2"))
        ).all()


def test_a_refit_function_chooses_among_the_finished():
    search = raced(refit=lambda table: table["mean_test_score"].argmin())
    table = search.cv_results_
    finished = table["n_splits_scored"] == 5
    assert table["mean_test_score"][search.best_index_] == table["mean_test_score"][finished].min()


def test_results_do_not_depend_on_n_jobs():
    one, two = (raced(n_iter=12, batch_size=4, n_jobs=n_jobs) for n_jobs in (1, 2))
    np.testing.assert_array_equal(splits(one), splits(two))


@pytest.mark.parametrize("race", [True, False])
def test_ctrl_c_within_a_race_and_then_a_warm_start(race):
    search = scripted(interrupt=43).set_params(n_iter=25)
    with pytest.raises(KeyboardInterrupt):
        search.fit(*SERIES)
    before = splits(search)
    assert search.n_splits_ == 5
    search = pickle.loads(pickle.dumps(search)).set_params(warm_start=True, race=race).fit(*SERIES)
    check_table(search)
    np.testing.assert_array_equal(splits(search)[: len(before)], before)
    assert len(splits(search)) == 25
