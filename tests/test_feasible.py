"""`feasible=`, the cheap test of a point, in every front end."""

import pickle

import numpy as np
import optuna
import pytest
from helpers import STRATEGIES, bowl, count_distinct, optimized, params, run
from stubs import Stub

from asoc_plugins import ASOC, Float, Int, minimize
from asoc_plugins.optuna import ASOCSampler
from asoc_plugins.sklearn import ASOCSearchCV

HOSTS = ["minimize", "optuna", "sklearn"]
ATTENTION = {"width": Int(16, 1024), "heads": Int(3, 32)}
CUTS = {name: Float(0, 1) for name in "abcde"}


def divides(point):
    return point["width"] % point["heads"] == 0


def is_ordered(point):
    return point["a"] < point["b"] < point["c"] < point["d"] < point["e"]


class Scored(Stub):
    def __init__(self, loss=None):
        self.loss = loss

    def set_params(self, **point):
        self.point = point
        return self

    def score(self, X, y):
        return -self.loss(self.point)


def points_of(host, space, loss, feasible, budget):
    """Those proposed, but for Optuna's first trial, which meets every parameter anew."""
    if host == "minimize":
        seen = []
        minimize(lambda p: (seen.append(p), loss(p))[1], space, budget, seed=0, feasible=feasible)
        return seen
    if host == "sklearn":
        search = ASOCSearchCV(Scored(loss), space, n_iter=budget, cv=2, feasible=feasible)
        return search.set_params(random_state=0).fit(np.eye(4), np.ones(4)).cv_results_["params"]

    def objective(trial):
        for name, p in space.items():
            (trial.suggest_int if isinstance(p, Int) else trial.suggest_float)(name, p.low, p.high)
        return loss(trial.params)

    return params(optimized(objective, budget, sampler=ASOCSampler(seed=0, feasible=feasible)))[1:]


@pytest.mark.parametrize("host", HOSTS)
def test_a_width_that_the_heads_divide(host):
    def loss(p):
        return np.log(p["width"] / 400) ** 2 + np.log(p["heads"] / 12) ** 2

    points = points_of(host, ATTENTION, loss, divides, 30)
    assert all(map(divides, points))
    assert count_distinct(points) == len(points)
    assert min(map(loss, points)) < 0.01


@pytest.mark.parametrize("host", HOSTS)
def test_five_ordered_floats_with_the_optimum_on_the_edge(host):
    def loss(p):
        return bowl([p[name] for name in "abcde"], np.array([0.1, 0.5, 0.3, 0.7, 0.9]))

    points = points_of(host, CUTS, loss, is_ordered, 60)
    assert all(map(is_ordered, points))
    assert min(map(loss, points)) < 0.025  # The least is 0.02.


@pytest.mark.parametrize("host", HOSTS)
def test_a_test_that_nothing_passes_is_reported(host):
    with pytest.raises(ValueError, match="feasible returned False for all 100 points"):
        points_of(host, {"a": Int(1, 10), "b": Int(1, 10)}, len, lambda p: False, 3)


@pytest.mark.parametrize("host", HOSTS)
@pytest.mark.parametrize("feasible", [lambda p: p["a"] - 0.5, lambda p: None, "a < b"])
def test_a_test_must_answer_true_or_false(host, feasible):
    with pytest.raises(TypeError, match="feasible"):
        points_of(host, CUTS, len, feasible, 3)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_batches_of_every_strategy_pass(strategy):
    def feasible(x):
        return (np.diff(x) > 0).all()

    optimizer = ASOC([(0, 1)] * 5, seed=0, strategy=strategy, feasible=feasible)
    for _ in range(4):
        points = optimizer.ask(20)
        assert all(map(feasible, points))
        optimizer.tell_many(points, [bowl(x) for x in points])


def test_a_failed_ask_changes_nothing_and_a_told_point_shows_the_way():
    optimizer = ASOC([(0, 1)] * 6, seed=0, feasible=lambda x: np.abs(x - 0.2).max() < 0.01)
    before = optimizer.__getstate__()
    with pytest.raises(ValueError, match="returned False for all 100,000 points"):
        optimizer.ask()
    assert optimizer.__getstate__() == before
    optimizer.tell([0.2] * 6, 1.0)
    assert np.abs(optimizer.ask(5) - 0.2).max() < 0.01


def test_only_feasible_points_repeat_once_they_are_used_up():
    optimizer = ASOC({"k": Int(1, 500)}, seed=0, feasible=lambda p: p["k"] % 100 == 7)
    values = [p["k"] for p in run(optimizer, len, 8)]
    assert set(values[:5]) == set(values) == {7, 107, 207, 307, 407}


def test_a_saved_optimizer_never_goes_on_without_its_test(tmp_path):
    optimizer, path = ASOC(ATTENTION, seed=0, feasible=divides), tmp_path / "state.json"
    run(optimizer, lambda p: p["width"], 6)
    optimizer.save(path)
    ASOC.load(path).save(path)
    for bare in ASOC.load(path), pickle.loads(pickle.dumps(ASOC.load(path))):
        assert bare.best == optimizer.best
        with pytest.raises(ValueError, match="saved with a feasible test"):
            bare.ask()
    twins = ASOC.load(path, feasible=divides), pickle.loads(pickle.dumps(optimizer))
    assert twins[0].ask(3) == twins[1].ask(3) == optimizer.ask(3)
    with pytest.raises(ValueError, match="pass the same feasible"):
        minimize(len, ATTENTION, 12, checkpoint=path)
    assert (
        minimize(lambda p: p["width"], ATTENTION, 12, checkpoint=path, feasible=divides).nfev == 12
    )


def fits_in_memory(point):
    return sum(point[f"width{i}"] for i in range(point["depth"])) <= 200


def fits_by_items(point):
    return sum(value for name, value in point.items() if name.startswith("width")) <= 200


@pytest.mark.parametrize("feasible", [fits_in_memory, fits_by_items])
def test_in_optuna_only_a_trial_with_a_new_parameter_may_fail(feasible):
    def objective(trial):
        depth = trial.suggest_int("depth", 1, 4)
        return -sum(trial.suggest_int(f"width{i}", 8, 256) ** 0.5 for i in range(depth))

    study = optimized(objective, 15, sampler=ASOCSampler(seed=0, feasible=feasible))
    study.sampler = pickle.loads(pickle.dumps(study.sampler))
    study.optimize(objective, 15)
    known = set()
    for point in params(study):
        assert feasible(point) or point.keys() - known
        known |= point.keys()
    assert len(known) == 5


def test_in_optuna_the_rest_suits_an_enqueued_value():
    study = optuna.create_study(sampler=ASOCSampler(seed=0, feasible=divides))

    def objective(trial):
        return trial.suggest_int("width", 16, 1024) + trial.suggest_int("heads", 3, 32)

    study.optimize(objective, 2)
    study.enqueue_trial({"heads": 31})
    study.optimize(objective, 1)
    assert study.trials[-1].params["width"] % 31 == 0


def test_in_optuna_a_misspelt_name_is_reported():
    with pytest.warns(UserWarning, match="feasible reads 'z'"):
        points_of("optuna", CUTS, len, lambda p: p["z"] > 0, 2)
