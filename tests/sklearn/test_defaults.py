"""The shortest call: what "auto" comes to, few fits, and mistakes that every candidate shares."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES
from simulation import Simulation, ticking_clock
from sklearn import ensemble, metrics
from sklearn.base import ClassifierMixin, clone
from sklearn.datasets import make_classification
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import HuberRegressor, LogisticRegression, Ridge, SGDClassifier
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from stubs import Timed

from asoc_plugins import Float, summarize
from asoc_plugins.sklearn import ASOCSearchCV

X, RARE = make_classification(300, 5, weights=[0.9], flip_y=0.05, random_state=0)
EVEN, THREE = X[:, 0] + X[::-1, 1] > 0, RARE + 2 * (X[:, 0] > 1.5) * (1 - RARE)
NUMBER = np.exp(X[:, 0] + X[::-1, 0] / 2)
TREE = DecisionTreeClassifier(max_depth=3, random_state=0)


def short(model, y, space=None, **options):
    options = {"n_iter": 1, "cv": 3, "random_state": 0} | options
    return ASOCSearchCV(model, space, **options).fit(X, y)


def pinball(alpha):
    return metrics.make_scorer(metrics.d2_pinball_score, alpha=alpha)


def deviance(power):
    return metrics.make_scorer(metrics.d2_tweedie_score, power=power)


def weighted_accuracy(model, x, y):
    return metrics.accuracy_score(y, model.predict(x), sample_weight=1 + 2 * y)


@pytest.mark.parametrize(
    ("model", "y", "name", "scoring"),
    [
        (TREE, EVEN, "accuracy", None),
        (Ridge(), NUMBER, "r2", None),
        (TREE, RARE, "neg_brier_score", "neg_brier_score"),
        (SVC(), np.array(["no", "a"])[RARE], "roc_auc", "roc_auc"),
        (SVC(), THREE, "balanced_accuracy", "balanced_accuracy"),
        (SVC(class_weight="balanced"), RARE, "balanced_accuracy", "balanced_accuracy"),
        (SVC(class_weight={True: 3}), EVEN, "accuracy with class weights", weighted_accuracy),
        (
            ensemble.GradientBoostingRegressor(loss="quantile", n_estimators=5, random_state=0),
            NUMBER,
            "d2_pinball_score(alpha=0.9)",
            pinball(0.9),
        ),
        (
            DecisionTreeRegressor(criterion="poisson", random_state=0),
            NUMBER,
            "d2_tweedie_score(power=1)",
            deviance(1),
        ),
    ],
)
def test_the_metric_suits_the_model_and_is_named(model, y, name, scoring):
    search = short(make_pipeline(StandardScaler(), model), y)
    expected = cross_val_score(search.estimator, X, y, cv=3, scoring=scoring).mean()
    assert (search.metric_, search.best_score_) == (name, pytest.approx(expected))
    assert name in repr(summarize(search))
    assert search.score(X, y) == search.best_estimator_.score(X, y)


@pytest.mark.parametrize(
    ("library", "kind", "settings", "name"),
    [
        ("lightgbm", "LGBMRegressor", {"objective": "quantile", "alpha": 0.8}, "alpha=0.8"),
        ("lightgbm", "LGBMRegressor", {"objective": "MAE"}, "alpha=0.5"),
        ("lightgbm", "LGBMClassifier", {"is_unbalance": True}, "with class weights"),
        ("xgboost", "XGBRegressor", {"objective": "reg:tweedie"}, "power=1.5"),
        ("xgboost", "XGBClassifier", {"scale_pos_weight": 9}, "with class weights"),
        ("catboost", "CatBoostRegressor", {"loss_function": "Quantile:alpha=0.7"}, "alpha=0.7"),
        ("catboost", "CatBoostClassifier", {"class_weights": (1, 9)}, "with class weights"),
    ],
)
def test_a_boosters_loss_and_class_weights_are_read(
    library, kind, settings, name, monkeypatch, tmp_path
):
    monkeypatch.chdir(tmp_path)
    model = getattr(pytest.importorskip(library), kind)(n_estimators=3, **settings)
    assert name in short(model, NUMBER if "Regressor" in kind else RARE).metric_


def test_none_is_the_estimators_score_and_so_is_auto_for_a_score_of_your_own():
    class Own(DecisionTreeClassifier):
        def score(self, x, y):
            return 7

    assert short(TREE, RARE, scoring=None).metric_ == "accuracy"
    assert short(Own(), RARE).best_score_ == 7


def test_probabilities_are_used_only_if_every_option_has_them():
    model, space = SGDClassifier(loss="log_loss", random_state=0), {"loss": ["log_loss", "hinge"]}
    assert short(model, RARE, space, n_iter=2).metric_ == "roc_auc"


def test_a_steps_weights_count_in_the_score():
    weights, search = 1 + 9 * EVEN, ASOCSearchCV(make_pipeline(Ridge()), n_iter=1, cv=2)
    search.fit(X, NUMBER, ridge__sample_weight=weights)
    model = Ridge().fit(X[150:], NUMBER[150:], weights[150:])
    expected = model.score(X[:150], NUMBER[:150], weights[:150])
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(expected)


def test_a_resumed_search_keeps_its_metric_and_its_folds(tmp_path):
    search = short(TREE, RARE, scoring=None, cv=None, checkpoint=tmp_path / "s")
    search.set_params(scoring="auto", n_iter="auto", patience=1).fit(X, RARE)
    assert (search.metric_, search.n_splits_) == ("accuracy", 5)


def test_a_checkpoint_of_format_5_goes_on_with_the_estimators_score(tmp_path):
    path = shutil.copy(FIXTURES / "v5" / "search-checkpoint.json", tmp_path)
    search = ASOCSearchCV(Ridge(), cv=2, checkpoint=path)
    assert search.fit(np.arange(16.0).reshape(8, 2), np.arange(8.0)).metric_ == "r2"


class Proportional(Timed):
    """A fit on all rows takes `seconds`, and the very first takes `warm_up` more."""

    warm_up, tested = 0, None

    def fit(self, rows, y):
        Simulation.current.spend(self.seconds * len(rows) / len(ROWS) + Proportional.warm_up)
        self.rows_, Proportional.warm_up = len(rows), 0
        return self

    def score(self, rows, y):
        Proportional.tested = rows[:, 0]
        return -abs(self.x - 0.3) + np.sin(rows[0, 0]) / 99


ROWS = np.arange(20_000.0)[:, None]


def timed(monkeypatch, rows=ROWS, **options):
    clock, search = Simulation(monkeypatch), ASOCSearchCV(Proportional(0.9), {"x": Float(0, 1)})
    return search.set_params(random_state=0, **options).fit(rows, np.zeros(len(rows))), clock.now


@pytest.mark.parametrize(("limit", "folds"), [(10, 1), (30, 2), (70, 5)])
def test_a_time_limit_alone_is_used_up_on_as_many_folds_as_it_allows(monkeypatch, limit, folds):
    search, spent = timed(monkeypatch, max_time=limit)
    assert (search.n_splits_, search.best_estimator_.rows_) == (folds, len(ROWS))
    assert 0.8 * limit < spent <= limit
    assert {"n_splits_scored", f"split{folds - 1}_test_score"} <= search.cv_results_.keys()
    assert np.histogram(Proportional.tested, 4, (0, len(ROWS)))[0].tolist() == [1000] * 4
    assert np.count_nonzero(np.diff(Proportional.tested) > 1) == 7


@pytest.mark.parametrize("options", [{"cv": 5}, {"n_iter": 3}, {"patience": 2}], ids=str)
def test_otherwise_the_folds_are_scikit_learns(monkeypatch, options):
    assert timed(monkeypatch, max_time=30, **options)[0].n_splits_ == 5
    assert np.ptp(Proportional.tested) == 3999


@pytest.mark.parametrize("way", ["checkpoint", "warm_start"])
def test_a_resumed_search_keeps_its_one_fold(monkeypatch, tmp_path, way):
    search, _ = timed(monkeypatch, max_time=10, **{way: way == "warm_start" or tmp_path / "s"})
    search.set_params(max_time=None, n_iter=20).fit(ROWS, np.zeros(len(ROWS)))
    assert (search.n_splits_, len(search.cv_results_["params"])) == (1, 20)


def test_if_one_fit_takes_most_of_the_time_its_model_is_the_result(monkeypatch):
    with pytest.warns(UserWarning, match="Nothing was tuned|fitted on 80% of the rows") as caught:
        search, spent = timed(monkeypatch, max_time=1.2)
    assert (search.best_estimator_.rows_, spent, len(caught)) == (16_000, 0.8, 2)


@pytest.mark.parametrize("cv", [None, 5])
def test_a_first_fit_that_is_slow_only_once_wastes_no_time(monkeypatch, cv):
    monkeypatch.setattr(Proportional, "warm_up", 1)
    search, spent = timed(monkeypatch, ROWS[:2000], max_time=8, cv=cv)
    assert (search.n_splits_, search.cv_results_["n_splits_scored"][0]) == (5, 5)
    assert 7 < spent <= 8


def test_a_large_table_gives_each_fold_a_stratified_sample_to_test(monkeypatch):
    seen = []
    y = np.arange(300_000) % 100 == 0
    search = ASOCSearchCV(TREE, {"max_depth": [1]}, max_time=1e4, refit=False)
    Simulation(monkeypatch)
    search.set_params(scoring=lambda _, x, y: seen.append((len(y), y.sum())) or 0).fit(
        y[:, None], y
    )
    assert seen == [(pytest.approx(20_000, abs=9), pytest.approx(200, abs=1))] * 5


def test_each_fold_of_a_large_table_has_a_very_rare_class(monkeypatch):
    y, _ = np.arange(200_000) % 30_000 == 9, Simulation(monkeypatch)
    search = ASOCSearchCV(TREE, {"max_depth": [1]}, max_time=1e4, scoring="roc_auc", refit=False)
    assert search.fit(y[:, None], y).best_score_ == 1


def test_the_one_fold_is_the_first_although_others_are_larger(monkeypatch):
    class Sorter(ClassifierMixin, Proportional):
        score = Proportional.score

    Simulation(monkeypatch)
    y = np.random.default_rng(0).integers(0, 30, len(ROWS))
    search = ASOCSearchCV(Sorter(0.9), {"x": Float(0, 1)}, max_time=10, random_state=0).fit(
        ROWS, y
    )
    assert search.cv_results_["split0_test_score"].max() == search.best_score_


def test_with_one_fold_a_booster_first_gets_all_the_rounds_that_the_time_allows(monkeypatch):
    clock = Simulation(monkeypatch)

    def objective(y, found):
        clock.spend(0.01)
        return found - y, np.ones(len(y))

    model = pytest.importorskip("lightgbm").LGBMRegressor(objective=objective, verbose=-1)
    search = ASOCSearchCV(model.set_params(learning_rate=0.02), max_time=8, random_state=0)
    rounds = search.fit(X, X[:, 0]).cv_results_["param_n_estimators"]
    assert (rounds[0], rounds[1] > 200, clock.now < 8.4) == (100, True, True)


def test_a_booster_too_slow_to_refit_wins_with_fewer_rounds(monkeypatch):
    """Scoring its rungs takes the time that was meant for the refit."""
    clock = Simulation(monkeypatch)

    def objective(y, found):
        clock.spend(0.01)
        return found - y, np.ones(len(y))

    def scoring(model, x, y):
        clock.spend(0.001 * model.n_estimators)
        return -np.abs(model.predict(x) - y).mean()

    model = pytest.importorskip("lightgbm").LGBMRegressor(objective=objective, verbose=-1)
    model.set_params(learning_rate=0.02)
    x = np.random.default_rng(0).normal(size=(2000, 4))
    search = ASOCSearchCV(model, max_time=8, scoring=scoring, random_state=0).fit(x, x[:, 0])
    assert (search.best_params_["n_estimators"] > 150, clock.now < 8.4) == (True, True)


FRAME = pd.DataFrame(X[:, :2], columns=["a", "b"]).assign(city=np.array(["x", "y"])[RARE])


@pytest.mark.parametrize(
    ("x", "y", "options", "remedy"),
    [
        (FRAME, EVEN, {}, r"columns \['city'\] are not numbers.*tabular_pipeline"),
        (FRAME, EVEN, {"param_distributions": {"C": Float(1, 2)}}, "tabular_pipeline"),
        (np.where(X > 2, np.nan, X), EVEN, {}, "missing values"),
        (X, np.array(["no", "yes"])[RARE], {"scoring": "f1"}, "pos_label='spam'"),
        (X, NUMBER, {}, "error_score='raise'"),
    ],
)
def test_a_mistake_that_all_share_is_reported_early_and_briefly(x, y, options, remedy):
    with pytest.raises(ValueError, match=f"(?s) 2 candidates.*{remedy}") as caught:
        ASOCSearchCV(LogisticRegression(), **options).fit(x, y)
    assert len(str(caught.value)) < 600


@pytest.mark.parametrize(
    "model",
    [HuberRegressor(), KernelRidge(alpha=1.0), ensemble.BaggingRegressor(max_samples=0.9)],
)
def test_the_space_that_an_error_suggests_works(model):
    model = make_pipeline(StandardScaler(), model)
    with pytest.raises(ValueError, match="no default space") as caught:
        short(model, NUMBER)
    space = eval(re.search("For example: (.*)", str(caught.value))[1])
    short(clone(model), X[:, 0] + X[::-1, 0], space, n_iter=6, error_score="raise")


@pytest.mark.parametrize("limit", [{"n_iter": 1}, {"max_time": 30, "callback": lambda _: True}])
def test_rows_sorted_by_the_target_get_a_warning_unless_the_folds_suit_them(limit, monkeypatch):
    ticking_clock(monkeypatch, seconds=0.01)
    order = np.argsort(NUMBER)
    search = ASOCSearchCV(Ridge(), **limit)
    with pytest.warns(UserWarning, match="sorted by the target.*cv="):
        search.fit(X[order], NUMBER[order])
    search.set_params(cv=KFold(5, shuffle=True)).fit(X[order], NUMBER[order])
