"""The user's scorer finds a booster's rounds, with each real library."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES, FORMATS
from simulation import SimulatedProcesses, ticking_clock
from sklearn import config_context, ensemble
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.ensemble._hist_gradient_boosting.grower import TreeGrower
from sklearn.metrics import get_scorer, make_scorer
from sklearn.model_selection import GroupKFold, KFold, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler, TargetEncoder
from sklearn.svm import SVR

from asoc_plugins import Float, Int, summarize
from asoc_plugins.optuna import to_study
from asoc_plugins.sklearn import ASOCSearchCV

X, THREE = make_classification(150, 5, n_informative=3, n_classes=3, flip_y=0.1, random_state=0)
NUMBER = 3 * X[:, 0] + np.random.default_rng(0).normal(0, 3, len(X))
TWO, CV = THREE % 2, KFold(3)
LIBRARIES = {  # The start of the classes' names, the name of the rounds, and quick settings.
    "lightgbm": ("LGBM", "n_estimators", {"verbose": -1, "n_jobs": 1}),
    "xgboost": ("XGB", "n_estimators", {"n_jobs": 1}),
    "catboost": (
        "CatBoost",
        "iterations",
        {"verbose": 0, "thread_count": 1, "allow_writing_files": False, "border_count": 8},
    ),
    "sklearn": ("HistGradientBoosting", "max_iter", {"random_state": 0, "max_bins": 16}),
}
RATE = {"learning_rate": [0.3]}


def booster(library, y=NUMBER, most=40, **settings):
    start, rounds, quick = LIBRARIES[library]
    module = ensemble if library == "sklearn" else pytest.importorskip(library)
    kind = "Regressor" if np.asarray(y).dtype.kind == "f" else "Classifier"
    return getattr(module, start + kind)(**quick | ({rounds: most} if most else {}) | settings)


def searched(model, space, y=NUMBER, x=X, params=None, **options):
    search = ASOCSearchCV(model, space, n_iter=1, cv=CV, early_stopping=True, random_state=0)
    return search.set_params(**{"error_score": "raise", "scoring": None} | options).fit(
        x, y, **params or {}
    )


def assert_reproduced(search, y=NUMBER, x=X, params=None):
    table, options = search.cv_results_, {"cv": search.cv, "scoring": search.scoring}
    for settings, score in zip(table["params"], table["mean_test_score"], strict=True):
        model = clone(search.estimator).set_params(**settings)
        plain = cross_val_score(model, x, y, params=params, error_score="raise", **options)
        assert plain.mean() == pytest.approx(score, rel=1e-9)


@pytest.mark.parametrize(
    ("y", "scoring"), [(NUMBER, None), (TWO, "roc_auc"), (THREE, "neg_log_loss")], ids=[*"n23"]
)
@pytest.mark.parametrize("library", LIBRARIES)
def test_with_the_default_space_every_score_is_that_of_a_plain_fit(library, y, scoring):
    model, name = booster(library, y, most=15), LIBRARIES[library][1]
    search = searched(model, None, y, n_iter=2, scoring=scoring, early_stopping="auto")
    assert_reproduced(search, y)
    untuned, rounds = search.cv_results_[f"param_{name}"]
    assert untuned == 15 >= rounds
    assert search.best_estimator_.get_params()[name] == search.best_params_[name]


def charged(best, library):
    """A scorer that is greatest at that number of rounds, and reads it from the model's trees."""
    counts = {
        "lightgbm": lambda model: model.booster_.best_iteration or model.booster_.num_trees(),
        "xgboost": lambda model: model.get_booster().num_boosted_rounds(),
        "catboost": lambda model: model.tree_count_,
        "sklearn": lambda model: model.n_iter_,
    }
    return lambda model, x, y: -abs(np.log(counts[library](model) / best))


@pytest.mark.parametrize("best", [1, 8, 110])
@pytest.mark.parametrize("library", LIBRARIES)
def test_the_rounds_are_the_scorers_best_however_far_from_the_expected(library, best):
    search = searched(booster(library, most=150), RATE, scoring=charged(best, library), cv=2)
    assert search.best_params_[LIBRARIES[library][1]] == pytest.approx(best, rel=0.19)


@pytest.mark.parametrize("library", LIBRARIES)
def test_the_mean_over_the_folds_decides(library):
    """The test rows of the first fold are flat, so that fold is best with one round."""
    y, name = np.where(np.arange(len(X)) < 30, 0, X[:, 0]), LIBRARIES[library][1]
    options = {"cv": KFold(5), "scoring": "neg_mean_squared_error"}
    search = searched(booster(library), RATE, y, **options)
    listed = searched(
        booster(library), RATE | {name: [1, 4, 12]}, y, early_stopping=False, n_iter=3, **options
    )
    assert (
        listed.cv_results_["split0_test_score"].argmax()
        == listed.cv_results_[f"param_{name}"].argmin()
    )
    assert search.best_params_[name] > 1
    assert search.best_score_ > 1.05 * listed.best_score_


def test_a_scorer_of_classes_is_followed_where_the_log_loss_would_disagree():
    x, y = make_classification(600, 5, weights=[0.93], class_sep=0.7, random_state=0)
    model = booster("lightgbm", y, is_unbalance=True, max_depth=2)
    search = searched(model, None, y, x, n_iter=4, scoring="balanced_accuracy")
    untuned, *tuned = search.cv_results_["mean_test_score"]
    assert min(tuned) > untuned - 0.1 > 0.6


def test_a_custom_objective_is_stopped_by_the_scorer():
    def shifted(y, predicted):
        return predicted - y - 10, np.ones(len(y))

    scoring = make_scorer(lambda y, predicted: -np.mean((predicted - y - 10) ** 2))
    model = booster("lightgbm", objective=shifted)
    search = searched(model, RATE, X[:, 0], scoring=scoring)
    assert_reproduced(search, X[:, 0])
    assert search.best_score_ > -1


@pytest.mark.parametrize("library", ["lightgbm", "xgboost", "catboost"])
def test_a_ranker_has_a_default_space(library):
    start, name, quick = LIBRARIES[library]
    groups, grades = np.arange(len(X)) // 10, np.digitize(X[:, 0], [-1, 0, 1])

    class Ranker(getattr(pytest.importorskip(library), f"{start}Ranker")):
        def fit(self, x, y, queries):
            sizes = np.unique(queries, return_counts=True)[1]
            given = {"lightgbm": {"group": sizes}, "xgboost": {"qid": queries}}
            return super().fit(x, y, **given.get(library, {"group_id": queries}))

    scoring = make_scorer(lambda y, ranked: np.corrcoef(y, ranked + 1e-9 * y)[0, 1])
    model, params = Ranker(**quick, **{name: 20}), {"queries": groups}
    cv = list(GroupKFold(3).split(X, groups=groups))
    search = searched(model, None, grades, params=params, n_iter=3, scoring=scoring, cv=cv)
    assert_reproduced(search, grades, params=params)
    assert search.best_score_ > 0.8


@pytest.mark.parametrize(
    ("y", "metric", "scoring"), [(TWO, "auc", "roc_auc"), (NUMBER, "None", "explained_variance")]
)
def test_lightgbms_own_metric_does_not_change_where_it_stops(y, metric, scoring):
    plain, own = (
        searched(booster("lightgbm", y, **settings), RATE, y, scoring=scoring).best_params_
        for settings in ({}, {"metric": metric})
    )
    assert plain == own


def test_each_dict_of_a_space_has_its_own_cap():
    space = [
        {"max_iter": [3], "learning_rate": [0.01]},
        {"max_iter": [8], "learning_rate": [0.02]},
    ]
    table = searched(booster("sklearn"), space, X[:, 0], n_iter=2).cv_results_
    assert sorted(table["param_max_iter"]) == [3, 8]


@pytest.mark.filterwarnings("ignore:The scoring .* does not support sample_weight")
@pytest.mark.parametrize("library", LIBRARIES)
def test_weights_choose_the_rounds_only_if_the_scorer_gets_them(library):
    """Only the rows that have a weight follow the trend, and the others oppose it."""

    def weighted(model, x, y):
        return get_scorer("r2")(model, x, y, sample_weight=y * x[:, 0] > 0)

    is_against = np.arange(len(X)) % 3 > 0
    y, params = (
        np.where(is_against, -X[:, 0], X[:, 0]),
        {"sample_weight": np.where(is_against, 1e-6, 3)},
    )
    without, with_weights = (
        searched(booster(library, most=12), RATE, y, params=params, scoring=scoring).best_params_
        for scoring in (own_scorer, weighted)
    )
    assert (without[LIBRARIES[library][1]], with_weights[LIBRARIES[library][1]] > 5) == (1, True)


@pytest.mark.parametrize("library", ["lightgbm", "catboost", "sklearn"])
def test_any_labels_give_the_same_rounds(library):
    first, *others = (
        searched(booster(library, y, most=15), RATE, y, scoring="neg_log_loss").best_params_
        for y in (TWO, TWO + 1, np.array(["no", "yes"])[TWO], TWO == 1)
    )
    assert others == [first] * 3


@pytest.mark.parametrize("library", ["lightgbm", "catboost", "sklearn"])
def test_a_class_that_only_the_test_rows_have(library):
    y = np.where(np.arange(len(X)) == 0, "rare", np.array(["a", "b"])[TWO])
    assert_reproduced(searched(booster(library, y), RATE, y), y)


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_frame_with_categories_and_missing_values(library):
    frame = pd.DataFrame({"a": np.where(X[:, 1] > 1, np.nan, X[:, 0]), "b": THREE.astype(str)})
    frame["b"] = frame["b"].astype("category")
    params = {"cat_features": ["b"]} if library == "catboost" else None
    own = {"sklearn": {"max_features": 0.5}, "xgboost": {"enable_categorical": True}}
    model = booster(library, **own.get(library, {}))
    assert_reproduced(searched(model, RATE, x=frame, params=params), x=frame, params=params)


def test_lightgbm_rounds_that_add_no_tree_are_counted():
    model = booster("lightgbm", extra_trees=True, min_child_samples=40, colsample_bytree=0.2)
    search = searched(model, RATE)
    assert_reproduced(search)
    assert search.best_estimator_.booster_.num_trees() < search.best_params_["n_estimators"]


def test_catboost_gets_the_settings_that_it_would_choose_by_the_rounds():
    search = searched(booster("catboost", TWO), {"depth": [2]}, TWO, scoring="neg_log_loss")
    assert_reproduced(search, TWO)
    assert search.best_params_.keys() >= {"depth", "iterations", "learning_rate"}


@pytest.mark.parametrize("is_in_pipeline", [False, True])
def test_catboost_with_a_list_of_categories_is_cloned(is_in_pipeline):
    frame = pd.DataFrame({"a": X[:, 0], "b": THREE.astype(str)})
    listed, tupled = (
        make_pipeline(FunctionTransformer(), model) if is_in_pipeline else model
        for model in (booster("catboost", most=8, cat_features=x) for x in (["b"], ("b",)))
    )
    search = clone(ASOCSearchCV(listed, n_iter=2, cv=CV, random_state=0)).fit(frame, NUMBER)
    assert search.best_score_ == searched(tupled, None, x=frame, n_iter=2).best_score_


def test_a_pipelines_subclass_fits_in_its_own_way():
    class Rescaled(Pipeline):
        def fit(self, x, y):
            return super().fit(x, y / 100)

        def predict(self, x):
            return 100 * super().predict(x)

    model = Rescaled([("scale", StandardScaler()), ("model", booster("sklearn"))])
    search = searched(model, {"model__learning_rate": [0.3]}, X[:, 0], scoring="r2")
    assert_reproduced(search, X[:, 0])
    assert search.best_score_ > 0.8


def own_scorer(model, x, y):
    return get_scorer("r2")(model, x, y)


@pytest.mark.parametrize(
    ("space", "scoring"),
    [({}, "r2"), ({}, own_scorer), ({"scale__with_std": [True]}, "r2")],
    ids=["shared steps", "own scorer", "searched step"],
)
@pytest.mark.parametrize("is_routed", [False, True])
@pytest.mark.filterwarnings("ignore:The scoring .* does not support sample_weight")
def test_a_booster_at_the_end_of_a_pipeline_gets_the_same_rounds(space, scoring, is_routed):
    weights = np.linspace(0.5, 2, len(X))
    alike = scoring if is_routed else own_scorer  # Unrouted, a step's weights reach no scorer.
    bare = searched(
        booster("sklearn", most=10), RATE, params={"sample_weight": weights}, scoring=alike
    )
    with config_context(enable_metadata_routing=is_routed):
        last, scaler = booster("sklearn", most=10), StandardScaler()
        if is_routed:
            last.set_fit_request(sample_weight=True)
            if scoring == "r2":
                scoring = get_scorer("r2").set_score_request(sample_weight=True)
            scaler.set_fit_request(sample_weight=False)
        steps = {"shift": FunctionTransformer(lambda x: x + 50), "scale": scaler}
        model = Pipeline([*steps.items(), ("inner", Pipeline([("model", last)]))])
        params = {"sample_weight" if is_routed else "inner__model__sample_weight": weights}
        space = space | {"inner__model__learning_rate": [0.3]}
        search = searched(model, space, params=params, scoring=scoring)
        assert_reproduced(search, params=params)
    assert search.best_params_["inner__model__max_iter"] == bare.best_params_["max_iter"] > 1


@pytest.mark.filterwarnings("ignore")
def test_steps_that_resample_or_fit_across_folds():
    imblearn = pytest.importorskip("imblearn")
    steps = TargetEncoder(random_state=0), imblearn.over_sampling.SMOTE(random_state=0)
    model = imblearn.pipeline.make_pipeline(*steps, booster("sklearn", TWO, most=10))
    for space in None, {"smote__k_neighbors": [2, 3]}:
        assert_reproduced(searched(model, space, TWO, X.round(), n_iter=2), TWO, X.round())


@pytest.mark.parametrize(
    ("own", "space", "cap"),
    [(30, {"max_iter": Int(2, 7)}, 7), (3, {"max_iter": [9, 5]}, 9), (6, {}, 6)],
)
def test_the_cap_is_the_top_of_the_range_or_the_estimators_own(own, space, cap):
    search = searched(booster("sklearn", most=own), space | {"learning_rate": [0.01]}, X[:, 0])
    assert search.best_params_["max_iter"] == cap


def test_many_rounds_that_the_user_set_are_where_the_next_candidate_looks_first():
    y, seen = 3 * X[:, 0] * X[:, 1], []

    def scorer(model, x, y):
        seen.append(model.n_estimators)
        return model.score(x, y)

    model = booster("lightgbm", y, most=600, num_leaves=3)
    searched(model, None, y, n_iter=2, scoring=scorer)
    assert seen[:4] == [600] * 4  # The untuned model's three folds, and the next one's first.


def test_without_a_cap_there_may_be_more_rounds_than_the_librarys_default():
    model = booster("lightgbm", most=None, min_child_samples=2)
    assert searched(model, {"learning_rate": [0.01]}, X[:, 0]).best_params_["n_estimators"] > 200


@pytest.mark.filterwarnings("ignore:Found `")
@pytest.mark.parametrize(
    ("library", "name"), [("lightgbm", "num_tree"), ("catboost", "num_trees")]
)
def test_the_rounds_go_by_the_users_own_name(library, name):
    search = searched(booster(library, most=None, **{name: 30}), RATE)
    assert_reproduced(search)
    assert search.best_params_.keys() & {name, LIBRARIES[library][1]} == {name}


@pytest.mark.parametrize("space", [None, RATE], ids=["default", "own"])
@pytest.mark.parametrize(
    ("library", "asking"),
    [
        ("xgboost", {"early_stopping_rounds": 3}),
        ("lightgbm", {"early_stopping_rounds": 3}),
        ("catboost", {"early_stopping_rounds": 3, "use_best_model": True}),
        ("catboost", {"early_stopping_rounds": 3, "eval_fraction": 0.2}),
        ("sklearn", {"early_stopping": True}),
    ],
)
def test_a_booster_that_asks_for_early_stopping_needs_no_eval_set(library, asking, space):
    search = searched(
        booster(library, learning_rate=0.3, **asking),
        space,
        early_stopping="auto",
        n_iter=1 if space else 2,
    )
    assert_reproduced(search)
    assert search.cv_results_[f"param_{LIBRARIES[library][1]}"].min() < 40


def test_with_a_users_own_eval_set_the_rounds_are_searched():
    model = booster("xgboost", most=2, early_stopping_rounds=1)
    params = {"eval_set": [(X, NUMBER)], "verbose": False}
    search = searched(model, None, n_iter=6, early_stopping="auto", params=params)
    assert search.cv_results_["param_n_estimators"].max() > 2


def test_feasible_limits_the_rounds():
    search = searched(
        booster("lightgbm"), None, X[:, 0], n_iter=4, feasible=lambda p: p["n_estimators"] < 9
    )
    assert list(search.cv_results_["param_n_estimators"]) == [7] * 4


@pytest.mark.parametrize("library", LIBRARIES)
def test_rows_in_lists(library):
    as_lists = searched(booster(library), RATE, NUMBER.tolist(), X.tolist())
    assert as_lists.best_params_ == searched(booster(library), RATE).best_params_


@pytest.mark.parametrize(
    ("library", "settings"),
    [
        ("lightgbm", {"objective": "multiclass", "num_class": 2}),
        ("xgboost", {"objective": "multi:softprob", "num_class": 2}),
        ("catboost", {"loss_function": "MultiClass"}),
    ],
)
def test_an_objective_for_many_classes_on_two(library, settings):
    model = booster(library, TWO, **settings)
    assert_reproduced(searched(model, RATE, TWO, scoring="neg_log_loss"), TWO)


def test_the_users_callbacks_are_kept():
    seen = []
    params = {"callbacks": [lambda state: seen.append(state.iteration)]}
    searched(booster("lightgbm", most=5), RATE, X[:, 0], params=params, refit=False)
    assert seen == 3 * [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("model", "space", "params", "cause"),
    [
        (SVR, None, {}, "SVR: it is no booster"),
        (lambda: booster("lightgbm", boosting_type="DART"), None, {}, "'DART'"),
        (lambda: booster("catboost", grow_policy="Lossguide"), None, {}, "'Lossguide'"),
        (lambda: booster("xgboost"), {"booster": ["gbtree", "gblinear"]}, {}, "'gblinear'"),
        (lambda: pytest.importorskip("xgboost").XGBRFRegressor(), None, {}, "XGBRFRegressor"),
        (lambda: booster("xgboost"), None, {"eval_set": []}, "fit was given eval_set"),
        (lambda: booster("sklearn"), {"early_stopping": [True]}, {}, "searches 'early_stopping'"),
        (lambda: booster("sklearn"), {"tol": [0.1, 1]}, {}, "searches 'tol'"),
        (lambda: Pipeline([("m", booster("sklearn"))]), {"m": [SVR()]}, {}, "searches 'm'"),
    ],
)
def test_true_is_refused_with_its_cause(model, space, params, cause):
    with pytest.raises(ValueError, match=f"early_stopping=True cannot be used .*{cause}"):
        searched(model(), space, params=params)


def test_false_searches_the_rounds_and_other_values_are_refused():
    search = searched(booster("sklearn", most=2), None, n_iter=3, early_stopping=False)
    assert search.cv_results_["param_max_iter"].max() > 2
    with pytest.raises(ValueError, match="'early_stopping' parameter"):
        searched(booster("sklearn"), None, early_stopping="yes")


def test_a_start_point_keeps_rounds_that_it_names():
    starts = [{"learning_rate": 0.9, "max_iter": 40}, {"learning_rate": 0.8}]
    search = searched(
        booster("sklearn"), {"learning_rate": Float(0.1, 1)}, n_iter=2, start_points=starts
    )
    first, second = search.cv_results_["params"]
    assert (first, second["max_iter"] < 10) == (starts[0], True)


@pytest.mark.parametrize("race", [False, True])
def test_workers_change_no_result(monkeypatch, race):
    SimulatedProcesses(monkeypatch)
    model = make_pipeline(StandardScaler(), booster("sklearn", most=15))
    one, two = (searched(model, None, n_iter=4, race=race, n_jobs=n).cv_results_ for n in (1, 2))
    assert one["params"] == two["params"]
    np.testing.assert_array_equal(one["mean_test_score"], two["mean_test_score"])


@pytest.mark.filterwarnings("ignore:Nothing was tuned")
@pytest.mark.filterwarnings("ignore:The search ended before it scored the untuned estimator")
@pytest.mark.parametrize("space", [None, {"learning_rate": [1e-3]}], ids=["untuned", "found"])
@pytest.mark.parametrize("library", LIBRARIES)
def test_under_a_time_limit_a_booster_stops_in_time(monkeypatch, library, space):
    """Each round takes a second. Most boosters look at the clock after each, so a look does."""
    model, ticks = booster(library, most=5000, learning_rate=1e-3), ticking_clock(monkeypatch)
    grow = TreeGrower.grow
    monkeypatch.setattr(TreeGrower, "grow", lambda grower: (next(ticks), grow(grower)))
    search = searched(model, space, X[:, 0], max_time=400, refit=False)
    assert 10 < search.best_params_[LIBRARIES[library][1]] < 400
    plain = cross_val_score(search.estimator.set_params(**search.best_params_), X, X[:, 0], cv=CV)
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(plain[0], rel=1e-9)


@pytest.mark.filterwarnings("ignore:Nothing was tuned")
def test_the_untuned_model_is_scored_as_given_and_a_rerun_finishes_it(monkeypatch):
    model = booster("lightgbm", most=None, learning_rate=1e-3)
    untuned = cross_val_score(model, X, X[:, 0], cv=10).mean()
    ticking_clock(monkeypatch)
    options = {"n_iter": None, "cv": 10, "warm_start": True}
    for max_time in 500, 3000:
        search = searched(
            model, None, X[:, 0], max_time=max_time, callback=lambda _: True, **options
        )
        assert search.cv_results_["param_n_estimators"][0] == 100
    with pytest.warns(UserWarning, match="before it scored the untuned estimator"):
        search = searched(model, None, X[:, 0], max_time=50, **options)
    search.set_params(max_time=None, n_iter=len(search.cv_results_["params"]) + 1).fit(X, X[:, 0])
    assert search.cv_results_["mean_test_score"][-1] == pytest.approx(untuned)


@pytest.mark.parametrize("way", ["checkpoint", "warm_start"])
def test_the_rounds_are_stored_and_are_no_parameter_of_the_summary(tmp_path, way):
    path = tmp_path / "s"
    search = searched(
        booster("sklearn", most=15), None, n_iter=3, **{way: way == "warm_start" or path}
    )
    before = search.cv_results_["params"]
    search = pickle.loads(pickle.dumps(search)).set_params(n_iter=4).fit(X, NUMBER)
    assert search.cv_results_["params"][:3] == before
    assert_reproduced(search)
    source = path if way == "checkpoint" else search
    assert f"max_iter = {search.best_params_['max_iter']}\n" in repr(summarize(source))
    trial = to_study(source).trials[2]
    assert "max_iter" not in trial.params
    assert trial.user_attrs["other_params"] == {"max_iter": before[2]["max_iter"]}


@pytest.mark.parametrize("early_stopping", [True, False])
def test_an_earlier_winner_is_in_a_new_space_if_the_rounds_that_it_found_are(early_stopping):
    def go_on(rounds):
        space = RATE | {"n_estimators": rounds}
        search.set_params(param_distributions=space, early_stopping=early_stopping).fit(X, NUMBER)

    search = searched(booster("lightgbm"), RATE, warm_start=True)
    found = search.best_params_["n_estimators"]
    go_on(Int(1, found + 1))
    with pytest.warns(UserWarning, match=f"'n_estimators': {found}}}.* outside the current space"):
        go_on([found - 1])


@pytest.mark.filterwarnings("ignore:Nothing was tuned")
def test_an_untuned_model_that_was_scored_against_the_clock_is_not_missed_later():
    limits = {"n_iter": None, "max_time": 600, "callback": lambda *_: True}
    search = searched(booster("lightgbm", most=None), None, warm_start=True, **limits)
    before = search.cv_results_["params"]
    search.set_params(n_iter=len(before), max_time=None, callback=None).fit(X, NUMBER)
    assert search.cv_results_["params"] == before


@pytest.mark.parametrize("version", FORMATS[4:])
def test_a_stored_checkpoint_keeps_its_rounds_and_damaged_ones_are_refused(tmp_path, version):
    path = Path(shutil.copy(FIXTURES / version / "rounds.json", tmp_path))
    rows = np.arange(60.0)[:, None] % 7, np.arange(60.0) % 7 + 3 * (np.arange(60) % 3)
    model = ensemble.HistGradientBoostingRegressor(max_iter=90, min_samples_leaf=2)
    search = ASOCSearchCV(model, RATE, n_iter=1, cv=2, early_stopping=True, checkpoint=path)
    text = json.dumps(json.loads(path.read_text()))
    rounds, stored = {"v5": (5, '"max_iter", 5'), "v6": (6, '"max_iter": {"value": 6')}[version]
    assert search.fit(*rows).best_params_["max_iter"] == rounds
    path.write_text(text.replace(stored, stored[:-1] + '"9"'))
    with pytest.raises(ValueError, match="is damaged"):
        search.fit(*rows)


@pytest.mark.filterwarnings("ignore:Nothing was tuned")
def test_an_untuned_catboost_that_will_finish_in_time_is_left_as_it_is(monkeypatch):
    model = booster("catboost", most=100)
    ticking_clock(monkeypatch)
    search = searched(model, None, n_iter=None, max_time=450, callback=lambda _: True)
    assert search.cv_results_["params"][0] == {"iterations": 100}


def test_lightgbm_gets_a_wider_space_and_two_starts_on_small_data():
    search = searched(booster("lightgbm", most=5), None, n_iter=4)
    *_, few_leaves, extra = search.cv_results_["params"]
    assert (few_leaves["num_leaves"], extra["extra_trees"]) == (8, True)
    settings = extra | {"n_estimators": 5}
    fitted = [
        booster("lightgbm").set_params(**settings | change).fit(X, NUMBER).predict(X).tolist()
        for change in ({}, {"subsample": 1.0}, {"extra_trees": False})
    ]
    assert fitted[1] != fitted[0] != fitted[2]
