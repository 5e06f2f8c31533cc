"""Every entry of the table of default spaces is fitted with the real estimator."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import ensemble, linear_model, neighbors, neural_network, svm, tree
from sklearn.base import clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import make_classification
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from asoc_plugins import Int
from asoc_plugins.sklearn import ASOCSearchCV, default_space
from asoc_plugins.sklearn.spaces.known_spaces import SPACES

pytestmark = pytest.mark.filterwarnings("ignore")
X, Y = make_classification(100, 5, random_state=0)
MODULES = ensemble, linear_model, neighbors, neural_network, svm, tree
QUICK = {
    "lightgbm": {"verbose": -1, "n_jobs": 1},
    "xgboost": {"n_jobs": 1},
    "catboost": {"verbose": 0, "thread_count": 1, "allow_writing_files": False},
}
ROUNDS = "n_estimators", "iterations", "max_iter", "num_iterations"
VARIANTS = [
    (
        "sklearn",
        "LogisticRegression",
        {"solver": "saga", "penalty": "elasticnet", "l1_ratio": 0.5},
    ),
    ("sklearn", "LogisticRegression", {"solver": "liblinear", "penalty": "l1"}),
    (
        "sklearn",
        "SGDClassifier",
        {"penalty": "elasticnet", "learning_rate": "constant", "eta0": 0.1},
    ),
    ("sklearn", "SVC", {"kernel": "poly"}),
    ("sklearn", "SVR", {"kernel": "sigmoid"}),
    ("sklearn", "KNeighborsClassifier", {"metric": "cosine"}),
    ("sklearn", "RandomForestRegressor", {"bootstrap": False}),
    ("sklearn", "HistGradientBoostingRegressor", {"max_depth": 1}),
    ("sklearn", "MLPRegressor", {"solver": "lbfgs"}),
    ("sklearn", "MLPClassifier", {"solver": "sgd"}),
    ("lightgbm", "LGBMRegressor", {"boosting_type": "rf"}),
    ("lightgbm", "LGBMRegressor", {"boosting_type": "goss"}),
    ("lightgbm", "LGBMClassifier", {"subsample_freq": 1, "min_data_in_leaf": 5, "max_depth": 3}),
    ("xgboost", "XGBRegressor", {"booster": "gblinear"}),
    ("catboost", "CatBoostRegressor", {"n_estimators": 9, "max_depth": 3, "reg_lambda": 1}),
]


def build(library, name, settings):
    modules = MODULES if library == "sklearn" else [pytest.importorskip(library)]
    kind = next(getattr(module, name) for module in modules if hasattr(module, name))
    return kind(**QUICK.get(library, {}), **settings)


@pytest.mark.parametrize(
    ("library", "name", "settings"),
    [*((lib, name, {}) for lib in SPACES for name in SPACES[lib]), *VARIANTS],
)
def test_the_ends_of_every_range_are_valid(library, name, settings):
    estimator = build(library, name, settings)
    space = default_space(estimator, X)
    ends = [
        {k: v[i] if isinstance(v, list) else (v.low, v.high)[i] for k, v in space.items()}
        for i in (0, -1)
    ]
    # Few rounds are as valid as many, and quicker.
    rounds = {key: Int(2, 5) for key in ROUNDS if key in space}
    estimator.set_params(**{key: 5 for key in ROUNDS if key in estimator.get_params()})
    starts = [end | dict.fromkeys(rounds, 3) for end in ends]
    search = ASOCSearchCV(
        estimator, space | rounds, n_iter=4, start_points=starts, cv=2, refit=False
    )
    search.set_params(error_score="raise", random_state=0).fit(
        X, Y if is_classifier(estimator) else X[:, 0]
    )
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


def test_it_reaches_into_pipelines_and_wrappers_and_takes_subclasses():
    class Mine(svm.SVC):
        pass

    inner = ensemble.VotingClassifier([("mine", Mine(kernel="linear")), ("bayes", GaussianNB())])
    assert list(default_space(make_pipeline(StandardScaler(), inner))) == [
        "votingclassifier__mine__C"
    ]
    assert list(default_space(TransformedTargetRegressor(linear_model.Ridge()))) == [
        "regressor__alpha"
    ]
    search = ASOCSearchCV(CalibratedClassifierCV(svm.LinearSVC(), cv=2), n_iter=3, cv=2).fit(X, Y)
    assert (list(search.best_params_), search.param_distributions) == (["estimator__C"], None)


def test_a_users_own_name_for_a_parameter_is_the_one_searched():
    space = default_space(build("lightgbm", "LGBMRegressor", {"min_data_in_leaf": 5}))
    assert ("min_data_in_leaf" in space, "min_child_samples" in space) == (True, False)


def test_it_suits_the_size_and_the_scale_of_the_data():
    model = neighbors.KNeighborsClassifier()
    assert [default_space(model, x)["n_neighbors"].high for x in (X[:12], X, None)] == [2, 20, 100]
    for data in 50 * X, sparse.coo_matrix(50 * X), pd.DataFrame(50 * X), (50 * X).tolist():
        gamma = default_space(svm.SVC(), data)["gamma"]
        assert (gamma.low * gamma.high) ** 0.5 == pytest.approx(1 / (5 * (50 * X).var()))


def test_texts_go_through_a_pipeline():
    model = make_pipeline(CountVectorizer(), svm.SVC())
    search = ASOCSearchCV(model, n_iter=3, cv=2, error_score="raise")
    assert clone(search).fit(["good film", "bad film"] * 6, [1, 0] * 6).best_score_ == 1


@pytest.mark.parametrize("estimator", [GaussianNB(), linear_model.LogisticRegressionCV()])
def test_an_unknown_estimator_is_named_with_a_space_to_copy(estimator):
    message = rf"estimator is a {type(estimator).__name__}, .* param_distributions=\{{"
    with pytest.raises(ValueError, match=message):
        ASOCSearchCV(estimator).fit(X, Y)


def test_no_boosting_library_is_imported():
    code = f"import sys, asoc_plugins.sklearn; print({set(QUICK)} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
