"""`race=True` drops candidates between folds."""

import json
import pickle
import shutil
from typing import ClassVar

import numpy as np
import pytest
from helpers import FIXTURES, FORMATS
from scipy.stats import loguniform
from simulation import SimulatedProcesses
from sklearn.datasets import load_diabetes
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import Ridge
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit, cross_val_score
from stubs import Stub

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


def check_table(search, name="test_score", is_raced=True, order=range(5)):
    """`order` has the folds in the order in which they must have been scored."""
    table, scores = search.cv_results_, splits(search, name)
    scored = table["n_splits_scored"]
    finished = scored == search.n_splits_
    assert finished[search.best_index_]
    assert not finished.all()
    assert (np.isnan(scores[:, order]) == (np.arange(search.n_splits_) >= scored[:, None])).all()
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
    # One fold holds three of the nine groups, and so has the fewest training rows.
    by_size = sorted(range(4), key=lambda fold: -len(folds[fold][0]))
    check_table(search, order=by_size if kind in ("groups", "series") else range(4))
    for candidate, row in zip(search.cv_results_["params"], splits(search), strict=True):
        expected = cross_val_score(Ridge(**candidate), X, Y, cv=folds)
        assert row[~np.isnan(row)] == pytest.approx(expected[~np.isnan(row)])


class Scripted(Stub):
    """Its score is a bowl less the fold's difficulty. It records its fits, and can fail."""

    fits: ClassVar = []
    interrupt = None

    def __init__(self, x=0.9, fails_up_to=None):
        self.x, self.fails_up_to = x, fails_up_to

    def fit(self, X, y):
        Scripted.fits.append(self.x)
        if len(Scripted.fits) == Scripted.interrupt:
            raise KeyboardInterrupt
        if self.fails_up_to is not None and self.x < 0.35 and len(X) <= self.fails_up_to:
            raise ValueError("too small")
        return self

    def score(self, X, y):
        return super().score(X, y) - 10 * X[0, 0]


def scripted(fails_up_to=None, interrupt=None):
    Scripted.fits, Scripted.interrupt = [], interrupt
    space, cv = {"x": Float(0, 1)}, TimeSeriesSplit(5)
    return ASOCSearchCV(Scripted(fails_up_to=fails_up_to), space, cv=cv, random_state=0, race=True)


SERIES = np.arange(12.0)[:, None], np.zeros(12)
LAST_FIRST = [4, 3, 2, 1, 0]


def test_uneven_folds_neither_flatter_a_dropped_candidate_nor_prevent_dropping():
    search = scripted().set_params(n_iter=25).fit(*SERIES)
    check_table(search, order=LAST_FIRST)
    table = search.cv_results_
    true = [-((candidate["x"] - 0.3) ** 2) - 60 for candidate in table["params"]]
    assert table["mean_test_score"] == pytest.approx(true)
    assert search.best_params_["x"] == pytest.approx(0.3, abs=0.01)
    assert len(Scripted.fits) - 1 == table["n_splits_scored"].sum() < 90


@pytest.mark.filterwarnings("ignore:One or more of the test scores are non-finite")
@pytest.mark.parametrize("error_score", [np.nan, -1e3])
@pytest.mark.parametrize("fails_up_to", [10, 6])
def test_a_failing_fit_ends_a_candidate(fails_up_to, error_score):
    search = scripted(fails_up_to).set_params(n_iter=20, error_score=error_score)
    with pytest.warns(FitFailedWarning, match="too small"):
        search.fit(*SERIES)
    failed = search.cv_results_["param_x"] < 0.35
    assert failed.any()
    assert (search.cv_results_["n_splits_scored"][failed] <= 3 * (fails_up_to == 6)).all()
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


def test_results_do_not_depend_on_n_jobs(monkeypatch):
    SimulatedProcesses(monkeypatch)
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
    check_table(search, order=LAST_FIRST)
    np.testing.assert_array_equal(splits(search)[: len(before)], before)
    assert len(splits(search)) == 25


class NeedsRows(Stub):
    """A larger `x` scores better on many training rows, and worse on few."""

    def score(self, X, y):
        return self.x * (self.rows_ - 3)


@pytest.mark.parametrize("as_masks", [False, True])
def test_a_series_is_not_judged_on_its_first_few_rows(as_masks):
    folds = list(TimeSeriesSplit(5).split(SERIES[0]))
    if as_masks:
        folds = [[np.isin(range(12), rows) for rows in fold] for fold in folds]
    starts = [{"x": 0.0}, {"x": 1.0}, {"x": 0.1}]
    search = raced(
        NeedsRows(), {"x": Float(0, 1)}, *SERIES, cv=folds, n_iter=3, start_points=starts
    )
    assert search.best_params_ == {"x": 1.0}
    assert splits(search)[2] == pytest.approx([np.nan] * 4 + [0.7], nan_ok=True)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("stored", ["checkpoint", "pickle"])
@pytest.mark.parametrize("version", FORMATS[3:])
def test_a_stored_race_keeps_each_score_on_its_fold(tmp_path, version, stored):
    """Format 4 raced on the first fold first. The checkpoint's last scores are in its journal."""
    folder, cv = shutil.copytree(FIXTURES / version, tmp_path / "stored"), TimeSeriesSplit(3)
    search = ASOCSearchCV(Ridge(), cv=cv, race=True, checkpoint=folder / "race.json")
    if stored == "pickle":
        if np.__version__ < "2":
            pytest.skip("written with NumPy 2")
        search = pickle.loads((folder / "race.pickle").read_bytes()).set_params(warm_start=True)
    x, y = np.arange(40.0)[:, None] % 7, np.arange(40.0) % 7 + np.arange(40) % 3
    scores = splits(search.set_params(n_iter=5).fit(x, y))
    assert search.cv_results_["param_alpha"][:3].tolist() == [0.1, 1e8, 1e7]
    expected, fold = np.full(3, np.nan), 0 if version == "v4" else 2
    expected[fold] = cross_val_score(Ridge(alpha=1e7), x, y, cv=cv)[fold]
    assert scores[2] == pytest.approx(expected, nan_ok=True)
    assert len(scores) == 5


@pytest.mark.parametrize("fold", [1, 3, -1, 0.5])
def test_a_checkpoint_with_a_repeated_or_unknown_fold_is_refused(tmp_path, fold):
    raced(n_iter=1, cv=3, checkpoint=(path := tmp_path / "s"))
    text = json.dumps(json.loads(path.read_text()))
    path.write_text(text.replace('["fold", 2]', f'["fold", {fold}]'))
    with pytest.raises(ValueError, match="is damaged"):
        raced(cv=3, checkpoint=path)
