"""Several models in one search, their blend, and text."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from simulation import SimulatedBackend, SimulatedProcesses, Simulation
from sklearn.base import clone, is_classifier
from sklearn.datasets import make_classification
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import FitFailedWarning
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge
from sklearn.model_selection import cross_val_predict, cross_val_score
from sklearn.naive_bayes import GaussianNB, MultinomialNB
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from stubs import Timed

from asoc_plugins import Float, summarize
from asoc_plugins.sklearn import ASOCSearchCV

X, Y = make_classification(200, 6, n_informative=4, flip_y=0.1, random_state=0)
TREE = DecisionTreeClassifier(max_depth=3, random_state=0)
MODELS = [
    make_pipeline(StandardScaler(), LogisticRegression()),
    TREE,
    HistGradientBoostingClassifier(max_iter=8, max_bins=16, random_state=0),
]
NAMES = ["LogisticRegression", "DecisionTreeClassifier", "HistGradientBoostingClassifier"]
NON_FINITE = pytest.mark.filterwarnings("ignore:One or more of the test scores are non-finite")


def several(models=MODELS, space=None, **options):
    options = {"n_iter": 8, "cv": 3, "scoring": "neg_brier_score", "random_state": 0} | options
    return ASOCSearchCV(models, space, **options)


def test_each_model_is_scored_as_given_and_the_winner_is_plain():
    search = several().fit(X, Y)
    table, options = search.cv_results_, {"cv": 3, "scoring": "neg_brier_score"}
    assert table["model"][:3].tolist() == NAMES
    for name, params, score in zip(
        table["model"], table["params"], table["mean_test_score"], strict=True
    ):
        model = clone(MODELS[NAMES.index(name)]).set_params(**params)
        assert cross_val_score(model, X, Y, **options).mean() == pytest.approx(score)
    assert cross_val_score(search.best_estimator_, X, Y, **options).mean() == pytest.approx(
        search.best_score_
    )


@pytest.mark.parametrize("space", [[None, {"C": [7]}], {"b": {"C": [7]}}], ids=["list", "dict"])
def test_a_model_may_have_a_space_of_its_own(space):
    table = (
        several({"a": TREE, "b": SVC()}, space, n_iter="auto", scoring="auto")
        .fit(X, Y)
        .cv_results_
    )
    assert (len(table["model"]), table["params"][1], table["model"].tolist().count("b")) == (
        20,
        {"C": 7},
        1,
    )


@pytest.mark.parametrize(
    ("models", "space", "message"),
    [
        ([TREE, Ridge()], None, "classifiers and regressors"),
        ([], None, "a list of them"),
        ([("a", TREE)], None, "a list of them"),
        ([TREE, TREE], {"max_depth": [1]}, "'DecisionTreeClassifier-2'"),
        ([TREE, TREE], [None], "a space or None for each"),
    ],
)
def test_a_list_that_makes_no_sense_is_refused(models, space, message):
    with pytest.raises((TypeError, ValueError), match=message):
        several(models, space).fit(X, Y)


def test_it_is_an_estimator_like_any_other():
    search = several(MODELS[:2], n_iter=2)
    assert (is_classifier(search), hasattr(search, "decision_function")) == (True, False)
    assert cross_val_predict(search, X, Y, cv=2, method="predict_proba").shape == (200, 2)
    weighted = clone(search).fit(X, Y, sample_weight=1 + 9 * Y)
    assert weighted.predict(X).mean() > search.fit(X, Y).predict(X).mean()


def test_a_checkpoint_resumes_serves_as_a_prior_and_is_summarized(tmp_path, monkeypatch):
    SimulatedProcesses(monkeypatch)
    first = several(n_iter=5, checkpoint=(path := tmp_path / "s")).fit(X, Y)
    search = several(checkpoint=path, n_jobs=2).fit(X, Y)
    assert search.cv_results_["params"][:5] == first.cv_results_["params"]
    for source in search, path:
        count = search.cv_results_["model"].tolist().count(NAMES[1])
        assert f"{NAMES[1]}: {count} tried, best score -0." in repr(summarize(source))
    assert several(prior=path).fit(X, Y).best_score_ >= search.best_score_ - 0.01
    with pytest.raises(ValueError, match="'DecisionTreeClassifier__criterion'"):
        search.set_params(
            estimator=[MODELS[0], clone(TREE).set_params(criterion="entropy"), MODELS[2]]
        ).fit(X, Y)


@NON_FINITE
def test_a_broken_model_gets_only_two_candidates():
    with pytest.warns(FitFailedWarning):
        table = several([MultinomialNB(), TREE], n_iter=15).fit(X, Y).cv_results_
    assert table["model"].tolist().count("MultinomialNB") <= 2


@NON_FINITE
def test_an_endless_model_costs_only_its_share(monkeypatch):
    clock = SimulatedProcesses(monkeypatch)

    class Endless(LogisticRegression):
        def fit(self, x, y):
            Simulation.current.spend(600)
            return super().fit(x, y)

    search = several([Endless(), TREE], n_iter=None, max_time=15, cv=None)
    with pytest.warns(FitFailedWarning, match="share of max_time"):
        search.set_params(callback=lambda table: len(table["params"]) >= 4).fit(X, Y)
    assert search.cv_results_["model"].tolist() == ["Endless", *[NAMES[1]] * 3]
    assert clock.now < 15


def test_against_the_clock_each_model_gets_one_fit_before_any_gets_two(monkeypatch):
    clock, fits = Simulation(monkeypatch), []

    class Logged(Timed):
        def fit(self, x, y):
            fits.append(self.seconds)
            return super().fit(x, y)

        def score(self, x, y):
            return self.x - self.seconds

    models = [Logged(seconds=each) for each in (3, 0.25, 2)]
    search = ASOCSearchCV(models, [{"x": Float(0, 1)}] * 3, max_time=30, random_state=0).fit(X, Y)
    assert (fits[:3], search.best_estimator_.seconds, 1 < search.n_splits_ < 5) == (
        [3, 0.25, 2],
        0.25,
        True,
    )
    assert 24 < clock.now <= 30


class Slow(Timed):
    def score(self, x, y):
        return self.seconds


@pytest.mark.filterwarnings("ignore:Nothing was tuned")
@pytest.mark.parametrize("options", [{}, {"batch_size": 3}, {"n_jobs": 2}, {"cv": 5}], ids=str)
def test_a_model_that_is_far_better_and_far_slower_wins(monkeypatch, options):
    clock = Simulation(monkeypatch, workers=options.get("n_jobs", 1))
    search = ASOCSearchCV(
        [Slow(seconds=0.1), Slow(seconds=3)], [{"x": [0, 1, 2]}] * 2, max_time=10
    )
    with joblib.parallel_config(SimulatedBackend(nesting_level=0)):
        search.set_params(**options).fit(X, Y)
    assert (search.best_score_, clock.now < 10.5) == (3, True)


@NON_FINITE
@pytest.mark.filterwarnings("ignore:Nothing was tuned", "ignore:max_time left no time")
def test_if_every_model_exceeds_its_share_the_last_one_is_left_to_finish(monkeypatch):
    class Sleepy(Ridge):
        def fit(self, x, y):
            Simulation.current.spend(4.5)
            return super().fit(x, y)

    SimulatedProcesses(monkeypatch)
    search = ASOCSearchCV([Sleepy(), Sleepy()], max_time=12, n_jobs=2, refit=False)
    with pytest.warns(FitFailedWarning, match="One fit of Sleepy"):
        assert search.fit(X, X[:, 0]).best_score_ > 0.9


def test_the_gain_is_over_the_best_of_the_untuned_models():
    search = several([DecisionTreeClassifier(random_state=0), MODELS[0]], n_iter=2).fit(X, Y)
    assert "None: nothing has beaten the untuned Logistic" in repr(summarize(search))


def test_models_are_compared_by_one_metric():
    y, models = np.exp(X[:, 0] / 3), [Ridge(), PoissonRegressor()]
    table = (
        several(models, [None, {"alpha": [1.0]}], scoring="auto", n_iter=2).fit(X, y).cv_results_
    )
    expected = [cross_val_score(each, X, y, cv=3, scoring="r2").mean() for each in models]
    assert table["mean_test_score"] == pytest.approx(expected)


@NON_FINITE
def test_missing_values_do_not_end_a_search_that_has_a_model_for_them():
    space = [{"m": [LogisticRegression()]}, {"m": [SVC()]}, {"m": [TREE]}]
    search = several(Pipeline([("m", LogisticRegression())]), space, n_iter=3, scoring=None)
    with pytest.warns(FitFailedWarning):
        assert search.fit(np.where(X > 1, np.nan, X), Y).best_params_ == {"m": TREE}


def test_a_list_of_dicts_tries_each_before_it_repeats_one():
    kinds = [SVC(), GaussianNB(), LogisticRegression(), TREE]
    space = [{"m": [kinds[0]], "m__C": Float(0.1, 9)}, *({"m": [each]} for each in kinds[1:])]
    search = several(Pipeline([("m", SVC())]), space, n_iter=4, scoring=None).fit(X, Y)
    assert [each["m"] for each in search.cv_results_["params"]] == kinds


def test_the_blend_draws_on_several_models_and_is_handed_over_to_scikit_learn():
    search = several(ensemble=True, n_iter=14, scoring="neg_log_loss").fit(
        X, np.array(["b", "a"])[Y]
    )
    blend = search.best_estimator_
    assert len(set(map(type, blend.members))) > 1
    assert f"Score {blend.score_on_folds_:.4g}. That is flattered" in repr(summarize(search))
    pickled = pickle.dumps(blend.to_sklearn())
    assert b"asoc_plugins" not in pickled
    plain = pickle.loads(pickled)
    assert plain.predict(X).tolist() == blend.predict(X).tolist()
    assert plain.predict_proba(X) == pytest.approx(blend.predict_proba(X))
    assert not hasattr(blend, "feature_importances_")


def test_a_blend_of_trees_has_importances_and_one_of_margins_has_no_equivalent():
    search = several(DecisionTreeRegressor(random_state=0), ensemble=True, scoring=None)
    blend = search.fit(X, X[:, 0] + Y).best_estimator_
    shares = [np.mean([x.feature_importances_ for x in own], axis=0) for own in blend.models_]
    assert blend.feature_importances_ == pytest.approx(np.dot(blend.weights, shares))
    assert blend.to_sklearn().predict(X) == pytest.approx(blend.predict(X))
    with pytest.raises(ValueError, match="decision values"):
        several(SVC(), ensemble=True, scoring=None, n_iter=2).fit(
            X, Y
        ).best_estimator_.to_sklearn()


@pytest.mark.parametrize(("order", "models"), [(np.sort, 1), (np.array, 3)])
def test_members_are_refitted_if_a_fold_has_never_seen_a_shop(order, models):
    shops = order(np.random.default_rng(0).integers(0, 6, 200))
    model = make_pipeline(OneHotEncoder(handle_unknown="ignore"), Ridge())
    search = several(model, ensemble=True, scoring=None, n_iter=2)
    blend = search.fit(pd.DataFrame({"shop": shops.astype(str)}), X[:, 0]).best_estimator_
    assert len(blend.models_[0]) == models


def test_a_blend_keeps_its_classes_in_order_whatever_the_models_do():
    class Reversed(LogisticRegression):
        def fit(self, x, y):
            self.classes_ = super().fit(x, 1 - y).classes_[::-1]
            return self

    blend = several(Reversed(), ensemble=True, n_iter=2, scoring="accuracy").fit(X, Y)
    assert np.mean(blend.classes_[blend.predict_proba(X).argmax(axis=1)] == Y) > 0.6


def test_ctrl_c_as_the_blending_begins_leaves_the_best_model():
    def scorer(model, x, y):
        if hasattr(model, "members"):
            raise KeyboardInterrupt
        return model.score(x, y)

    search = several(TREE, ensemble=True, scoring=scorer, n_iter=2)
    with pytest.raises(KeyboardInterrupt):
        search.fit(X, Y)
    assert isinstance(search.best_estimator_, DecisionTreeClassifier)


def test_a_vectorizer_is_tuned_and_each_of_its_settings_is_fitted_once_for_each_fold():
    fitted = []

    class Counted(TfidfVectorizer):
        def fit_transform(self, texts, y=None):
            fitted.append((self.ngram_range, self.sublinear_tf))
            return super().fit_transform(texts)

    texts = ["not good but bad", "not bad but good"] * 15
    search = several(make_pipeline(Counted(), MultinomialNB()), n_iter=12, refit=False)
    assert search.fit(texts, [0, 1] * 15).best_params_["counted__ngram_range"] == (1, 2)
    assert len(fitted) == 3 * len(set(fitted))
