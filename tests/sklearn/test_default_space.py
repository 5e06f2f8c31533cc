"""Every entry of the table of default spaces is fitted with the real estimator."""

import time

import default_spaces
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import ensemble, linear_model, naive_bayes, neighbors, neural_network, svm, tree
from sklearn.base import clone, is_regressor
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import make_classification
from sklearn.dummy import DummyClassifier
from sklearn.feature_extraction.text import CountVectorizer, TfidfVectorizer
from sklearn.model_selection import (
    GridSearchCV,
    StratifiedShuffleSplit,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from asoc_plugins import ASOC, Int, summarize
from asoc_plugins.optuna import to_study
from asoc_plugins.sklearn import ASOCSearchCV, default_space
from asoc_plugins.sklearn.models.library import known_libraries

pytestmark = pytest.mark.filterwarnings("ignore")
X, Y = make_classification(100, 5, random_state=0)
MODULES = ensemble, linear_model, naive_bayes, neighbors, neural_network, svm, tree
QUICK = {
    "lightgbm": {"verbose": -1, "n_jobs": 1},
    "xgboost": {"n_jobs": 1},
    "catboost": {"verbose": 0, "thread_count": 1, "allow_writing_files": False},
}
ROUNDS = (
    "n_estimators",
    "iterations",
    "max_iter",
    "num_iterations",
    "num_tree",
    "num_trees",
    "n_iter",
)
NOISY = X[:, 0] * X[:, 1] + X[:, 2] + np.random.default_rng(0).normal(size=len(X))
LISTED = [
    (key, name, {})
    for key, library in known_libraries().items()
    for name in library.spaces
    if not name.endswith(("Ranker", "Vectorizer"))
]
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


def rows_for(name):
    return X.clip(0) if name.endswith("NB") else X


def build(library, name, settings):
    modules = MODULES if library == "sklearn" else [pytest.importorskip(library)]
    kind = next(getattr(module, name) for module in modules if hasattr(module, name))
    return kind(**QUICK.get(library, {}), **settings)


@pytest.mark.parametrize(
    ("library", "name", "settings"),
    [*LISTED, *VARIANTS],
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
        estimator, space | rounds, n_iter=3, start_points=starts, cv=2, refit=False
    )
    search.set_params(error_score="raise", random_state=0).fit(
        rows_for(name), X[:, 0] if is_regressor(estimator) else Y
    )
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


SYNONYMS_SET = [
    *(
        ("lightgbm", "LGBMRegressor", {name: 7})
        for name in [
            "max_iter",
            "num_tree",
            "n_iter",
            "max_leaves",
            "min_data",
            "min_data_per_leaf",
        ]
    ),
    *(
        ("lightgbm", "LGBMRegressor", {name: 0.6})
        for name in ["eta", "sub_feature", "lambda", "l2_regularization"]
    ),
    ("lightgbm", "LGBMRegressor", {"bagging_freq": 1, "sub_row": 0.7}),
    ("lightgbm", "LGBMRegressor", {"boost": "rf", "colsample_bytree": 0.8}),
    (
        "xgboost",
        "XGBRegressor",
        {"num_round": 4, "feature_fraction": 0.7, "eta": 0.1, "lambda": 2},
    ),
    ("xgboost", "XGBRegressor", {"eta": 0.1, "learning_rate": 0.2}),
    ("catboost", "CatBoostRegressor", {"num_trees": 4, "eta": 0.1}),
    ("sklearn", "SGDRegressor", {"penalty": None}),
    ("sklearn", "LogisticRegression", {"penalty": "l2", "l1_ratio": 0.5}),
]


@pytest.mark.parametrize(
    ("library", "name", "settings"),
    [*LISTED, *VARIANTS, *SYNONYMS_SET],
)
def test_each_name_changes_the_predictions(library, name, settings):
    estimator = build(library, name, settings)
    y = NOISY if is_regressor(estimator) else NOISY > 0
    space = default_space(estimator, X, y)
    ends = {k: (v[0], v[-1]) if isinstance(v, list) else (v.low, v.high) for k, v in space.items()}
    ends |= {key: (2, 6) for key in ROUNDS if key in space}
    # Small leaves and few rounds let the other settings show, and quickly.
    base = {
        key: 6
        for key in ROUNDS
        if key in space.keys() | (estimator.get_params().keys() & ROUNDS[:3])
    }
    base |= {key: low for key, (low, _) in ends.items() if key.startswith("min_")}
    base |= {"colsample_bytree": 0.9} if settings.get("boosting_type") == "rf" else {}
    base |= {"alpha": 0.01} if name == "ElasticNet" else {}
    base |= {"random_state": 0} if "random_state" in estimator.get_params() else {}

    def predictions(**moved):
        model = clone(estimator).set_params(**base | moved).fit(rows_for(name), y)
        methods = "predict_proba", "decision_function", "predict"
        return next(getattr(model, each) for each in methods if hasattr(model, each))(X[::-1] / 2)

    for key, (low, high) in ends.items():
        assert not np.array_equal(predictions(**{key: low}), predictions(**{key: high})), key


def test_our_order_of_lightgbms_synonyms_is_its_own():
    aliases = pytest.importorskip("lightgbm.basic")._ConfigAliases
    for names in map(str.split, known_libraries()["lightgbm"].synonyms):
        # The class passes `n_estimators` on in another way, below all the others.
        assert names == sorted(aliases.get_sorted(names[0]), key=lambda n: n == "n_estimators")


@pytest.mark.parametrize(
    ("name", "case"),
    [
        ("DecisionTreeRegressor", "plain"),
        ("LogisticRegression", "unscaled"),
        ("KNeighborsClassifier", "tiny"),
        ("DecisionTreeRegressor", "tiny"),
        ("Lasso", "wide"),
        ("LogisticRegression", "weighted"),
        ("SVC", "imbalanced"),
        ("Lasso", "target 1e6"),
        ("SVR", "target 1e6"),
        ("SVR", "scaler"),
        ("SVC", "columns"),
        ("SVC", "text"),
        ("KNeighborsClassifier", "resampler"),
        ("SVR", "transformed target"),
        ("KNeighborsClassifier", "calibrated"),
        ("SVC", "one against rest"),
    ],
)
def test_on_awkward_data_every_candidate_is_valid_and_the_first_is_untuned(name, case):
    """`default_search` makes the checks. Its benchmark has every model in every case."""
    if case == "resampler":
        pytest.importorskip("imblearn")
    assert default_spaces.default_search(name, case, candidates=4)


@pytest.mark.parametrize(
    ("name", "case"),
    [
        ("SVC", "imputer"),
        ("SVC", "weighted"),
        ("SVR", "target 1e-6"),
        ("Lasso", "target 1e-6"),
        ("SGDRegressor", "unscaled"),
    ],
)
def test_the_default_space_finds_what_careful_ranges_do(name, case):
    _, default, careful = default_spaces.compare(name, case, candidates=25, seed=0)
    assert default > careful - default_spaces.BEHIND


@pytest.mark.parametrize(
    "model",
    [
        svm.SVC(C=1e7, gamma=1e-9),
        ensemble.RandomForestClassifier(3, max_features=1, max_samples=9, min_samples_leaf=0.3),
        neighbors.KNeighborsClassifier(40, p=3),
        tree.DecisionTreeClassifier(max_depth=70, max_features="log2"),
        neural_network.MLPClassifier((3, 3), activation="logistic", alpha=50, max_iter=2),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_first_candidate_is_the_estimator_and_the_ranges_reach_it(model):
    search = ASOCSearchCV(model, n_iter=1, cv=2, prior={next(iter(default_space(model))): 1})
    assert search.fit(X, Y).best_estimator_.get_params() == model.get_params()
    amounts = {"max_features": 0.2, "max_samples": 0.09, "min_samples_leaf": 30}
    for name, spec in default_space(model, X, Y).items():
        own = (
            amounts.get(name)
            if isinstance(model, ensemble.RandomForestClassifier)
            else getattr(model, name)
        )
        if isinstance(spec, list):
            assert own in spec
        elif not isinstance(own, str):
            assert spec.low <= own <= spec.high


def test_a_setting_that_is_no_number_is_shown_as_it_is_and_spoils_no_range(tmp_path):
    search = ASOCSearchCV(svm.SVC(), n_iter=5, cv=2, scoring=lambda model, *_: model.C == 1)
    search.set_params(checkpoint=tmp_path / "s", random_state=0).fit(X, Y)
    for source in search, tmp_path / "s":
        assert "gamma = scale" in repr(summarize(source))
        first, second, *_ = to_study(source).trials
        assert (first.params, second.distributions["gamma"].log) == ({"C": 1.0}, True)


def test_the_race_never_drops_the_untuned_model():
    search = ASOCSearchCV(
        svm.SVC(C=1e-3), n_iter=2, start_points=[{"C": 1}], race=True, random_state=0
    )
    assert search.fit(X, Y).cv_results_["n_splits_scored"].tolist() == [5, 5]


def test_the_steps_before_the_model_see_only_a_sample_and_only_if_it_matters():
    seen, rows = [], np.random.default_rng(0).normal(size=(40_000, 3))
    step = FunctionTransformer(lambda x: seen.append(len(x)) or x * np.random.uniform(9.9, 10.1))  # noqa: NPY002
    default_space(make_pipeline(step, ensemble.AdaBoostRegressor()), rows, rows[:, 0])
    assert not seen
    state = np.random.get_state()[1:3]  # noqa: NPY002
    epsilon, gamma = map(
        default_space(make_pipeline(step, svm.SVR()), rows, 5 * rows[:, 0]).get,
        ["svr__epsilon", "svr__gamma"],
    )
    assert (seen, repr(np.random.get_state()[1:3])) == ([1000], repr(state))  # noqa: NPY002
    assert (epsilon.high, gamma.low) == pytest.approx((5, 1 / 300 / 100), rel=0.15)


def test_feasible_and_guesses_get_numbers_and_a_priors_winner_comes_second():
    earlier = GridSearchCV(svm.SVC(), {"C": [1e-3, 2]}, cv=2).fit(X, Y)
    search = ASOCSearchCV(
        svm.SVC(), n_iter=3, cv=2, prior=[earlier, {"C": np.inf}], random_state=0
    )
    first, guess, winner = (
        search.set_params(feasible=lambda p: p["gamma"] < 9).fit(X, Y).cv_results_["params"]
    )
    assert (first["gamma"], guess["C"], winner["C"]) == ("scale", 1e3, 2)
    assert winner["gamma"] == pytest.approx(1 / (5 * X.var()))


def test_a_prior_that_the_untuned_model_won_gives_its_real_settings():
    earlier = ASOCSearchCV(tree.DecisionTreeClassifier(), n_iter=1, cv=2).fit(X, Y)
    assert ASOC({"max_depth": [2, 30, None]}, prior=earlier, seed=0).ask() == {"max_depth": None}


def test_a_stacks_final_estimator_gets_ranges_for_predictions():
    stack = ensemble.StackingRegressor([("r", linear_model.Ridge())], final_estimator=svm.SVR())
    gamma = default_space(stack, X, 100 * NOISY)["final_estimator__gamma"]
    assert (gamma.low * gamma.high) ** 0.5 == pytest.approx(1 / (100 * NOISY).var())


@pytest.mark.parametrize(
    "model",
    [
        ensemble.BaggingClassifier(neighbors.KNeighborsClassifier(2), 2, max_samples=0.06),
        CalibratedClassifierCV(
            neighbors.KNeighborsClassifier(2), cv=StratifiedShuffleSplit(1, train_size=0.08)
        ),
    ],
    ids=["bag", "fold"],
)
def test_neighbours_suit_the_rows_that_a_wrapper_passes_on(model):
    most = {"estimator__n_neighbors": default_space(model, X, Y)["estimator__n_neighbors"].high}
    assert np.isfinite(
        cross_val_score(model.set_params(**most), X, Y, cv=2, error_score="raise")
    ).all()


def test_under_a_timeout_a_step_that_hangs_on_the_sample_does_not_hold_the_search():
    step = FunctionTransformer(lambda x: time.sleep(600 * (len(x) == 100)) or x)
    search = ASOCSearchCV(make_pipeline(step, svm.SVC()), n_iter=1, cv=2, timeout=1, refit=False)
    assert search.fit(X, Y).best_score_ > 0.5


def test_neighbours_suit_a_precomputed_graph():
    graph = neighbors.KNeighborsTransformer(n_neighbors=6)
    model = make_pipeline(graph, neighbors.KNeighborsClassifier(metric="precomputed"))
    assert default_space(model, X, Y)["kneighborsclassifier__n_neighbors"].high == 5


@pytest.mark.parametrize(
    ("library", "name"),
    [
        ("sklearn", "HistGradientBoostingRegressor"),
        ("lightgbm", "LGBMRegressor"),
        ("xgboost", "XGBRegressor"),
        ("xgboost", "XGBRFRegressor"),
    ],
)
def test_no_share_of_a_single_feature_is_searched(library, name):
    one, five = (default_space(build(library, name, {}), x).keys() for x in (X[:, :1], X))
    assert [each.startswith(("colsample", "max_features")) for each in five - one] == [True]


def test_a_negative_guess_goes_to_the_lowest_value():
    search = ASOCSearchCV(linear_model.Ridge(), {"alpha": [0.01, 1, 100]}, prior={"alpha": -1})
    assert search.set_params(n_iter=1).fit(X, Y).best_params_ == {"alpha": 0.01}


@pytest.mark.parametrize("start", [{"gamma": 0.1}, {"C": 2, "gamma": "scale"}])
def test_the_search_goes_on_in_full_after_a_start_point_that_the_space_cannot_hold(start):
    search = ASOCSearchCV(svm.SVC(), start_points=[start], cv=2, random_state=0).fit(X, Y)
    first, *others = search.cv_results_["params"]
    assert first == start
    assert [each.keys() for each in others] == [{"C", "gamma"}] * 9


@pytest.mark.parametrize("start", [{"C": 10, "kernel": "poly"}, {"kernel": "linear"}])
def test_a_start_point_from_outside_a_grid_hides_none_of_its_points(start):
    grid = {"kernel": ["linear", "rbf"], "C": [1, 10, 100]}
    search = ASOCSearchCV(svm.SVC(C=3), grid, start_points=[start], n_iter=7, cv=2, random_state=0)
    first, *others = search.fit(X, Y).cv_results_["params"]
    assert first == start
    assert len({(each["kernel"], each["C"]) for each in others}) == 6


def test_options_that_a_new_grid_lacks_hide_none_of_its_points():
    grid = {"kernel": ["poly", "sigmoid"], "C": [1, 10, 100]}
    search = ASOCSearchCV(svm.SVC(), grid, n_iter=6, cv=2, warm_start=True, random_state=0)
    search.fit(X, Y).set_params(
        n_iter=12, param_distributions=grid | {"kernel": ["linear", "rbf"]}
    )
    kernels = search.fit(X, Y).cv_results_["param_kernel"].tolist()
    assert sorted(kernels[6:]) == ["linear"] * 3 + ["rbf"] * 3


def test_neighbours_suit_the_smallest_fold():
    search = ASOCSearchCV(neighbors.KNeighborsClassifier(), cv=TimeSeriesSplit(9), n_iter=8)
    assert search.set_params(error_score="raise", random_state=0).fit(X, Y).best_score_ > 0.5


def test_it_reaches_into_pipelines_and_wrappers_and_takes_subclasses():
    class Mine(svm.SVC):
        pass

    inner = ensemble.VotingClassifier(
        [("mine", Mine(kernel="linear")), ("dummy", DummyClassifier())]
    )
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
    assert [default_space(model, x)["n_neighbors"].high for x in (X[:12], X, None)] == [5, 20, 100]
    for data in 50 * X, sparse.coo_matrix(50 * X), pd.DataFrame(50 * X), (50 * X).tolist():
        gamma = default_space(svm.SVC(), data)["gamma"]
        assert (gamma.low * gamma.high) ** 0.5 == pytest.approx(1 / (5 * (50 * X).var()))


@pytest.mark.parametrize("kind", [CountVectorizer, TfidfVectorizer])
def test_each_name_changes_what_a_vectorizer_gives(kind):
    texts = [f"so so good{i % 7} film{i // 3}" for i in range(1000)]
    model = make_pipeline(kind(), naive_bayes.MultinomialNB())
    space = default_space(model, texts)
    assert space.pop("multinomialnb__alpha").low > 0
    assert len(space) == 3
    for name, values in space.items():
        sums = {clone(model).set_params(**{name: v})[0].fit_transform(texts).sum() for v in values}
        assert len(sums) > 1, name


def test_texts_go_through_a_pipeline():
    model = make_pipeline(CountVectorizer(), svm.SVC())
    search = ASOCSearchCV(model, n_iter=3, cv=2, error_score="raise")
    assert clone(search).fit(["good film", "bad film"] * 6, [1, 0] * 6).best_score_ == 1


@pytest.mark.parametrize("estimator", [DummyClassifier(), linear_model.LogisticRegressionCV()])
def test_an_unknown_estimator_is_named_with_advice(estimator):
    message = rf"estimator is a {type(estimator).__name__}, .* Give param_distributions"
    with pytest.raises(ValueError, match=message):
        ASOCSearchCV(estimator).fit(X, Y)
