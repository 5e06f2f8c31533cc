"""Constraints that are known only once a point has been evaluated."""

import copy
import math
import pickle

import nevergrad as ng
import numpy as np
import optuna
import pytest
from helpers import STRATEGIES, bowl, floats, optimized
from hypothesis import given, settings
from hypothesis import strategies as st

import asoc_plugins.nevergrad
from asoc_plugins import ASOC
from asoc_plugins.optuna import ASOCSampler

SQUARE = [(0, 1)] * 2


def constrained(optimizer, objective, constraints, steps):
    """Returns whether each point was feasible."""
    feasible = []
    for _ in range(steps):
        x = optimizer.ask()
        optimizer.tell(x, objective(x), constraints=constraints(x))
        feasible.append(max(constraints(x)) <= 0)
    return feasible


def corner(x):
    return bowl(x, 1)


def below_diagonal(x):
    return [sum(x) - 1]


@pytest.mark.parametrize(("strategy", "steps"), [("auto", 60), ("fast", 1000), ("paper", 1000)])
def test_an_optimum_on_the_edge_of_the_feasible_region_is_reached(strategy, steps):
    optimizer = ASOC(SQUARE, seed=0, strategy=strategy)
    constrained(optimizer, corner, below_diagonal, steps)
    best = optimizer.best
    assert 0.5 <= best.loss < 0.502
    assert list(best.constraints) == below_diagonal(best.point)


@pytest.mark.parametrize(("strategy", "steps"), [("auto", 90), ("fast", 2000)])
def test_a_tiny_feasible_region_is_found_from_an_infeasible_start(strategy, steps):
    optimizer = ASOC([(0, 1)] * 4, seed=0, strategy=strategy)
    feasible = constrained(optimizer, sum, lambda x: [bowl(x, 0.85) - 0.1**2], steps)
    assert not any(feasible[:8])
    assert optimizer.best.constraints[0] <= 0
    assert optimizer.best.loss < 3.2 + 0.03


def test_a_better_basin_is_found_beside_an_infeasible_result():
    island = np.resize([0.9, 0.6], 8)

    def loss(x):
        return min(1 + bowl(x, 0.2), 4 * math.dist(x, island))

    def limit(x):
        return [min(np.mean(x) - 0.4, math.dist(x, island) - 0.15)]

    optimizer = ASOC([(0, 1)] * 8, seed=0)
    constrained(optimizer, loss, limit, 40)
    shore = island - 0.17 * np.eye(8)[0]
    optimizer.tell(shore, loss(shore), constraints=limit(shore))
    assert optimizer.best.loss >= 1
    constrained(optimizer, loss, limit, 30)
    assert optimizer.best.loss < 0.6


@pytest.mark.parametrize(
    "constraints",
    [
        lambda x: [float(sum(x) > 1)],
        lambda x: [max(sum(x) - 1, 0)],
        lambda x: [math.inf if sum(x) > 1 else -1],
        lambda x: [math.inf if sum(x) > 1 else 0],
        lambda x: [1 if sum(x) > 1 else -math.inf],
        lambda x: [1e12 * (x[0] - 0.5), 1e-12 * (x[1] - 0.5)],
        lambda x: [x[0] * k + x[1] * (1 - k) - 0.5 for k in np.linspace(0, 1, 9)],
    ],
    ids=["yes or no", "violation only", "inf", "inf or zero", "-inf", "unequal sizes", "many"],
)
def test_constraints_of_any_form_are_learned(constraints):
    optimizer = ASOC(SQUARE, seed=0)
    feasible = constrained(optimizer, corner, constraints, 80)
    assert 0.5 <= optimizer.best.loss < 0.53
    assert np.mean(feasible[40:]) > 0.35


results = st.tuples(st.floats(), st.lists(st.floats(), min_size=2, max_size=2) | st.just([]))


@settings(max_examples=30)
@given(st.lists(results, min_size=1, max_size=12), st.sampled_from(STRATEGIES))
def test_best_is_feasible_whenever_any_observation_is(results, strategy):
    optimizer = ASOC(SQUARE, seed=0, strategy=strategy, pool_size=2)
    for loss, constraints in results:
        optimizer.tell(optimizer.ask(), loss, constraints=constraints)
    succeeded = [(loss, c) for loss, c in results if not math.isnan(loss)]
    feasible = [loss for loss, constraints in succeeded if all(c <= 0 for c in constraints)]
    assert [o.loss for o in optimizer.pareto_front] == sorted(feasible)[:1]
    assert (optimizer.best is None) == (not succeeded)
    twin = copy.deepcopy(optimizer)
    assert (twin.best, twin.ask().tolist()) == (optimizer.best, optimizer.ask().tolist())


def test_without_a_feasible_point_best_is_the_nearest_to_one():
    optimizer = ASOC(SQUARE)
    optimizer.tell_many(
        optimizer.ask(3), [1, 2, 3], constraints=np.array([[4, -9], [1, 1], [3, 0]])
    )
    assert (optimizer.best.loss, optimizer.best.constraints) == (2, (1, 1))
    with pytest.raises(ValueError, match="constraints has 1 values, but earlier results have 2"):
        optimizer.tell([0, 0], 0, constraints=[0])
    assert optimizer.best.loss == 2


def is_feasible(trial):
    return sum(trial.params.values()) <= 1


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
def test_optuna_trials_may_set_constraints():
    def objective(trial):
        x = floats(trial, 2)
        trial.set_constraint("sum", sum(x) - 1)
        if trial.number > 20:
            trial.set_constraint("added later", x[0] - 0.9)
        return corner(x)

    study = optimized(objective, 50)
    assert is_feasible(study.best_trial)
    assert study.best_value < 0.53


def of_trial(trial):
    return below_diagonal(trial.params.values())


def test_a_constraints_func_is_stored_with_the_trials_and_survives_pickling(journal):
    sampler = pickle.loads(pickle.dumps(ASOCSampler(seed=0, constraints_func=of_trial)))
    study = optimized(lambda t: corner(floats(t, 2)), 50, sampler=sampler, storage=journal())
    assert 0.5 <= study.best_value < 0.505
    assert list(study.best_trial.system_attrs["constraints"]) == of_trial(study.best_trial)


@pytest.mark.parametrize(("result", "error"), [([math.nan], ValueError), (None, TypeError)])
def test_a_bad_constraints_func_is_named_and_its_trial_is_kept(result, error):
    study = optuna.create_study(sampler=ASOCSampler(constraints_func=lambda trial: result))
    with pytest.raises(error, match="constraints_func"):
        study.optimize(lambda trial: sum(floats(trial)), 1)
    assert study.trials[0].value is not None


@pytest.mark.parametrize("shift", [0, -10])  # Nevergrad's penalty is zero for a negative loss.
def test_nevergrad_violations_are_learned(shift):
    parametrization = ng.p.Array(init=np.array([0.9, 0.9]), lower=0, upper=1)
    parametrization.random_state.seed(0)
    optimizer = asoc_plugins.nevergrad.ASOC(parametrization, budget=200)
    for _ in range(60):
        candidate = optimizer.ask()
        x = candidate.value
        optimizer.tell(candidate, corner(x) + shift, constraint_violation=below_diagonal(x))
    assert 0.5 <= corner(optimizer.recommend().value) < 0.505
