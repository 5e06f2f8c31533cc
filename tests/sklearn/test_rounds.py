"""Early stopping finds a booster's rounds, with each real library."""

import itertools
import json
import pickle
import shutil
import time

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES
from sklearn import config_context, ensemble
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.metrics import average_precision_score, get_scorer, make_scorer
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler, TargetEncoder
from sklearn.svm import SVR

from asoc_plugins import Float, Int, summarize
from asoc_plugins.optuna import to_study
from asoc_plugins.sklearn import ASOCSearchCV

pytestmark = pytest.mark.xdist_group("joblib")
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
    return search.set_params(error_score="raise", **options).fit(x, y, **params or {})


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
    model, name = booster(library, y), LIBRARIES[library][1]
    search = searched(model, None, y, n_iter=3, scoring=scoring, early_stopping="auto")
    assert_reproduced(search, y)
    untuned, *rounds = search.cv_results_[f"param_{name}"]
    assert untuned == 40 >= max(rounds)
    assert "found" in search._ledger["fits"][2][0]
    assert search.best_estimator_.get_params()[name] == search.best_params_[name]


def first_fold_curve(library, y, scoring, weights=None):
    """The score on the first fold after each number of rounds, by plain fits."""
    (train, test), *_ = CV.split(X)
    given = [{} if weights is None else {"sample_weight": weights[rows]} for rows in (train, test)]
    models = (booster(library, y, rounds, learning_rate=0.3) for rounds in range(1, 13))
    fitted = (model.fit(X[train], y[train], **given[0]) for model in models)
    return [get_scorer(scoring)(model, X[test], y[test], **given[1]) for model in fitted]


@pytest.mark.parametrize(
    ("y", "scoring"),
    [
        (NUMBER, "neg_mean_absolute_error"),
        (TWO, "roc_auc"),
        (TWO, "neg_log_loss"),
        (THREE, "accuracy"),
    ],
    ids=["absolute", "auc", "log", "accuracy"],
)
@pytest.mark.parametrize("library", LIBRARIES)
def test_it_stops_at_the_best_round_by_the_users_metric(library, y, scoring):
    search = searched(booster(library, y, 12), RATE, y, scoring=scoring)
    best = max(first_fold_curve(library, y, scoring))
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(best)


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
def test_the_validation_rows_carry_their_weights(library):
    """Only the test rows that have a weight follow the trend, and the others oppose it."""
    is_against = (np.arange(len(X)) < 50) & (np.arange(len(X)) % 5 > 0)
    y, name = np.where(is_against, -X[:, 0], X[:, 0]), LIBRARIES[library][1]
    unweighted, weighted = (
        searched(booster(library, most=12), RATE, y, params={"sample_weight": w}).best_params_[
            name
        ]
        for w in (np.ones(len(X)), np.where(is_against, 1e-6, 1))
    )
    assert (unweighted, weighted > 5) == (1, True)


@pytest.mark.parametrize("labels", [[1, 2], ["no", "yes"], [True, False]], ids=str)
@pytest.mark.parametrize("library", ["lightgbm", "catboost", "sklearn"])
def test_any_labels_give_the_same_rounds(library, labels):
    found = [
        searched(booster(library, y), RATE, y, scoring="neg_log_loss").best_params_
        for y in (TWO, np.array(sorted(labels))[TWO])
    ]
    assert found[0] == found[1]


@pytest.mark.parametrize("library", LIBRARIES)
def test_the_precision_of_one_class_does_not_choose_the_rounds_for_the_other(library):
    def rounds(y, scoring):
        return searched(booster(library, y), RATE, y, scoring=scoring).best_params_

    y = THREE == 2
    first = make_scorer(average_precision_score, response_method="predict_proba", pos_label=False)
    assert rounds(y, first) == rounds(y, "neg_log_loss") != rounds(y, "average_precision")
    if library != "xgboost":  # It needs the labels 0 and 1. By default, 1 is the positive class.
        assert rounds(y + 1, "average_precision") == rounds(y, first)


@pytest.mark.parametrize("library", ["lightgbm", "catboost", "sklearn"])
def test_a_class_that_only_the_validation_rows_have(library):
    y = np.where(np.arange(len(X)) == 0, "rare", np.array(["a", "b"])[TWO])
    assert_reproduced(searched(booster(library, y), RATE, y), y)


@pytest.mark.parametrize("library", ["lightgbm", "catboost", "sklearn"])
def test_a_frame_with_categories_and_missing_values(library):
    frame = pd.DataFrame({"a": np.where(X[:, 1] > 1, np.nan, X[:, 0]), "b": THREE.astype(str)})
    frame["b"] = frame["b"].astype("category")
    params = {"cat_features": ["b"]} if library == "catboost" else None
    model = booster(library, **{"max_features": 0.5} if library == "sklearn" else {})
    assert_reproduced(searched(model, RATE, x=frame, params=params), x=frame, params=params)


def test_lightgbm_rounds_that_add_no_tree_are_counted():
    model = booster("lightgbm", extra_trees=True, min_child_samples=40, colsample_bytree=0.2)
    search = searched(model, RATE)
    assert_reproduced(search)
    assert search.best_estimator_.booster_.num_trees() < search.best_params_["n_estimators"]


def test_catboost_keeps_the_rate_that_it_chose_for_the_cap():
    search = searched(booster("catboost"), {"depth": [2]})
    assert_reproduced(search)
    assert search.best_params_.keys() == {"depth", "iterations", "learning_rate"}


def own_scorer(model, x, y):
    return get_scorer("r2")(model, x, y)


@pytest.mark.parametrize(
    ("space", "scoring"),
    [({}, "r2"), ({}, own_scorer), ({"scale__with_std": [True]}, "r2")],
    ids=["shared steps", "own scorer", "searched step"],
)
@pytest.mark.parametrize("is_routed", [False, True])
@pytest.mark.filterwarnings("ignore:The scoring .* does not support sample_weight")
def test_the_validation_rows_pass_through_a_pipeline(space, scoring, is_routed):
    weights = np.linspace(0.5, 2, len(X))
    bare = searched(booster("sklearn"), RATE, params={"sample_weight": weights}, scoring=scoring)
    with config_context(enable_metadata_routing=is_routed):
        last, scaler = booster("sklearn"), StandardScaler()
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
    model = imblearn.pipeline.make_pipeline(*steps, booster("sklearn", TWO))
    for space in None, {"smote__k_neighbors": [2, 3]}:
        assert_reproduced(searched(model, space, TWO, X.round(), n_iter=2), TWO, X.round())


@pytest.mark.parametrize(
    ("own", "space", "cap"),
    [(30, {"max_iter": Int(2, 7)}, 7), (3, {"max_iter": [9, 5]}, 9), (6, {}, 6)],
)
def test_the_cap_is_the_top_of_the_range_or_the_estimators_own(own, space, cap):
    search = searched(booster("sklearn", most=own), space | {"learning_rate": [0.01]}, X[:, 0])
    assert search.best_params_["max_iter"] == cap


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
    assert search.best_params_.keys() == {name, "learning_rate"}


@pytest.mark.parametrize("space", [None, RATE], ids=["default", "own"])
@pytest.mark.parametrize(
    ("library", "asking"),
    [
        ("xgboost", {"early_stopping_rounds": 3}),
        ("lightgbm", {"early_stopping_rounds": 3}),
        ("catboost", {"early_stopping_rounds": 3, "use_best_model": True}),
        ("sklearn", {"early_stopping": True}),
    ],
)
def test_a_booster_that_asks_for_early_stopping_needs_no_eval_set(library, asking, space):
    search = searched(booster(library, learning_rate=0.3, **asking), space, early_stopping="auto")
    assert_reproduced(search)
    assert search.best_params_[LIBRARIES[library][1]] < 40


def test_a_users_own_eval_set_callbacks_or_fit_are_left_as_they_are():
    def rounds_of(model, **params):
        search = searched(model, None, n_iter=6, early_stopping="auto", params=params)
        return search.cv_results_["param_n_estimators"].max()

    class Own(type(booster("lightgbm"))):
        def fit(self, X, y):
            return super().fit(X, y)

    asking = booster("xgboost", most=2, early_stopping_rounds=1)
    assert rounds_of(asking, eval_set=[(X, NUMBER)], verbose=False) > 2
    assert rounds_of(booster("lightgbm", most=2), callbacks=[lambda state: None]) > 2
    assert rounds_of(Own(**booster("lightgbm", most=2).get_params())) > 2
    assert rounds_of(booster("lightgbm", most=2)) == 2


@pytest.mark.parametrize(
    "options", [{"feasible": lambda p: p["n_estimators"] < 50}, {"cv": KFold(16)}], ids=["f", "cv"]
)
def test_auto_searches_the_rounds_under_a_feasible_test_or_with_tiny_folds(options):
    search = searched(
        booster("lightgbm", most=2), None, n_iter=3, early_stopping="auto", **options
    )
    assert search.cv_results_["param_n_estimators"].max() > 2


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


def test_true_refuses_a_callback_that_needs_an_eval_set():
    params = {"callbacks": [pytest.importorskip("lightgbm").early_stopping(5)]}
    with pytest.raises(ValueError, match="has a callback for early stopping"):
        searched(booster("lightgbm"), RATE, params=params)


def test_true_keeps_the_users_callbacks():
    seen = []
    search = searched(
        booster("lightgbm"),
        RATE,
        params={"callbacks": [lambda state: seen.append(state)]},
        refit=False,
    )
    rounds = search.best_params_["n_estimators"]
    assert len(seen) == 3 * rounds + 17  # The patience is 10 + 2 / 0.3 rounds.


@pytest.mark.parametrize(
    ("model", "space", "params", "cause"),
    [
        (SVR, None, {}, "SVR: only the boosters of LightGBM"),
        (lambda: booster("lightgbm", boosting_type="dart"), None, {}, "boosting_type='dart'"),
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
def test_workers_change_no_result(race):
    model = make_pipeline(StandardScaler(), booster("sklearn", most=15))
    one, two = (searched(model, None, n_iter=4, race=race, n_jobs=n).cv_results_ for n in (1, 2))
    assert one["params"] == two["params"]
    np.testing.assert_array_equal(one["mean_test_score"], two["mean_test_score"])


@pytest.mark.filterwarnings("ignore:Nothing was tuned")
@pytest.mark.filterwarnings("ignore:The search ended before it scored the untuned estimator")
@pytest.mark.parametrize("space", [None, {"learning_rate": [1e-3]}], ids=["untuned", "found"])
@pytest.mark.parametrize("library", LIBRARIES)
def test_under_a_time_limit_a_booster_stops_in_time(monkeypatch, library, space):
    """Each look at the clock takes a second, and a booster looks after each round."""
    model, ticks = booster(library, most=5000, learning_rate=1e-3), itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: float(next(ticks)))
    search = searched(model, space, X[:, 0], max_time=400, refit=False)
    assert 10 < search.best_params_[LIBRARIES[library][1]] < 400
    assert_reproduced(search, X[:, 0])


@pytest.mark.filterwarnings("ignore:Nothing was tuned")
def test_the_clock_spares_the_untuned_models_own_rounds_if_it_can_and_else_warns(monkeypatch):
    model, ticks = booster("lightgbm", most=None, learning_rate=1e-3), itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: float(next(ticks)))
    for max_time, least, most in (500, 100, 100), (3000, 101, 1000):
        search = searched(model, None, X[:, 0], n_iter=None, max_time=max_time, cv=10)
        assert least <= search.cv_results_["param_n_estimators"][0] <= most
    with pytest.warns(UserWarning, match="before it scored the untuned estimator"):
        searched(model, None, X[:, 0], max_time=50)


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


def test_a_stored_checkpoint_keeps_its_rounds_and_damaged_ones_are_refused(tmp_path):
    path = shutil.copy(FIXTURES / "v5" / "rounds.json", tmp_path)
    rows = np.arange(60.0)[:, None] % 7, np.arange(60.0) % 7 + 3 * (np.arange(60) % 3)
    model = ensemble.HistGradientBoostingRegressor(max_iter=90, min_samples_leaf=2)
    search = ASOCSearchCV(model, RATE, n_iter=1, cv=2, early_stopping=True, checkpoint=path)
    with open(path) as file:
        text = json.dumps(json.load(file))
    assert search.fit(*rows).best_params_["max_iter"] == 5
    with open(path, "w") as file:
        file.write(text.replace('["max_iter", 5]', '["max_iter", "9"]'))
    with pytest.raises(ValueError, match="is damaged"):
        search.fit(*rows)


@pytest.mark.filterwarnings("ignore:Nothing was tuned")
def test_an_untuned_catboost_that_will_finish_in_time_is_left_as_it_is(monkeypatch):
    model, ticks = booster("catboost", most=100), itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: float(next(ticks)))
    search = searched(model, None, n_iter=None, max_time=450)
    assert search.cv_results_["params"][0] == {"iterations": 100}


def test_lightgbm_gets_a_wider_space_and_two_starts_on_small_data():
    _, few_leaves, extra = searched(booster("lightgbm", most=5), None, n_iter=3).cv_results_[
        "params"
    ]
    assert (few_leaves["num_leaves"], extra["extra_trees"]) == (8, True)
    settings = extra | {"n_estimators": 5}
    fitted = [
        booster("lightgbm").set_params(**settings | change).fit(X, NUMBER).predict(X).tolist()
        for change in ({}, {"subsample": 1.0}, {"extra_trees": False})
    ]
    assert fitted[1] != fitted[0] != fitted[2]
