"""Each kind of earlier result is read with its own winner, and a guess as the nearest value."""

import math
import os
import pickle
import shutil

import numpy as np
import optuna
import pytest
from helpers import FIXTURES
from sklearn.base import clone
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.linear_model import Lasso, Ridge
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV
from sklearn.model_selection._search import BaseSearchCV
from sklearn.pipeline import Pipeline
from stubs import Stub

from asoc_plugins import ASOC, Choice, Float, Int, minimize, summarize
from asoc_plugins.optuna import ASOCSampler, to_study
from asoc_plugins.sklearn import ASOCSearchCV

ROWS = np.arange(90.0)[:, None], np.arange(90.0)
SPACE = {"x": Float(1e-3, 1, log=True)}


class Bowl(Stub):
    """On under 20 rows all settings tie."""

    def score(self, X, y):
        return -abs(math.log(self.x / 0.03)) * (self.rows_ >= 20) + X[0, 0] / 1e3


def assert_winner(source, x):
    assert ASOC(SPACE, prior=source, seed=0).ask() == pytest.approx({"x": x})
    assert f"x = {x:.4g}\n" in repr(summarize(source))


def test_a_checkpoint_reads_as_its_search_does_also_while_that_runs(tmp_path):
    path, counts = tmp_path / "s", []
    search = ASOCSearchCV(Bowl(0.9), SPACE, n_iter=14, race=True, checkpoint=path, random_state=0)
    search.set_params(callback=lambda _: counts.append(len(to_study(path).trials)))
    search.set_params(scoring={"a": lambda *_: 0, "b": Bowl.score}, refit="b").fit(*ROWS)
    before = path.read_bytes()
    assert_winner(str(path), search.best_params_["x"])
    assert summarize(path).importances == summarize(search).importances
    ours, theirs = (
        [(t.state, t.value, t.distributions) for t in to_study(s).trials] for s in (path, search)
    )
    assert (ours, counts) == (theirs, list(range(1, 15)))
    assert (path.read_bytes(), os.listdir(tmp_path)) == (before, ["s"])


def test_the_checkpoints_of_minimize_and_of_format_4_are_sources(tmp_path):
    result = minimize(lambda p: abs(p["x"] - 0.2), SPACE, 8, seed=0, checkpoint=tmp_path / "run")
    assert_winner(tmp_path / "run", result.x["x"])
    old = shutil.copy(FIXTURES / "v4" / "search-checkpoint.json", tmp_path)
    assert "4 finished" in repr(summarize(old))
    with pytest.raises(FileNotFoundError):
        summarize(tmp_path / "missing")


def test_a_checkpoint_shows_estimators_by_their_text(tmp_path):
    model, space = Pipeline([("m", Ridge())]), {"m": [Ridge(1e9), Lasso()]}
    ASOCSearchCV(model, space, n_iter=2, checkpoint=tmp_path / "s").fit(*ROWS)
    assert "m = Lasso()" in repr(summarize(tmp_path / "s"))


def test_a_halving_search_and_a_refit_function_keep_their_own_winner():
    grid = {"x": [0.9, 0.5, 0.2, 0.1, 0.01, 0.002]}
    halving = HalvingGridSearchCV(Bowl(0.9), grid, cv=2, min_resources=20, random_state=0).fit(
        *ROWS
    )
    assert_winner(halving, halving.best_params_["x"])
    assert_winner(GridSearchCV(Bowl(0.9), grid, refit=lambda _: 1).fit(*ROWS), 0.5)


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.filterwarnings("ignore:`optuna.terminator`:FutureWarning")
def test_optunas_own_search_is_a_source():
    kind = pytest.importorskip("optuna_integration").OptunaSearchCV
    space = {"x": optuna.distributions.FloatDistribution(1e-3, 1, log=True)}
    search = kind(Bowl(0.9), space, n_trials=5, random_state=0).fit(*ROWS)
    assert_winner(search, search.best_params_["x"])
    assert summarize(search).is_gain_clear is not None  # Its folds' scores were found.


def test_a_search_of_an_unknown_class_is_read_from_its_table():
    class OwnSearch(BaseSearchCV):
        def __init__(self, estimator):
            super().__init__(estimator)

        def _run_search(self, evaluate_candidates):
            evaluate_candidates([{"x": x} for x in (0.1, 0.4, 0.9)])

    search = OwnSearch(Bowl()).fit(*ROWS)
    assert_winner(search, search.best_params_["x"])


@pytest.mark.parametrize("wrap", [lambda s: s, lambda s: [s]], ids=["alone", "in a list"])
def test_a_search_is_its_own_prior_again_and_again(wrap):
    search = ASOCSearchCV(Bowl(0.9), SPACE, n_iter=6, random_state=0).fit(*ROWS)
    for _ in range(2):
        best = search.best_params_
        search.set_params(prior=wrap(search)).fit(*ROWS)
        assert search.cv_results_["params"][0] == pytest.approx(best)
    stored = pickle.loads(pickle.dumps(clone(search))).prior
    optimizer = ASOC(SPACE, prior=[stored, {"x": 0.7}])
    assert [each["x"] for each in optimizer.ask(2)] == pytest.approx([0.7, best["x"]])


def test_a_prior_survives_wrapping_the_model_in_a_pipeline_and_unwrapping_it():
    bare = ASOCSearchCV(Bowl(0.9), SPACE, n_iter=6, random_state=0).fit(*ROWS)
    wrapped = ASOCSearchCV(
        Pipeline([("m", Bowl(0.9))]), {"m__x": SPACE["x"]}, n_iter=1, prior=bare
    )
    assert wrapped.fit(*ROWS).best_params_["m__x"] == pytest.approx(bare.best_params_["x"])
    assert ASOC(SPACE, prior=wrapped).ask() == pytest.approx(bare.best_params_)


def test_a_name_matches_across_a_prefix_only_if_that_is_unambiguous():
    space = {name: Float(0, 1) for name in ("p__a__x", "p__b__x")}
    point = ASOC(space, prior={"a__x": 0.125, "q__b__x": 0.25}).ask()
    assert point == pytest.approx({"p__a__x": 0.125, "p__b__x": 0.25})
    others = {"words__x": 9, "m__y": 0.25}  # The step `m` is on both sides, so is not `words`.
    point = ASOC({"m__x": Float(0, 1), "m__y": Float(0, 1)}, prior=others, seed=0).ask()
    assert point["m__x"] < 1
    assert ASOC({"m__x": Float(0, 1)}, prior={"svc__x": 0.125}).ask() == pytest.approx(
        {"m__x": 0.125}
    )
    for prior, names in ({"x": 0.125}, space), ({"a__x": 0.1, "b__x": 0.2}, SPACE):
        with pytest.warns(UserWarning, match="no effect"):
            ASOC(names, prior=prior)


@pytest.mark.parametrize(
    ("parameter", "guess", "nearest"),
    [
        (Choice([0, 0.1, 0.4, 1, None]), 0.35, 0.4),
        (Choice([1, 10, 1000]), 200, 1000),
        (Choice([1, 10, 1000]), math.inf, 1000),
        (Float(1e-6, 1, log=True), 0, 1e-6),
        (Float(1e-6, 1, log=True), -3, 1e-6),
        (Int(2, 64, log=True), 0, 2),
        (Int(2, 64), 7.4, 7),
        (Choice([None, -1, 4, 8]), 1, 4),
        (Float(0, 1), math.inf, 1),
    ],
)
def test_a_guess_goes_to_the_nearest_value(parameter, guess, nearest):
    assert ASOC({"x": parameter}, prior={"x": guess}, seed=0).ask()["x"] == pytest.approx(nearest)


@pytest.mark.parametrize("is_study", [False, True])
def test_optuna_tries_a_large_prior_whole(is_study):
    prior = point = {f"x{i}": (i + 1) / 64 for i in range(45)}
    if is_study:
        (prior := ASOC(dict.fromkeys(point, Float(0, 1)))).tell(point, 1.0)
    trial = optuna.create_study(sampler=ASOCSampler(seed=0, prior=prior)).ask()
    assert {name: trial.suggest_float(name, 0, 1) for name in point} == pytest.approx(point)


def test_a_guess_chooses_between_models_of_one_class():
    space = [{"m": [Ridge(positive=each)], "m__alpha": [1, 2]} for each in (False, True)]
    guess = {"m": Ridge(positive=True), "m__alpha": 2}
    search = ASOCSearchCV(Pipeline([("m", Ridge())]), space, n_iter=1, prior=guess).fit(*ROWS)
    assert search.best_params_["m"].positive
