"""Objectives that give another loss each time."""

import copy
import math

import nevergrad as ng
import numpy as np
import pytest
from helpers import bowl, count_distinct, optimized, run

from asoc_plugins import ASOC, Choice, Int, minimize
from asoc_plugins.nevergrad import ParametrizedASOC
from asoc_plugins.optuna import ASOCSampler


def noisy(objective, spread, seed):
    rng = np.random.default_rng(seed)
    return lambda x: objective(x) + spread * rng.standard_normal()


@pytest.mark.parametrize(("strategy", "steps"), [("auto", 100), ("fast", 3000)])
def test_best_is_the_best_estimate_and_not_the_luckiest_draw(strategy, steps):
    result = minimize(
        noisy(bowl, 0.1, 0), [(0, 1)] * 3, steps, seed=0, strategy=strategy, noisy=True
    )
    luckiest = min(each.loss for each in result.optimizer.history)
    assert luckiest < -0.1 < result.fun == pytest.approx(bowl(result.x), abs=0.07)
    assert bowl(result.x) < 0.05  # At the centre: 0.12.


def test_repeats_of_a_point_all_count():
    optimizer = ASOC({"c": Choice(["lucky", "good", "bad"])}, noisy=True)
    for name, losses in {"lucky": [0, 4, 5, 4], "good": [1, 2, 2, 1], "bad": [6, 7, 5, 6]}.items():
        optimizer.tell_many([{"c": name}] * 4, losses)
    assert optimizer.best.point == {"c": "good"}
    assert 1 < optimizer.best.loss < 3


def test_good_points_of_a_grid_are_evaluated_again():
    optimizer = ASOC([Int(0, 9)] * 2, seed=0, noisy=True)
    points = run(optimizer, noisy(lambda x: bowl(x, 3), 1, 0), 90)
    assert count_distinct(points) < 60
    assert optimizer.best.point.tolist() == [3, 3]


@pytest.mark.parametrize("strategy", ["auto", "fast", "paper"])
def test_the_estimate_steers_nothing_and_survives_a_copy(strategy):
    watched, alone = (ASOC([(0, 1)] * 2, seed=0, strategy=strategy, noisy=True) for _ in range(2))
    assert watched.best is None
    for step, wobble in enumerate(np.random.default_rng(0).normal(0, 0.1, 40)):
        point = alone.ask()
        assert watched.ask().tolist() == point.tolist()
        for optimizer in watched, alone:
            optimizer.tell(point, {3: math.nan, 5: math.inf}.get(step, bowl(point) + wobble))
        assert math.isfinite(watched.best.loss)
    assert watched.best == alone.best == copy.deepcopy(watched).best


def test_a_jump_is_told_from_noise():
    optimizer = ASOC([(0, 1)] * 2, seed=0, noisy=True, drifting=True)
    for optimum in 0.2, 0.8:
        run(optimizer, noisy(lambda x, at=optimum: bowl(x, at), 0.02, 0), 110)
        assert optimizer.best.point == pytest.approx([optimum] * 2, abs=0.1)


def test_optuna_may_repeat_a_trial():
    objective = noisy(lambda x: bowl(x, 0.3), 0.05, 0)
    sampler = ASOCSampler(seed=0, noisy=True)
    study = optimized(lambda t: objective([t.suggest_int("k", 0, 30) / 10]), 30, sampler=sampler)
    assert np.median([abs(trial.params["k"] - 3) for trial in study.trials[15:]]) <= 2


@pytest.mark.parametrize("declared_by", ["option", "parametrization"])
def test_nevergrad_recommends_the_best_estimate(declared_by):
    parametrization = ng.p.Array(shape=(2,), lower=0, upper=1)
    parametrization.random_state.seed(0)
    parametrization.function.deterministic = declared_by == "option"
    optimizer = ParametrizedASOC(noisy=declared_by == "option")(parametrization, budget=100)
    optimizer.minimize(noisy(bowl, 0.1, 0))
    optimizer.tell(parametrization.spawn_child(new_value=[0.6, 0.6]), -0.25)  # A stroke of luck.
    assert bowl(optimizer.recommend().value) < 0.03
