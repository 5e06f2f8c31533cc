"""`ASOCSearchCV` as a stand-in for `RandomizedSearchCV`."""

import inspect
from typing import ClassVar
from unittest import SkipTest

import numpy as np
import pytest
import sklearn
from helpers import count_distinct
from scipy import stats
from simulation import SimulatedProcesses
from sklearn.base import BaseEstimator, clone
from sklearn.datasets import load_breast_cancer, load_diabetes, load_iris
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import make_scorer
from sklearn.model_selection import GroupKFold, KFold, RandomizedSearchCV, cross_validate
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks

from asoc_plugins import Choice, Float, Int
from asoc_plugins.sklearn import ASOCSearchCV

DIABETES, IRIS = load_diabetes(return_X_y=True), load_iris(return_X_y=True)
ALPHA = {"alpha": stats.loguniform(1e-4, 1e2)}
ROWS = np.arange(12.0)[:, None], np.arange(12.0)


def checked(estimator, space, n_iter=1, **options):
    options |= {"cv": 2, "error_score": "raise", "random_state": 0}
    return ASOCSearchCV(estimator, space, n_iter=n_iter, **options)


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [
        checked(Ridge(), {"alpha": [0.1, 1.0]}),
        checked(LogisticRegression(), {"C": [0.1, 1.0]}),
        checked(LogisticRegression(), {"C": [0.1, 1.0]}, n_iter=2, ensemble=True),
    ]
)
def test_scikit_learns_checks_pass_wherever_they_do_for_the_random_search(estimator, check):
    try:
        check(estimator)
    except SkipTest:
        raise
    except Exception:
        own = estimator.get_params(deep=False)
        shared = inspect.signature(RandomizedSearchCV).parameters
        with pytest.raises(Exception):  # noqa: B017, PT011
            check(RandomizedSearchCV(**{name: own[name] for name in shared}))


def test_it_has_the_random_searchs_arguments_and_attributes():
    theirs, ours = (inspect.signature(c).parameters for c in (RandomizedSearchCV, ASOCSearchCV))
    for name, parameter in theirs.items():
        if name == "param_distributions":  # Ours may be left out.
            parameter = parameter.replace(default=None)
        elif name in ("n_iter", "scoring"):
            parameter = parameter.replace(default="auto")
        assert (ours[name].kind, repr(ours[name].default)) == (
            parameter.kind,
            repr(parameter.default),
        )
    x, y = load_diabetes(return_X_y=True, as_frame=True)
    grid = {"alpha": [0.01, 0.1, 1.0], "fit_intercept": [True, False]}
    options = {"n_iter": 6, "return_train_score": True, "random_state": 0}
    random, asoc = (
        c(Ridge(), grid, **options).fit(x, y) for c in (RandomizedSearchCV, ASOCSearchCV)
    )
    assert {name for name in vars(random) if name.endswith("_")} <= vars(asoc).keys()
    assert (asoc.best_params_, asoc.best_score_) == (random.best_params_, random.best_score_)
    assert asoc.cv_results_.keys() == random.cv_results_.keys()
    for column in ("mean_test_score", "std_train_score", "rank_test_score", "param_alpha"):
        assert sorted(asoc.cv_results_[column]) == sorted(random.cv_results_[column])
    assert np.array_equal(asoc.predict(x), random.predict(x))


def test_a_clone_takes_a_new_space_and_nests():
    search = ASOCSearchCV(Ridge(), ALPHA, n_iter=3, random_state=0)
    assert search.get_params()["param_distributions"] is ALPHA
    other = clone(search).set_params(param_distributions={"alpha": Float(5, 6)}, n_iter=5)
    alphas = other.fit(*DIABETES).cv_results_["param_alpha"]
    assert len(alphas) == 5
    assert 5 <= min(alphas) <= max(alphas) <= 6
    assert (search.n_iter, hasattr(search, "cv_results_")) == (3, False)
    assert cross_validate(other, *DIABETES, cv=2)["test_score"].min() > 0


class Fragile(BaseEstimator):
    """Scores by its parameters alone, and cannot be fitted with `k` above 10."""

    def __init__(self, k=1, value=0):
        self.k, self.value = k, value

    def fit(self, X, y):
        if self.k > 10:
            raise ZeroDivisionError(f"k is {self.k}")
        return self

    def score(self, X, y):
        return self.k


class Draws:
    def rvs(self, random_state=None):
        return random_state.randint(100) ** 2


@pytest.mark.parametrize(
    ("spec", "is_valid"),
    [
        (stats.uniform(2, 3), lambda v: 2 <= v <= 5),
        (stats.loguniform(1e-9, 1), lambda v: 1e-9 <= v <= 1),
        (stats.norm(100, 1), lambda v: 96 < v < 104),
        (stats.expon(scale=1e-3), lambda v: 0 < v < 1e-2),
        (stats.beta(2, 5), lambda v: 0 < v < 1),
        (stats.randint(3, 15), lambda v: v in range(3, 15)),
        (stats.poisson(50), lambda v: type(v) is int and 25 < v < 80),
        (
            stats.rv_discrete(values=(2 ** np.arange(16), [1 / 16] * 16)),
            lambda v: v.bit_count() == 1,
        ),
        (Draws(), lambda v: (v**0.5).is_integer()),
        (np.logspace(-3, 3, 13), lambda v: v in np.logspace(-3, 3, 13)),
        ([*range(6), *map(float, range(6))], lambda v: v in range(6)),
        (range(10**12, 0, -7), lambda v: v in range(10**12, 0, -7)),
        (Float(1, 100, step=0.5), lambda v: (2 * v).is_integer()),
        (Int(1, 999, log=True), lambda v: type(v) is int),
        (Choice([(n,) for n in range(12)]), lambda v: type(v) is tuple),
        ([None, "a", *({"n": n} for n in range(10))], lambda v: not isinstance(v, int)),
    ],
)
def test_each_kind_of_distribution_gives_its_own_values_also_when_continued(spec, is_valid):
    search = ASOCSearchCV(
        Fragile(), {"value": spec}, n_iter=6, cv=2, warm_start=True, random_state=0
    )
    candidates = search.fit(*ROWS).set_params(n_iter=12).fit(*ROWS).cv_results_["params"]
    assert count_distinct(candidates) == 12
    assert all(is_valid(candidate["value"]) for candidate in candidates)


def test_a_list_of_numbers_is_searched_in_order_of_size():
    values = np.random.default_rng(0).permutation(500).tolist()
    search = ASOCSearchCV(Fragile(), {"value": values}, n_iter=20, cv=2, random_state=0)
    search.set_params(scoring=lambda model, x, y: -abs(model.value - 123)).fit(*ROWS)
    assert search.best_params_["value"] == pytest.approx(123, abs=2)


def test_a_list_of_dicts_is_one_conditional_space():
    svm, tree = SVC(), DecisionTreeClassifier(random_state=0)
    space = [
        {"model": [svm], "model__C": stats.loguniform(1e-3, 1e3)},
        {"model": [tree], "model__max_depth": [1], "scale": ["passthrough"]},
        {},
    ]
    pipeline = Pipeline([("scale", StandardScaler()), ("model", SVC(C=1e-9))])
    search = ASOCSearchCV(pipeline, space, n_iter=15, cv=3, random_state=0).fit(*IRIS)
    keys = [set(candidate) for candidate in search.cv_results_["params"]]
    assert [keys.count(set(branch)) for branch in space] == [13, 1, 1]
    assert search.best_params_["model"] is svm
    assert not hasattr(svm, "classes_")


def test_a_space_smaller_than_n_iter_ends_early_with_a_warning():
    search = ASOCSearchCV(Fragile(), {"k": [1, 2, 3]}, n_iter=10, cv=2, batch_size=2)
    with pytest.warns(UserWarning, match="smaller than n_iter=10"):
        assert sorted(search.fit(*ROWS).cv_results_["param_k"]) == [1, 2, 3]


@pytest.mark.parametrize("cv", [lambda: KFold(shuffle=True), lambda: KFold(3).split(DIABETES[0])])
def test_every_candidate_gets_the_same_folds(cv):
    search = ASOCSearchCV(Ridge(), {"random_state": range(9)}, n_iter=4, cv=cv()).fit(*DIABETES)
    assert len(set(search.cv_results_["split0_test_score"])) == 1


@pytest.mark.filterwarnings("ignore:One or more of the t")
@pytest.mark.parametrize("error_score", [np.nan, -1])
@pytest.mark.parametrize("several", [False, True])
def test_a_candidate_that_fails_on_every_fold_gets_its_row(error_score, several):
    search = ASOCSearchCV(Fragile(), {"k": Int(1, 20)}, n_iter=15, cv=2, random_state=0)
    search.set_params(start_points=[{"k": 15}], error_score=error_score, return_train_score=True)
    if several:
        search.set_params(scoring=lambda model, x, y: {"score": model.k, "b": 0}, refit="score")
    with pytest.warns(FitFailedWarning, match="k is 15"):
        results = search.fit(*ROWS).cv_results_
    k = np.array(results["param_k"])
    assert (len(k), k[0]) == (15, 15)
    np.testing.assert_equal(results["mean_test_score"], np.where(k > 10, error_score, k))
    assert set(results["rank_test_score"][k > 10]) == {np.sum(k <= 10) + 1}
    assert search.best_score_ == k[search.best_index_] == 10


@pytest.mark.parametrize(
    ("space", "options", "error", "message"),
    [
        ({"k": Int(11, 20)}, {"error_score": "raise"}, ZeroDivisionError, "k is"),
        ({"k": Int(11, 20)}, {}, ValueError, "(?s)All the fits failed.*k is"),
        ({"kk": Int(1, 20)}, {}, ValueError, "Invalid parameter 'kk'"),
        ({"k": []}, {}, ValueError, r"param_distributions\['k'\].*empty"),
        ({"k": 3}, {}, TypeError, r"param_distributions\['k'\].*must be a list"),
        ({"k": stats.uniform(0, -1)}, {}, ValueError, r"param_distributions\['k'\]"),
        ([["k"]], {}, TypeError, "param_distributions must be a dict"),
        ({"k": [1, 2]}, {"batch_size": 0}, ValueError, "'batch_size' parameter"),
        ({"k": [1, 2]}, {"patience": 1.5}, ValueError, "'patience' parameter"),
        (
            {"k": [1, 2]},
            {"start_points": [{"kk": 1}]},
            ValueError,
            r"start_points has a point with the parameters \['kk'\]",
        ),
    ],
)
def test_a_search_that_cannot_work_says_why(space, options, error, message):
    with pytest.raises(error, match=message):
        ASOCSearchCV(Fragile(), space, n_iter=4, cv=2, **options).fit(*ROWS)


class Recorder(Fragile):
    fits: ClassVar = []

    def fit(self, X, y, sample_weight=None, **others):
        assert not others
        Recorder.fits.append((X[:, 0], sample_weight))
        return self

    def predict(self, X):
        return X[:, 0]

    def score(self, X, y, sample_weight=None):
        return self.k


@pytest.mark.parametrize("routing", [True, False])
def test_each_consumer_gets_its_own_metadata_cut_to_the_fold(routing):
    def metric(y, predicted, cost):
        assert np.array_equal(cost, -y)
        return 0.0

    x, y = ROWS
    metadata, Recorder.fits = {"sample_weight": y + 100, "groups": y % 3}, []
    search = ASOCSearchCV(
        Recorder(), {"k": [1, 2]}, n_iter=2, cv=GroupKFold(3), error_score="raise"
    )
    with sklearn.config_context(enable_metadata_routing=routing):
        if routing:
            search.estimator.set_fit_request(sample_weight=True)
            search.set_params(scoring=make_scorer(metric).set_score_request(cost=True))
            metadata["cost"] = -y
        search.fit(x, y, **metadata)
    assert [len(set(rows % 3)) for rows, _ in Recorder.fits] == [2] * 6 + [3]
    assert all(np.array_equal(weights, rows + 100) for rows, weights in Recorder.fits)


@pytest.mark.parametrize(
    "options", [{"refit": "f1"}, {"refit": False, "target_metric": "f1"}], ids=str
)
def test_of_several_metrics_one_drives_the_search(options):
    data, space = load_breast_cancer(return_X_y=True), {"C": stats.loguniform(1e-3, 1e3)}
    search = ASOCSearchCV(SVC(), space, n_iter=10, cv=2, scoring="f1", random_state=0)
    alone = search.fit(*data).cv_results_
    both = search.set_params(scoring=["accuracy", "f1"], **options).fit(*data).cv_results_
    assert both["params"] == alone["params"]
    assert {"mean_test_accuracy", "rank_test_accuracy", "mean_test_f1", "rank_test_f1"} < set(both)


@pytest.mark.parametrize("refit", [False, lambda results: 0])
def test_of_several_metrics_without_a_target_the_first_is_optimized_with_a_warning(refit):
    search = ASOCSearchCV(Ridge(), ALPHA, n_iter=12, cv=2, scoring="r2", random_state=0)
    alone = search.fit(*DIABETES).cv_results_["params"]
    search.set_params(scoring=["r2", "neg_median_absolute_error"], refit=refit)
    with pytest.warns(UserWarning, match="optimized the first.* target_metric"):
        assert search.fit(*DIABETES).cv_results_["params"] == alone


def test_a_target_that_is_no_metric_is_refused_before_any_fit():
    Recorder.fits = []
    search = ASOCSearchCV(Recorder(), {"k": [1, 2]}, scoring=["r2"], target_metric="f1")
    with pytest.raises(ValueError, match="not the one to optimize, 'f1'"):
        search.fit(*ROWS)
    assert Recorder.fits == []


def test_a_candidate_that_two_dicts_share_is_scored_once():
    search = ASOCSearchCV(Fragile(), [{"k": [1, 2]}, {"k": [2, 3]}], n_iter=4, cv=2, batch_size=4)
    with pytest.warns(UserWarning, match="smaller than n_iter=4"):
        assert sorted(search.fit(*ROWS).cv_results_["param_k"]) == [1, 2, 3]


def test_a_long_list_of_dicts_is_searched():
    space = [{"k": [n % 10], "value": [n]} for n in range(1200)]
    search = ASOCSearchCV(Fragile(), space, n_iter=12, cv=2, random_state=0).fit(*ROWS)
    assert count_distinct(search.cv_results_["params"]) == 12


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("batch_size", [1, 2])
def test_a_candidate_that_fails_on_every_fold_has_no_times(batch_size):
    search = ASOCSearchCV(Fragile(), {"k": [1, 11]}, n_iter=2, cv=2, batch_size=batch_size)
    results = search.fit(*ROWS).cv_results_
    assert np.array_equal(np.isnan(results["mean_fit_time"]), results["param_k"] == 11)


def test_a_callback_need_not_be_picklable(tmp_path, monkeypatch):
    SimulatedProcesses(monkeypatch)
    with (tmp_path / "log").open("w") as log:
        search = ASOCSearchCV(Ridge(), ALPHA, n_iter=3, cv=2, n_jobs=2)
        search.set_params(callback=lambda results: print(len(results["params"]), file=log))
        search.fit(*DIABETES)
    assert (tmp_path / "log").read_text().split() == ["1", "2", "3"]
