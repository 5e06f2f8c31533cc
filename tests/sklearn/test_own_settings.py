"""The first candidate is the estimator's own settings, moved into the user's space."""

import pytest
from scipy.stats import expon, loguniform, randint, uniform
from sklearn.base import BaseEstimator, clone
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from asoc_plugins import Choice, Float, Int
from asoc_plugins.sklearn import ASOCSearchCV

X, Y = load_iris(return_X_y=True)


class Anything(BaseEstimator):
    def __init__(self, value=None):
        self.value = value

    def fit(self, X, y):
        return self

    def score(self, X, y):
        return 0.0


def candidates(estimator, space, n_iter=1, **options):
    search = ASOCSearchCV(estimator, space, n_iter=n_iter, cv=2, random_state=0, **options)
    return search.fit(X, Y).cv_results_["params"]


@pytest.mark.parametrize(
    ("own", "spec", "first"),
    [
        (0.3, loguniform(1e-3, 1), 0.3),
        (1.0, uniform(0.5, 0.5), 1.0),
        (0, loguniform(1e-3, 1), 1e-3),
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
    found = candidates(Anything(own), {"value": spec})[0]["value"]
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


class Booster(Anything):
    def __init__(self, max_depth=None):
        self.max_depth = max_depth


@pytest.mark.parametrize(
    ("estimator", "name", "spec", "first"),
    [
        (DecisionTreeClassifier(), "max_depth", randint(1, 20), 19),
        (DecisionTreeClassifier(), "max_depth", [8, 2, 4], 8),
        (DecisionTreeClassifier(), "max_depth", [2, 4], 4),
        (DecisionTreeClassifier(), "max_depth", [2, 4, None], None),
        (DecisionTreeClassifier(), "max_features", uniform(0.5, 0.5), 1.0),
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
