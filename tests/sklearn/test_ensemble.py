"""`ensemble=True` blends the models that the search has trained."""

import gc
import pickle
import threading
import weakref
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES
from simulation import SimulatedProcesses, Simulation
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, clone, is_classifier
from sklearn.cluster import KMeans
from sklearn.datasets import make_classification
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge
from sklearn.metrics import get_scorer
from sklearn.model_selection import (
    FixedThresholdClassifier,
    KFold,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
)
from sklearn.multiclass import OneVsRestClassifier, OutputCodeClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from asoc_plugins import Float
from asoc_plugins.sklearn import ASOCSearchCV

X, CLASS = make_classification(120, 6, n_informative=4, n_classes=4, random_state=0)
TEXT, NUMBER = np.array([*"dcba"])[CLASS], X[:, 0] * X[:, 1] + X[:, 2]
TREE, CV = DecisionTreeRegressor(random_state=0), KFold(3)
CLASS_TREE = DecisionTreeClassifier(min_samples_leaf=4, random_state=0)


def blended(model, y, space=None, x=X, params=None, **options):
    search = ASOCSearchCV(model, space, n_iter=5, cv=CV, ensemble=True, random_state=0)
    return search.set_params(error_score="raise", **options).fit(x, y, **params or {})


def score_on_folds(search, y):
    """Of the blend, with each member's model of that fold."""
    scores, blend = [], clone(search.best_estimator_)
    for fold, (_, test) in enumerate(search.cv.split(X, y)):
        blend.models_ = [[own[fold]] for own in search.best_estimator_.models_]
        scores.append(search.scorer_(blend, X[test], y[test]))
    return np.mean(scores)


@pytest.mark.parametrize(
    ("model", "y", "scoring"),
    [
        (TREE, NUMBER, None),
        (TREE, np.column_stack([NUMBER, X[:, 3]]), "neg_mean_absolute_error"),
        (CLASS_TREE, TEXT, "neg_log_loss"),
        (CLASS_TREE, CLASS % 2, "roc_auc"),
        (CLASS_TREE, np.column_stack([CLASS % 2, CLASS // 2]), "roc_auc"),
        (OneVsRestClassifier(CLASS_TREE), np.eye(4, dtype=int)[CLASS], "roc_auc"),
        (make_pipeline(StandardScaler(), CLASS_TREE), TEXT, lambda m, x, y: m.score(x.copy(), y)),
    ],
    ids=["number", "numbers", "text", "auc", "outputs", "labels", "own scorer"],
)
def test_the_blend_beats_the_best_on_the_folds_and_changes_no_result(model, y, scoring):
    search, single = (blended(model, y, scoring=scoring, ensemble=e) for e in (True, False))
    assert (search.best_params_, search.best_score_) == (single.best_params_, single.best_score_)
    assert search.cv_results_["params"] == single.cv_results_["params"]
    assert score_on_folds(search, y) > search.best_score_
    blend = pickle.loads(pickle.dumps(search.best_estimator_))
    assert (len(blend.members) > 1, sum(blend.weights)) == (True, pytest.approx(1))
    assert is_classifier(blend) == is_classifier(model)
    np.testing.assert_array_equal(search.predict(X), blend.predict(X))
    assert (search.predict(X).shape, search.predict(X).dtype) == (y.shape, y.dtype)
    assert search.score(X, y) == search.scorer_(blend, X, y)


def test_it_predicts_the_weighted_mean_of_its_members_fold_models():
    frame = pd.DataFrame(X).add_prefix("x")
    search = blended(CLASS_TREE, TEXT, x=frame, scoring="neg_log_loss")
    blend, means = search.best_estimator_, []
    for member in blend.members:
        models = (clone(member).fit(frame.iloc[rows], TEXT[rows]) for rows, _ in CV.split(X))
        means.append(np.mean([model.predict_proba(frame) for model in models], axis=0))
    expected = np.average(means, axis=0, weights=blend.weights)
    np.testing.assert_allclose(search.predict_proba(frame), expected)
    np.testing.assert_allclose(np.exp(search.predict_log_proba(frame)), expected)
    assert search.predict(frame).tolist() == search.classes_[expected.argmax(axis=1)].tolist()
    assert (search.feature_names_in_.tolist(), search.n_features_in_) == (list(frame), 6)
    assert not hasattr(search, "decision_function")


@pytest.mark.parametrize(
    ("model", "space"),
    [
        (SVC(), None),
        (SVC(decision_function_shape="ovo"), None),
        (OutputCodeClassifier(SVC(), random_state=0), None),
        (
            Pipeline([("m", SVC())]),
            {"m": [SVC(), CLASS_TREE, LogisticRegression(), SVC(C=9), SVC(C=3)]},
        ),
    ],
    ids=["decisions", "pairwise decisions", "votes", "mixed"],
)
def test_models_without_probabilities(model, space):
    search = blended(model, TEXT, space)
    assert score_on_folds(search, TEXT) >= search.best_score_
    assert {*"abc"} <= set(search.predict(X)) <= set(TEXT)
    assert not hasattr(search, "predict_proba")


def test_a_classifier_with_a_threshold_keeps_it():
    near = FixedThresholdClassifier(LogisticRegression(), threshold=0.5001)
    assert blended(near, CLASS % 2, {"estimator__C": [1]}, n_iter=1).best_estimator_.votes
    model = FixedThresholdClassifier(LogisticRegression(), threshold=0.999)
    search = blended(model, CLASS % 2, {"estimator__C": Float(0.1, 1)}, scoring="neg_log_loss")
    assert (search.predict(X).max(), search.predict_proba(X)[:, 1].max() > 0.5) == (0, True)


@pytest.mark.parametrize("model", [LogisticRegression(max_iter=999), SVC()], ids=["lr", "svc"])
@pytest.mark.parametrize("classes", [2, 4])
def test_a_class_that_a_fold_lacks(model, classes):
    y, x = np.where(np.arange(120) < 9, -1, CLASS % classes), X + 9 * (np.arange(120) < 9)[:, None]
    search = blended(model, y, {"C": Float(1, 9)}, x)
    decisions = search.decision_function(x)
    assert search.classes_.tolist() == [-1, *range(classes)]
    # An SVM's own predictions differ from its highest decision value where votes tie.
    assert np.mean(search.predict(x) == search.classes_[decisions.argmax(axis=1)]) > 0.97
    assert -1 in search.predict(x[:9])
    assert -1 not in search.predict(x[9:])


class Constant(RegressorMixin, BaseEstimator):
    """Predicts its value. A fit on all the rows takes `seconds` on the simulated clock."""

    alive: ClassVar = weakref.WeakSet()
    fits, interrupt_at = 0, None

    def __init__(self, value=0.0, seconds=0, ballast=0):
        self.value, self.seconds, self.ballast = value, seconds, ballast

    def fit(self, X, y, sample_weight=None):
        Constant.fits += 1
        if Constant.fits == Constant.interrupt_at:
            raise KeyboardInterrupt
        self._spend(len(X) / 120)
        self.rows_, self.ballast_ = len(X), np.zeros(self.ballast)
        Constant.alive.add(self)
        return self

    def predict(self, X):
        self._spend(len(X) / 120)
        return np.full(len(X), self.value)

    def _spend(self, share):
        if self.seconds:
            Simulation.current.spend(self.seconds * share)


@pytest.fixture(autouse=True)
def _no_fits(monkeypatch):
    monkeypatch.setattr(Constant, "fits", 0)


ENDS, ONES = {"value": [0.0, 4.0]}, np.ones(120)
SQUARED = {"scoring": "neg_mean_squared_error"}


def test_the_weights_follow_the_scorer_and_the_rows_weights_and_cost_no_fit():
    search = blended(Constant(), ONES, ENDS, n_iter=2, **SQUARED)
    assert [each.value for each in search.best_estimator_.members] == [0, 4]
    assert (search.best_estimator_.weights, Constant.fits) == ([0.75, 0.25], 6)
    y = 1.0 + 2 * (np.arange(120) % 2)
    with config_context(enable_metadata_routing=True):
        model = Constant().set_fit_request(sample_weight=False)
        scorer = get_scorer(SQUARED["scoring"]).set_score_request(sample_weight=True)
        params = {"sample_weight": (y == 3).astype(float)}
        assert blended(model, y, ENDS, params=params, n_iter=2, scoring=scorer).predict(X)[0] == 3


def test_of_several_metrics_the_one_that_refit_names_chooses():
    scoring = {"near": "neg_mean_squared_error", "two": lambda m, x, y: -abs(m.predict(x)[0] - 2)}
    options = {"scoring": scoring, "refit": "two", "target_metric": "near"}
    assert blended(Constant(), ONES, ENDS, n_iter=2, **options).predict(X)[0] == 2


@pytest.mark.parametrize(
    ("cv", "rows"),
    [
        (RepeatedKFold(n_splits=3, n_repeats=2, random_state=0), [80] * 6),
        (TimeSeriesSplit(3, test_size=2), [120]),
        (ShuffleSplit(1, random_state=0), [120]),
        (KFold(2), [120]),
        (KFold(24), [120]),
    ],
    ids=["overlap", "series", "rows left out", "halves", "many"],
)
def test_members_are_refitted_unless_the_folds_models_serve(cv, rows):
    blend = blended(Constant(), ONES, ENDS, n_iter=2, cv=cv, **SQUARED).best_estimator_
    assert [[model.rows_ for model in own] for own in blend.models_] == [rows] * 2
    assert blend.predict(X)[0] == pytest.approx(1)


@pytest.mark.parametrize("cv", [CV, KFold(2)], ids=["kept", "refitted"])
def test_a_step_that_changes_its_input_in_place(cv):
    safe, in_place = (
        blended(make_pipeline(StandardScaler(copy=copy), TREE), NUMBER, x=5 * X + 9, cv=cv)
        for copy in (True, False)
    )
    assert len(safe.best_estimator_.members) > 1
    np.testing.assert_allclose(in_place.predict(5 * X + 9), safe.predict(5 * X + 9))


def test_a_precomputed_kernel():
    search = blended(SVC(kernel="precomputed"), TEXT, {"C": Float(0.01, 1)}, X @ X.T)
    assert search.predict(X[:7] @ X.T).tolist() == search.predict(X @ X.T)[:7].tolist()
    assert {len(own) for own in search.best_estimator_.models_} == {1}


def test_a_worker_process_gives_the_same_blend():
    model = make_pipeline(StandardScaler(), TREE)
    here, there = (blended(model, NUMBER, race=True, timeout=each) for each in (None, 60))
    np.testing.assert_array_equal(here.predict(X), there.predict(X))


def test_boosters_that_stop_early():
    model = HistGradientBoostingClassifier(max_iter=15, min_samples_leaf=3, random_state=0)
    search = blended(model, CLASS % 2, scoring="neg_log_loss", n_iter=3)
    assert score_on_folds(search, CLASS % 2) >= search.best_score_
    blend = search.best_estimator_
    for member, models in zip(blend.members, blend.models_, strict=True):
        assert [model.n_iter_ for model in models] == [member.max_iter] * 3


@pytest.mark.parametrize(("ballast", "most"), [(0, 11 * 3), (2**17, 3 * 3)])
def test_the_models_kept_are_bounded_in_number_and_in_bytes(ballast, most):
    gc.collect()
    before, counts = len(Constant.alive), []
    options = {"n_iter": 30, "callback": lambda _: counts.append(len(Constant.alive) - before)}
    with config_context(working_memory=7):
        search = blended(
            Constant(ballast=ballast), ONES, {"value": Float(0, 9)}, **options | SQUARED
        )
    assert most - 3 <= max(counts) <= most
    assert len(Constant.alive) - before == 3 * len(search.best_estimator_.members)


@pytest.mark.parametrize("way", ["checkpoint", "warm_start"])
def test_ctrl_c_leaves_a_blend_and_a_resumed_search_blends_earlier_candidates(
    monkeypatch, tmp_path, way
):
    monkeypatch.setattr(Constant, "interrupt_at", 8)
    starts = [{"value": value} for value in (0.0, 4.0, 50.0)]
    search = ASOCSearchCV(Constant(), {"value": Float(0, 50)}, n_iter=3, cv=3, ensemble=True)
    search.set_params(
        start_points=starts, **{way: way == "warm_start" or tmp_path / "s"} | SQUARED
    )
    with pytest.raises(KeyboardInterrupt):
        search.fit(X, ONES)
    before = search.cv_results_["mean_fit_time"].tolist()
    assert search.predict(X)[0] == pytest.approx(1)
    assert search.fit(X, ONES).predict(X)[0] == pytest.approx(1)
    assert search.cv_results_["mean_fit_time"].tolist()[:-1] == before


def test_a_resumed_search_blends_models_whose_scores_are_not_repeated():
    class Worsening(Constant):
        def fit(self, X, y):
            self.value += Constant.fits / 100
            return super().fit(X, y)

    search = blended(
        Worsening(), ONES, {"value": [2.0, 3.0]}, n_iter=2, warm_start=True, **SQUARED
    )
    assert search.fit(X, ONES).best_estimator_.weights == [1]


def test_ctrl_c_while_choosing_leaves_the_best_blend_so_far():
    def scorer(model, x, y):
        if getattr(model, "weights", [0])[0] == 0.75:
            raise KeyboardInterrupt
        return -abs(model.predict(x)[0] - 1)

    search = ASOCSearchCV(Constant(), ENDS, n_iter=2, scoring=scorer, ensemble=True)
    with pytest.raises(KeyboardInterrupt):
        search.fit(X, ONES)
    assert search.predict(X)[0] == pytest.approx(4 / 3)


@pytest.mark.parametrize("cv", [KFold(5), TimeSeriesSplit(3)], ids=["kept", "refitted"])
def test_choosing_and_refitting_fit_in_the_time_limit(monkeypatch, cv):
    clock, options = Simulation(monkeypatch), {"race": False, "max_time": 100, "cv": cv}

    def slow(model, x, y):
        clock.spend(0.05)
        return -abs(model.predict(x)[0] - 1)

    space = {"value": [*np.linspace(-90, 0, 91), *np.linspace(4, 90, 91)]}
    starts = [{"value": 0.0}, {"value": 4.0}]
    search = ASOCSearchCV(Constant(seconds=1), space, scoring=slow, ensemble=True, warm_start=True)
    for _ in "begins", "goes on":
        began = clock.now
        search.set_params(start_points=starts, random_state=0, **options).fit(X, ONES)
        assert 75 < clock.now - began <= 100
        assert len(search.best_estimator_.members) > 1


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (KMeans(), {}, "this KMeans is neither"),
        (Constant(), {"refit": False}, "refit must be True or the name of a metric"),
        (Constant(), {"refit": len}, "refit must be True or the name of a metric"),
        (Constant(), {"ensemble": 3}, "'ensemble' parameter"),
    ],
)
def test_what_cannot_be_blended_is_refused_before_any_fit(model, options, message):
    with pytest.raises(ValueError, match=message):
        blended(model, ONES, ENDS, **options)
    assert not Constant.fits


class Locked(Ridge):
    def fit(self, X, y):
        self.lock_ = threading.Lock()
        return super().fit(X, y)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (Ridge(), {"scoring": lambda m, x, y: m.coef_[0]}, "cannot be scored: AttributeError"),
        (Ridge(), {"scoring": lambda m, x, y: isinstance(m, Ridge)}, "scores 1 on the folds"),
        (PoissonRegressor(), {}, "neither accuracy nor R²"),
        (Locked(), {"n_jobs": 2}, "does not have a model of every fold"),
    ],
)
def test_otherwise_the_single_best_comes_with_a_warning(monkeypatch, model, options, cause):
    SimulatedProcesses(monkeypatch)
    with pytest.warns(UserWarning, match=f"gives the single best candidate, since .*{cause}"):
        search = blended(model, np.exp(X[:, 0]), {"alpha": Float(0.1, 1)}, n_iter=2, **options)
    assert search.best_estimator_.alpha == search.best_params_["alpha"]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.skipif(np.__version__ < "2", reason="written with NumPy 2")
def test_a_stored_ensemble_predicts_as_it_did():
    search, rows, predictions = pickle.loads((FIXTURES / "v5" / "ensemble.pickle").read_bytes())
    assert len(search.best_estimator_.members) > 1
    np.testing.assert_allclose(search.predict(rows), predictions)
