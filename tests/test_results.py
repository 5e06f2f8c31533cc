"""Seeing what was evaluated: `history`, `to_dataframe`, `to_study` and the `repr`s."""

import math
import pickle
from importlib import metadata

import numpy as np
import pytest
from helpers import MIXED, mixed_loss, params, run
from scipy.stats import expon, loguniform
from sklearn.datasets import load_iris
from sklearn.exceptions import NotFittedError
from sklearn.svm import SVC

import asoc_plugins
from asoc_plugins import ASOC, Choice, Float, Int, Observation, minimize
from asoc_plugins.optuna import ASOCPruner, ASOCSampler, to_study
from asoc_plugins.sklearn import ASOCSearchCV


@pytest.fixture
def odd():
    """A success, a failure, an infeasible point from outside, and one that was stopped."""
    space = {"loss": Choice([1, True, (8, 4)]), "x": Float(0, 1), "k": Int(0, 8, step=2)}
    optimizer = ASOC(space, seed=0)
    for step in range(20):
        optimizer.report({"loss": 1, "x": 0.5, "k": 2}, step, 1 / (1 + step))
    optimizer.tell({"loss": 1, "x": 0.5, "k": 2}, 0.05, constraints=[-1])
    optimizer.tell({"loss": True}, math.nan)
    optimizer.tell({"loss": (8, 4), "x": 3.0, "k": 3}, 0.01, constraints=[2])
    assert any(optimizer.report({"loss": 1, "x": 0.9, "k": 4}, step, 5.0) for step in range(20))
    return optimizer


@pytest.mark.parametrize("strategy", ["auto", "fast"])
def test_the_history_is_a_read_only_view_of_all_that_was_told(strategy):
    optimizer = ASOC(MIXED, seed=0, strategy=strategy)
    history = optimizer.history
    points = run(optimizer, mixed_loss, 7)
    assert history == [Observation(point, mixed_loss(point)) for point in points]
    assert (history[-1].point, history[1:3][1].point) == (points[6], points[2])
    assert optimizer.best in history
    history[0].point.clear()
    assert pickle.loads(pickle.dumps(history))[0].point == points[0]
    with pytest.raises(TypeError):
        history[0] = history[1]
    with pytest.raises(IndexError, match="history of 7"):
        history[7]


def test_the_frame_has_a_column_for_each_parameter_loss_and_constraint(odd):
    frame = odd.to_dataframe()
    assert list(frame) == ["param_loss", "x", "k", "loss", "constraint_0", "stopped"]
    assert list(map(repr, frame["param_loss"])) == ["1", "True", "(8, 4)", "1"]
    np.testing.assert_array_equal(frame["x"], [0.5, math.nan, 3, 0.9])
    np.testing.assert_array_equal(frame["loss"], [0.05, math.nan, 0.01, math.nan])
    assert frame["stopped"].tolist() == [o.stopped for o in odd.history] == [0, 0, 0, 1]
    frame.loc[0, "loss"] = 9
    assert odd.best.loss == 0.05


def test_the_frame_of_arrays_with_several_objectives():
    optimizer = ASOC([(0, 1)] * 2)
    assert optimizer.to_dataframe().shape == (0, 3)
    optimizer.tell([0.1, 0.2], [3, 4])
    expected = {"x[0]": 0.1, "x[1]": 0.2, "loss_0": 3, "loss_1": 4}
    assert optimizer.to_dataframe().to_dict("records") == [expected]


def test_a_study_holds_every_kind_of_result(odd, capfd):
    study = to_study(odd)
    assert [t.state.name for t in study.trials] == ["COMPLETE", "FAIL", "COMPLETE", "PRUNED"]
    assert params(study)[1:3] == [{"loss": "True"}, {"loss": "(8, 4)", "x": 3.0, "k": 3}]
    assert study.best_trial.number == 0
    assert study.trials[0].intermediate_values == {step: 1 / (1 + step) for step in range(20)}
    assert capfd.readouterr() == ("", "")


def test_a_study_of_a_front_and_of_lists():
    space = {"x": expon(), "size": [1, 10, 1000], "open": Float()}
    result = minimize(lambda p: [p["x"], p["size"] / p["x"]], space, 12, seed=0)
    study = to_study(result)
    assert params(study) == [each.point for each in result.optimizer.history]
    assert sorted(trial.values for trial in study.best_trials) == result.fun.tolist()
    assert not to_study(ASOC(space)).trials


def test_a_study_of_a_search_maximizes_its_scores():
    spaces = [
        {"kernel": ["rbf"], "C": loguniform(1e-3, 1e2), "gamma": ["scale", 0.1, 1.0]},
        {"kernel": ["poly"], "C": [0.01, 1, 1000], "degree": [1, 2, 3]},
    ]
    search = ASOCSearchCV(SVC(), spaces, n_iter=15, race=True, random_state=0)
    with pytest.raises(NotFittedError):
        to_study(search)
    study, table = to_study(search.fit(*load_iris(return_X_y=True))), search.cv_results_
    assert params(study) == table["params"]
    assert study.best_value == pytest.approx(search.best_score_)
    pruned = [trial.state.name == "PRUNED" for trial in study.trials]
    assert any(pruned)
    assert pruned == (table["n_splits_scored"] < 5).tolist()


@pytest.mark.parametrize("source", [None, {"x": 1}, ASOC])
def test_anything_else_is_refused(source):
    with pytest.raises(TypeError, match="source must be an ASOC"):
        to_study(source)


def test_reprs(odd):
    odd.ask()
    assert repr(odd) == "<ASOC(seed=0): 3 parameters, 4 told, 1 pending, best loss 0.05>"
    assert repr(odd.history) == "<history of 4 observations>"
    assert repr(ASOCSampler(seed=1, noisy=True)) == "ASOCSampler(seed=1, noisy=True)"
    assert repr(ASOCPruner()) == "ASOCPruner()"


def test_the_version_is_the_installed_one():
    assert asoc_plugins.__version__ == metadata.version("asoc-plugins")
