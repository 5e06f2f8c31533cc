"""The first candidate is the estimator's own settings, moved into the user's space."""

import json

import pytest
from scipy.stats import expon, loguniform, randint, uniform
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from stubs import Stub

from asoc_plugins import Choice, Float, Int
from asoc_plugins.sklearn import ASOCSearchCV

X, Y = load_iris(return_X_y=True)


def candidates(estimator, space, n_iter=1, **options):
    search = ASOCSearchCV(estimator, space, n_iter=n_iter, cv=2, random_state=0, **options)
    return search.fit(X, Y).cv_results_["params"]


@pytest.mark.parametrize(
    ("own", "spec", "first"),
    [
        (0.3, loguniform(1e-3, 1), 0.3),
        (1.0, uniform(0.5, 0.5), 1.0),
        (0, Float(1e-3, 1, log=True), 1e-3),
        (0.3, expon(), 0.3),
        (100, randint(1, 30), 29),
        (2.6, randint(1, 30), 3),
        (7, Int(0, 20, step=5), 5),
        (0.33, Float(0, 1, step=0.1), 0.3),
        (40, [1, 10, 100], 100),
        (4, [None, 3, 9], 3),
        (None, [3, 9, None], None),
        ("b", ["a", "b"], "b"),
        (True, [1, 2, True], True),
        ((8, 4), [(8,), (8, 4)], (8, 4)),
        (2**60, randint(0, 9), 8),
        # Nothing to go by.
        ("scale", uniform(0, 2), 1.0),
        (None, [2, 4, 8], 4),
        (-1, randint(1, 8), 4),
        ("c", ["a", "b"], "a"),
        # A parameter's own start.
        (0.3, Float(0, 1, start=0.9), 0.9),
        ("a", Choice(["a", "b"], start="b"), "b"),
    ],
)
def test_a_setting_moves_to_the_nearest_value_allowed(own, spec, first):
    found = candidates(Stub(value=own), {"value": spec})[0]["value"]
    assert (found, type(found)) == (first, type(first))


def test_start_points_come_before_it_and_it_is_scored_once():
    space = {"C": loguniform(1e-2, 1e2)}
    assert candidates(SVC(), space, 2, start_points=[{"C": 5.0}]) == [{"C": 5.0}, {"C": 1.0}]
    assert candidates(SVC(), space, 5, start_points=[{"C": 1.0}]).count({"C": 1.0}) == 1


def test_the_dict_that_suits_the_estimator_is_chosen():
    spaces = [{"kernel": ["linear"], "C": [1.0, 2.0]}, {"kernel": ["rbf"], "C": [4, 8, 16]}]
    assert candidates(SVC(), spaces) == [{"kernel": "rbf", "C": 4}]


def test_a_pipeline_starts_from_its_own_step_or_from_that_of_the_space():
    pipeline = Pipeline([("scale", StandardScaler()), ("model", SVC(C=3.0))])
    tree, svm = DecisionTreeClassifier(max_depth=4), SVC()
    trees = {"model": [tree], "model__max_depth": randint(1, 20)}
    svms = {"model": [LogisticRegression(), svm], "model__C": loguniform(0.1, 10)}
    assert candidates(clone(pipeline), [trees, svms]) == [{"model": svm, "model__C": 3.0}]
    assert candidates(pipeline, trees) == [{"model": tree, "model__max_depth": 4}]


class Booster(Stub):
    x = 0.5

    def __init__(self, max_depth=None):
        self.max_depth = max_depth


@pytest.mark.parametrize(
    ("estimator", "name", "spec", "first"),
    [
        (DecisionTreeClassifier(), "max_depth", randint(1, 20), 19),
        (DecisionTreeClassifier(), "max_depth", [8, 2, 4], 8),
        (DecisionTreeClassifier(), "max_depth", [2, 4], 4),
        (DecisionTreeClassifier(), "max_depth", [2, 4, None], None),
        (DecisionTreeClassifier(), "max_features", Float(0.5, 1), 1.0),
        (Booster(0), "max_depth", randint(1, 8), 7),
        (DecisionTreeClassifier(), "max_features", ["log2", "sqrt"], "log2"),
        (DecisionTreeClassifier(), "random_state", randint(0, 9), 4),
        (Pipeline([("tree", DecisionTreeClassifier())]), "tree__max_depth", Int(1, 8, step=3), 7),
        (Booster(-1), "max_depth", randint(1, 8), 7),
        (Booster(-1), "max_depth", randint(-1, 8), -1),
        (Booster(-1), "max_depth", [-1, 3, 9], -1),
        (Booster(None), "max_depth", randint(1, 8), 4),
    ],
)
def test_a_maximum_that_sets_no_limit_moves_to_the_largest_value(estimator, name, spec, first):
    found = candidates(estimator, {name: spec})[0][name]
    assert (found, type(found)) == (first, type(first))


def test_a_step_of_the_space_can_set_no_limit_too():
    space = {"model": [DecisionTreeClassifier()], "model__max_depth": randint(1, 20)}
    assert candidates(Pipeline([("model", Booster())]), space)[0]["model__max_depth"] == 19


@pytest.mark.parametrize(
    ("own", "spec", "first"),
    [
        ({"min_samples_leaf": 1}, uniform(0, 1), 0.5),
        ({"min_samples_leaf": 1}, [0.1, 0.2, 0.4], 0.2),
        ({"min_samples_leaf": 1}, [0.5, 3, 9], 3),
        ({"min_samples_leaf": 0.1}, randint(1, 8), 4),
        ({"max_features": 1.0}, randint(1, 4), 2),
        ({"max_features": 1.0}, [1, 2, 3], 2),
        ({"max_features": 1.0}, [0.5, 1, 2], 0.5),
        ({"ccp_alpha": 1.0}, [1, 10, 100], 1),  # It is declared to be a real number.
    ],
)
def test_a_count_is_never_read_as_a_share_nor_the_reverse(own, spec, first):
    (name,) = own
    found = candidates(DecisionTreeClassifier(**own), {name: spec}, error_score="raise")[0][name]
    assert (found, type(found)) == (first, type(first))


@pytest.mark.parametrize(("own", "end"), [(5.0, 1), (1e-9, 1e-3)])
def test_a_setting_from_outside_a_distribution_stops_short_of_its_end(own, end):
    found = candidates(SVC(C=own), {"C": loguniform(1e-3, 1)})[0]["C"]
    assert found == pytest.approx(end)
    assert 1e-3 < found < 1


def test_xgboost_starts_from_the_defaults_that_it_really_trains_with():
    xgboost = pytest.importorskip("xgboost")
    names = ["learning_rate", "min_child_weight", "reg_alpha", "reg_lambda", "gamma"]
    space = {name: Float(0, 20) for name in names} | {"max_depth": Int(1, 20)}
    space |= {
        "subsample": Float(0.5, 1),
        "max_bin": Int(8, 512),
        "n_estimators": [10, 100, 200, 400],
    }
    model = xgboost.XGBClassifier(n_jobs=1)
    first = candidates(model, space)[0]
    booster = model.fit(X, Y).get_booster()
    used = json.loads(booster.save_config())["learner"]["gradient_booster"]["tree_train_param"]
    assert first.pop("n_estimators") == booster.num_boosted_rounds()
    assert first == pytest.approx({name: float(used[name]) for name in first})


@pytest.mark.filterwarnings("ignore:The total space")
def test_unfitted_estimators_with_the_same_settings_are_one_option():
    def space():
        return {"model": [SVC(), SVC(kernel="linear")], "model__C": [1.0, 2.0]}

    pipeline, start = Pipeline([("model", SVC())]), {"model": SVC(), "model__C": 2.0}
    search = ASOCSearchCV(pipeline, space(), n_iter=2, cv=2, start_points=[start], warm_start=True)
    search = clone(search).fit(X, Y).set_params(param_distributions=space(), n_iter=9).fit(X, Y)
    assert len(search.cv_results_["params"]) == 4
    assert len(Choice([SVC().fit(X, Y), SVC().fit(X, Y), SVC(), SVC()]).options) == 3
