"""`drifting=True`."""

import copy
import math

import nevergrad as ng
import numpy as np
import optuna
import pytest
from helpers import bowl, count_distinct, floats, run

from asoc_plugins import ASOC, Choice, Int, minimize
from asoc_plugins.nevergrad import ParametrizedASOC
from asoc_plugins.optuna import ASOCSampler

each_strategy = pytest.mark.parametrize(("strategy", "steps"), [("auto", 110), ("fast", 810)])


def drifting(strategy, space=((0, 1), (0, 1))):
    return ASOC(space, seed=0, strategy=strategy, drifting=True)


@each_strategy
def test_jumps_are_followed_and_best_is_the_present_one(strategy, steps):
    optimizer = drifting(strategy)
    for optimum, floor in [(0.2, 0), (0.9, 5), (0.85, 7), (0.4, -1)]:
        run(optimizer, lambda x, at=optimum, up=floor: bowl(x, at) + up, steps)
        assert optimizer.best.point == pytest.approx([optimum] * 2, abs=0.01)
        assert optimizer.best.loss == bowl(optimizer.best.point, optimum) + floor


@pytest.mark.parametrize(("strategy", "steps"), [("auto", 300), ("fast", 3000)])
def test_a_slow_drift_is_followed_and_its_end_is_too(strategy, steps):
    optimizer, distances = drifting(strategy), []
    for step, angle in enumerate(np.linspace(0, 2, steps)):
        optimum = 0.5 + 0.3 * np.array([math.sin(angle), math.cos(angle)])
        run(optimizer, lambda x, at=optimum: bowl(x, at), 1)
        if step >= steps // 2 and step % 7 == 0:
            distances.append(math.dist(optimizer.best.point, optimum))
    assert np.median(distances) < 0.02
    twin = copy.deepcopy(optimizer)
    points = run(optimizer, lambda x: bowl(x, optimum), steps // 2)
    assert np.array_equal(run(twin, lambda x: bowl(x, optimum), 40), points[:40])
    assert optimizer.best.point == pytest.approx(optimum, abs=1e-4)


@each_strategy
def test_watching_a_steady_objective_costs_one_evaluation_in_twenty(strategy, steps):
    optimizer = drifting(strategy)
    points = run(optimizer, bowl, steps)
    assert len(points) - count_distinct(points) == steps // 20
    assert optimizer.best.loss == min(map(bowl, points)) < 1e-8


@pytest.mark.parametrize("strategy", ["auto", "fast"])
def test_a_point_that_was_tried_before_the_change_can_be_the_new_best(strategy):
    optimizer = drifting(strategy, {"k": Int(0, 7), "c": Choice(["a", "b", "c"])})
    run(optimizer, lambda p: p["k"] + (p["c"] != "a"), 50)
    run(optimizer, lambda p: 20 - p["k"] + (p["c"] != "c"), 50)
    assert (optimizer.best.point, optimizer.best.loss) == ({"k": 7, "c": "c"}, 13)


def test_one_failure_of_the_best_point_is_an_accident_and_two_are_a_change():
    optimizer = drifting("auto")
    run(optimizer, bowl, 15)
    best = optimizer.best
    optimizer.tell(best.point, math.nan)
    assert optimizer.best == best
    optimizer.tell(best.point, math.nan)
    optimizer.tell([0.9, 0.9], 5)
    assert optimizer.best.loss == 5


def test_a_best_point_outside_the_bounds_does_not_hide_a_change():
    optimizer = drifting("fast")
    optimizer.tell([7, 7], -1)
    run(optimizer, bowl, 30)
    run(optimizer, lambda x: bowl(x) + 1, 60)
    assert optimizer.best.loss >= 1


def test_minimize_follows_a_change_in_batches():
    calls = []

    def objective(points):
        calls.extend(points)
        return ((points - (0.2 if len(calls) < 1000 else 0.8)) ** 2).sum(axis=1)

    options = {"seed": 0, "strategy": "fast", "drifting": True, "vectorized": True}
    assert minimize(objective, [(0, 1)] * 2, 2000, **options).x == pytest.approx([0.8, 0.8])


def test_optuna_follows_a_change_across_a_reload(journal):
    def study():
        sampler = ASOCSampler(seed=0, drifting=True)
        options = {"study_name": "s", "storage": journal(), "load_if_exists": True}
        return optuna.create_study(sampler=sampler, **options)

    study().optimize(lambda trial: bowl(floats(trial, 2), 0.2), 50)
    for _ in range(2):
        study().optimize(lambda trial: bowl(floats(trial, 2), 0.8) + 1, 30)
    assert min(trial.value for trial in study().trials[50:]) < 1 + 1e-4


def test_nevergrad_recommends_for_the_objective_as_it_is_now():
    parametrization = ng.p.Array(shape=(2,), lower=0, upper=1)
    parametrization.random_state.seed(0)
    optimizer = ParametrizedASOC(drifting=True)(parametrization)
    for step in range(120):
        candidate = optimizer.ask()
        optimizer.tell(candidate, bowl(candidate.value, 0.2 if step < 50 else 0.8) + (step >= 50))
    assert optimizer.recommend().value == pytest.approx([0.8, 0.8], abs=0.01)
    assert optimizer.recommend().loss == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"drifting": "no"}, TypeError, "drifting must be True or False"),
        ({"drifting": True, "strategy": "paper"}, ValueError, "needs strategy 'auto' or 'fast'"),
    ],
)
def test_bad_options_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        ASOC([(0, 1)], **options)
