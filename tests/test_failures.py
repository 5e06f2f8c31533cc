"""Each failure keeps its reason, and a search in which nothing works says so soon."""

import math
import pickle

import numpy as np
import pytest
from simulation import Simulation
from stubs import Stub

from asoc_plugins import ASOC, Float, minimize, summarize
from asoc_plugins.optuna import to_study
from asoc_plugins.sklearn import ASOCSearchCV

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning"),
    pytest.mark.filterwarnings("ignore:One or more of the test scores are non-finite"),
    pytest.mark.filterwarnings("ignore:Scoring failed"),
]
SPACE, ROWS = {"x": Float(0, 1)}, (np.arange(9.0)[:, None], np.zeros(9))
STARTS = [{"x": x} for x in (0.1, 0.2, 0.3)]


def loss(x):
    if x == 0.2:
        raise KeyError("<b>\ntypo")
    return math.nan if x == 0.3 else x


def assert_readers_have(source, errors):
    trials = to_study(source).trials
    assert [trial.user_attrs.get("error") for trial in trials] == errors
    for each in source, to_study(source):
        summary = summarize(each)
        assert all(f"1 x {error}" in repr(summary) for error in filter(None, errors))
        assert "<b>" not in summary._repr_html_()


def test_minimize_keeps_each_reason(tmp_path):
    options = {"catch": KeyError, "start_points": STARTS, "checkpoint": tmp_path / "run"}
    result = minimize(lambda point: loss(point["x"]), SPACE, 3, **options)
    errors = [None, "KeyError: '<b>\\ntypo'", "The objective returned NaN."]
    copies = ASOC.load(tmp_path / "run"), pickle.loads(pickle.dumps(result.optimizer))
    for optimizer in result.optimizer, *copies:
        assert [each.error for each in optimizer.history] == errors
        assert optimizer.to_dataframe()["error"].tolist() == errors
    assert_readers_have(result, errors)


def test_a_long_reason_is_cut_and_a_parameter_named_error_keeps_its_column():
    def objective(point):
        raise ValueError("many\nwords " * 1000)

    result = minimize(objective, {"error": [1]}, 1, catch=ValueError)
    frame = result.optimizer.to_dataframe()
    assert (frame["param_error"][0], len(frame["error"][0])) == (1, 300)
    assert result.message.startswith(
        "Every evaluation failed. The last error: ValueError: many words "
    )


class Model(Stub):
    on_fit = None  # Not a setting, as a fault in the class or in the environment is not.

    def fit(self, X, y):
        self.loss_ = (Model.on_fit or (lambda model, X: loss(model.x)))(self, X)
        return self

    def score(self, X, y):
        return -self.loss_


def search_of(**options):
    return ASOCSearchCV(Model(), SPACE, cv=3, random_state=0).set_params(**options)


def test_a_search_keeps_each_reason(tmp_path):
    assert "error" not in search_of(n_iter=2).fit(*ROWS).cv_results_
    errors = [None, "KeyError: '<b>\\ntypo'", "The score is NaN."]
    for _ in "scored", "read":
        search = search_of(n_iter=3, start_points=STARTS, checkpoint=tmp_path / "s").fit(*ROWS)
        assert search.cv_results_["error"].tolist() == errors
    assert_readers_have(search, errors)


@pytest.mark.parametrize("several", [False, True])
def test_a_scorer_that_raises_leaves_its_reason(several):
    def scorer(model, X, y):
        return 1 / (model.x - 0.4)

    scoring = {"a": scorer, "b": lambda *_: 1} if several else scorer
    search = search_of(n_iter=2, start_points=[{"x": 0.4}], scoring=scoring, refit=several and "a")
    error, other = search.fit(*ROWS).cv_results_["error"]
    assert error.startswith("a: " * several + "ZeroDivisionError: ")
    assert other is None


@pytest.mark.parametrize(("count", "max_time", "most"), [(100, None, 50), (None, 100, 26)])
def test_a_search_gives_up_when_everything_fails(monkeypatch, count, max_time, most):
    clock = Simulation(monkeypatch)

    def fail(x, seconds):
        clock.spend(seconds)
        raise ValueError(f"{x.hex()} is no good")

    result = minimize(lambda p: fail(p["x"], 1), SPACE, count, max_time=max_time, catch=ValueError)
    assert (result.nfev <= most, result.success, "is no good" in result.message) == (
        True,
        False,
        True,
    )
    monkeypatch.setattr(Model, "on_fit", lambda model, X: fail(model.x, 1 / 3))
    with pytest.raises(ValueError, match="is no good"):
        search_of(n_iter=count, max_time=max_time).fit(*ROWS)
    assert clock.now <= 2 * most + 1e-6


def test_an_objective_that_returns_nan_gets_its_whole_budget():
    assert minimize(lambda x: math.nan, [(0, 1)], 70).nfev == 70


@pytest.mark.parametrize("race", [False, True])
@pytest.mark.parametrize("fold", [0, 2])
def test_a_fold_on_which_every_candidate_fails_is_named_soon(monkeypatch, fold, race):
    def on_fit(model, X):
        return dict.fromkeys(X[:, 0], model.x)[3 * fold]

    monkeypatch.setattr(Model, "on_fit", on_fit)
    with pytest.raises(ValueError, match=rf"Fold {fold} .* each of 10 candidates.* KeyError"):
        search_of(n_iter=100, race=race).fit(*ROWS)


def test_a_fold_that_a_few_settings_can_pass_does_not_end_the_search(monkeypatch):
    def on_fit(model, X):
        if X[0, 0] and model.x > 0.03:
            raise ValueError(f"{model.x} is too large for this fold")
        return model.x

    monkeypatch.setattr(Model, "on_fit", on_fit)
    starts = [{"x": x} for x in np.linspace(1, 0, 15)]
    assert search_of(n_iter=15, start_points=starts).fit(*ROWS).best_params_ == {"x": 0}


@pytest.mark.parametrize("way", ["checkpoint", "warm_start"])
def test_a_search_that_gave_up_starts_again_once_the_fault_is_mended(monkeypatch, tmp_path, way):
    search = search_of(n_iter=3, **{way: tmp_path / "s" if way == "checkpoint" else True})
    with monkeypatch.context() as broken:
        broken.setattr(Model, "on_fit", lambda *_: 1 / 0)
        with pytest.raises(ValueError, match="ZeroDivisionError"):
            search.fit(*ROWS)
    assert np.isfinite(search.fit(*ROWS).cv_results_["mean_test_score"]).tolist() == [True] * 3


@pytest.mark.parametrize("budget", [3, 60])
def test_minimize_starts_again_after_nothing_but_errors(tmp_path, budget):
    options = {"catch": KeyError, "checkpoint": tmp_path / "run"}
    assert not minimize(lambda point: point["typo"], SPACE, budget, **options).success
    result = minimize(lambda point: point["x"], SPACE, budget, **options)
    assert (result.success, result.nfev) == (True, budget)
    assert not any(each.error for each in result.optimizer.history)


def test_one_and_the_same_error_ends_a_search_soon_whatever_its_count():
    assert minimize(lambda point: point["typo"], SPACE, 1000, catch=KeyError).nfev == 50


def test_stored_failures_do_not_stop_a_search_that_goes_on_with_error_score_raise():
    search = search_of(n_iter=2, start_points=STARTS[:2], warm_start=True).fit(*ROWS)
    table = search.set_params(error_score="raise", n_iter=3).fit(*ROWS).cv_results_
    assert np.isnan(table["mean_test_score"]).tolist() == [False, True, False]


def test_a_winner_that_failed_on_one_fold_is_also_the_summarys(monkeypatch, tmp_path):
    monkeypatch.setattr(Model, "on_fit", lambda m, X: -m.x / bool(m.x < 1 or X[0, 0] == 0))
    search = search_of(n_iter=2, start_points=[{"x": 0.5}, {"x": 1.0}], error_score=0)
    search.set_params(checkpoint=tmp_path / "s").fit(*ROWS)
    assert search.best_params_ == {"x": 1}
    for source in search, tmp_path / "s":
        assert "from evaluation 2\n" in repr(summarize(source))
