"""A checkpoint and `warm_start` go on only with the model that they began with."""

from argparse import Namespace

import numpy as np
import pytest
from simulation import ticking_clock
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.datasets import load_diabetes
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Lasso, Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, StandardScaler

from asoc_plugins import Float
from asoc_plugins.sklearn import ASOCSearchCV

X, Y = load_diabetes(return_X_y=True)
ALPHA = {"model__alpha": Float(0.1, 10)}
WEIGHTS, CACHE = np.ones(3), {}


def pipeline(columns=(0, 1, 2), rows=50):
    frozen = FrozenEstimator(StandardScaler().fit(X[:rows]))
    chosen = ColumnTransformer([("scale", StandardScaler(), list(columns))])
    steps = {"frozen": frozen, "chosen": chosen, "f": FunctionTransformer(), "model": Ridge()}
    return Pipeline(list(steps.items()))


@pytest.fixture(params=["checkpoint", "warm_start"])
def search(request, tmp_path, monkeypatch):
    ticking_clock(monkeypatch, seconds=5)
    way = {request.param: tmp_path / "s" if request.param == "checkpoint" else True}
    return ASOCSearchCV(pipeline(), ALPHA, n_iter=2, cv=2, random_state=0, **way)


def goes_on(search, **changes):
    """It scores one more candidate, and keeps the earlier scores."""
    before = search.cv_results_["mean_fit_time"].tolist()
    table = search.set_params(n_iter=len(before) + 1, **changes).fit(X, Y).cv_results_
    return table["mean_fit_time"].tolist()[:-1] == before


def test_an_edit_is_refused_by_its_name(search):
    search.fit(X, Y)
    edits = {
        "model": pipeline().set_params(model=Lasso()),
        "model__fit_intercept": pipeline().set_params(model__fit_intercept=False),
        "chosen__scale": pipeline().set_params(chosen__scale=MinMaxScaler()),
        "chosen__transformers": pipeline(columns=(0, 1)),
        "(chosen|steps)": pipeline().set_params(chosen="passthrough"),
        "f__func": pipeline().set_params(f__func=np.tanh),
        "steps": Pipeline([pipeline().steps[i] for i in (0, 2, 3)]),
    }
    for name, edited in edits.items():
        with pytest.raises(ValueError, match=f"another value of the estimator's setting '{name}'"):
            search.set_params(estimator=edited).fit(X, Y)
    with pytest.raises(ValueError, match=r"another estimator \(Pipeline"):
        search.set_params(estimator=Ridge()).fit(X, Y)
    assert goes_on(search, estimator=pipeline())


def test_what_cannot_change_a_score_or_is_searched_may_differ(search):
    harmless = {"chosen__n_jobs": 1, "model__copy_X": False, "model__alpha": 7}
    assert goes_on(search.fit(X, Y), estimator=pipeline().set_params(**harmless).fit(X, Y))


def test_a_searched_step_may_differ_with_all_its_settings(search):
    search.set_params(param_distributions=ALPHA | {"model": [Ridge(), Lasso()]}).fit(X, Y)
    assert goes_on(search, estimator=pipeline().set_params(model=Lasso(tol=1)))


def test_a_setting_that_is_only_now_searched_must_be_what_the_earlier_candidates_had(search):
    wider = ALPHA | {"model__positive": [False, True]}
    search.fit(X, Y).set_params(param_distributions=wider)
    with pytest.raises(ValueError, match="'model__positive'"):
        search.set_params(estimator__model__positive=True).fit(X, Y)
    assert goes_on(search, estimator=pipeline())


def test_metadata_requests_are_settings(search):
    def asking(fit, score):
        return Ridge().set_fit_request(sample_weight=fit).set_score_request(sample_weight=score)

    search.set_params(param_distributions={"alpha": Float(0.1, 10)})
    with config_context(enable_metadata_routing=True):
        for _ in "begins", "goes on":
            search.set_params(estimator=asking(True, True)).fit(X, Y, sample_weight=Y)
        for edited in asking(False, True), asking(True, False):
            with pytest.raises(ValueError, match="has changed"):
                search.set_params(estimator=edited).fit(X, Y, sample_weight=Y)


def test_an_edit_is_refused_even_if_it_leaves_the_best_score_as_it_is(search):
    with pytest.raises(ValueError, match="'model__max_iter'"):
        search.fit(X, Y).set_params(estimator__model__max_iter=999).fit(X, Y)


def test_after_an_edit_to_a_setting_noise_is_no_excuse(search):
    rng = np.random.default_rng(0)
    search.set_params(scoring=lambda *_: rng.normal()).fit(X, Y)
    assert goes_on(search, estimator__chosen__n_jobs=1)
    with pytest.raises(ValueError, match=r"setting 'model__tol' \(the default\)"):
        search.set_params(estimator__model__tol=0.1).fit(X, Y)


def test_with_noise_all_folds_are_checked_and_new_weights_are_a_change(search):
    rng, shift = np.random.default_rng(0), [0]

    def scorer(model, x, y, sample_weight=None):
        return rng.normal() + shift[0] * (y[0] == Y[0])

    search.set_params(scoring=scorer).fit(X, Y)
    with pytest.raises(ValueError, match="had another sample_weight"):
        search.fit(X, Y, sample_weight=Y)
    shift[0] = 99
    with pytest.raises(ValueError, match="has changed"):
        search.fit(X, Y)


def test_an_edit_that_one_fold_hides_is_noticed_if_scores_move_in_steps(search):
    hits = [3]

    def scorer(model, x, y):
        return (hits[0] if y[0] == Y[0] else 3) / 7

    search.set_params(scoring=scorer).fit(X, Y)
    hits[0] = 4
    with pytest.raises(ValueError, match="has changed"):
        search.fit(X, Y)


def weighted(rows):
    return rows * WEIGHTS


def weighted_score(model, x, y):
    return sum(model.score(x, y) * WEIGHTS[i] for i in range(3))


@pytest.mark.parametrize("reader", [{"scoring": weighted_score}, {"estimator__f__func": weighted}])
def test_global_data_that_a_function_reads_must_be_the_same(search, monkeypatch, reader):
    assert goes_on(search.set_params(**reader).fit(X, Y))
    monkeypatch.setitem(globals(), "WEIGHTS", np.arange(1.0, 4))
    with pytest.raises(ValueError, match="code or data has changed"):
        search.fit(X, Y)


OPTIONS = Namespace(factor=2)


def scaled(rows):
    return rows * OPTIONS.factor


def test_ufuncs_and_attributes_are_told_apart(search, monkeypatch):
    search.set_params(estimator__f__func=np.tanh).fit(X, Y)
    with pytest.raises(ValueError, match="'f__func'"):
        search.set_params(estimator__f__func=np.sin).fit(X, Y)
    again = ASOCSearchCV(pipeline(), ALPHA, n_iter=1, cv=2, warm_start=True)
    again.set_params(estimator__f__func=scaled).fit(X, Y)
    monkeypatch.setattr(OPTIONS, "factor", 3)
    with pytest.raises(ValueError, match="has changed"):
        again.fit(X, Y)


def test_options_that_are_functions_come_back_from_a_checkpoint(tmp_path):
    space = {"f__func": [np.tanh, np.square, lambda x: x + 1, lambda x: 2 * x]}
    search = ASOCSearchCV(pipeline(), space, n_iter=4, cv=2, checkpoint=tmp_path / "s")
    assert search.fit(X, Y).cv_results_["params"] == search.fit(X, Y).cv_results_["params"]


def test_the_order_of_stop_words_a_docstring_and_the_type_of_a_number_are_no_edits():
    def model(words, docstring, factor):
        exec(f"def lower(text):\n {docstring}\n return text.lower()", scope := {})
        vectorizer = CountVectorizer(stop_words=words, preprocessor=scope["lower"])
        return Pipeline([("words", vectorizer), ("model", Ridge(tol=factor))])

    texts = ["good film", "bad film"] * 4, [1, 0] * 4
    search = ASOCSearchCV(model(["an", "the"], "", 2), ALPHA, n_iter=1, cv=2, warm_start=True)
    search.fit(*texts).set_params(estimator=model(["the", "an"], "'Lower case.'", 2.0), n_iter=2)
    assert len(search.fit(*texts).cv_results_["params"]) == 2


def caching(rows):
    return rows * CACHE.setdefault(len(CACHE), 1)


def test_a_function_may_keep_a_cache(search):
    assert goes_on(search.set_params(estimator__f__func=caching).fit(X, Y))
    with pytest.raises(ValueError, match="'f__func'"):
        search.set_params(estimator__f__func=np.tanh).fit(X, Y)


def logging_score(model, x, y):
    CACHE[len(CACHE)] = 1
    return -abs(model.predict(x) - y).mean()


def test_a_scorers_log_and_a_global_with_the_name_of_a_method_are_no_edits(search, monkeypatch):
    search.set_params(scoring=logging_score).fit(X, Y).score(X, Y)
    monkeypatch.setitem(globals(), "mean", np.zeros(3))
    assert goes_on(search)


def test_a_checkpoint_is_refused_inside_cross_validation(tmp_path):
    search = ASOCSearchCV(Ridge(), n_iter=1, cv=2, checkpoint=tmp_path / "s")
    with pytest.raises(ValueError, match="had another X"):
        cross_val_score(clone(search), X, Y, cv=2, error_score="raise")


@pytest.mark.parametrize("library", ["lightgbm", "xgboost", "catboost"])
def test_a_boosters_extra_settings_count_but_not_its_threads(search, library):
    module = pytest.importorskip(library)
    name, options, threads = {
        "lightgbm": ("LGBMRegressor", {"verbose": -1}, "n_jobs"),
        "xgboost": ("XGBRegressor", {}, "n_jobs"),
        "catboost": (
            "CatBoostRegressor",
            {"verbose": 0, "allow_writing_files": False},
            "thread_count",
        ),
    }[library]

    def booster(**more):
        return getattr(module, name)(n_estimators=2, **options | {threads: 1} | more)

    search.set_params(estimator=booster(), param_distributions={"learning_rate": Float(0.1, 1)})
    assert goes_on(search.fit(X, Y), estimator=booster(**{threads: 2}))
    with pytest.raises(ValueError, match="'max_bin'"):
        search.set_params(estimator=booster(max_bin=9)).fit(X, Y)


@pytest.mark.parametrize(
    "edit",
    [
        {"param_distributions": {"model__alpha": Float(500, 900)}},
        {"param_distributions": {"model__tol": Float(0.1, 1)}, "estimator__model__alpha": 900},
    ],
)
def test_an_earlier_winner_that_is_now_ruled_out_gives_a_warning(search, edit):
    expected = "is from an earlier run, and is outside the current space"
    with pytest.warns(UserWarning, match=expected):
        search.fit(X, Y).set_params(**edit).fit(X, Y)


def test_an_edited_estimator_that_is_never_scored_gives_a_warning(search):
    search.set_params(param_distributions=None).fit(X, Y)
    with pytest.warns(UserWarning, match="before it scored the untuned estimator"):
        search.set_params(estimator__model__alpha=0.123).fit(X, Y)
    assert search.set_params(n_iter=3).fit(X, Y).cv_results_["param_model__alpha"][2] == 0.123
