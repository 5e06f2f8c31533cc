"""Several objectives."""

import copy
import math

import moocore
import nevergrad as ng
import numpy as np
import pytest
from helpers import MIXED, STRATEGIES, bowl, floats, mixed_loss, optimized, run
from hypothesis import given, settings
from hypothesis import strategies as st

import asoc_plugins.nevergrad
from asoc_plugins import ASOC, minimize
from asoc_plugins.optuna import ASOCSampler


def curve(x):
    """The front is a quarter circle, reached where the other coordinates are 0.3."""
    radius, angle = 1 + 4 * bowl(x[1:]), x[0] * math.pi / 2
    return [radius * math.cos(angle), radius * math.sin(angle)]


def widest_gap(losses, low=0, high=1):
    """In the angles of the points near the quarter circle, as a share of the whole."""
    losses = np.array(losses)
    near = losses[np.hypot(*losses.T) < 1.05]
    return np.diff(np.sort([low, high, *np.arctan2(near[:, 1], near[:, 0]) * 2 / math.pi])).max()


@pytest.mark.parametrize(("strategy", "budget"), [("auto", 130), ("fast", 2000)])
def test_a_concave_front_is_covered_from_end_to_end(strategy, budget):
    result = minimize(curve, [(0, 1)] * 4, budget, seed=0, strategy=strategy)
    assert widest_gap(result.fun) < 0.12
    assert result.fun.tolist() == [curve(x) for x in result.x]
    assert result.fun.tolist() == [list(o.loss) for o in result.optimizer.pareto_front]


@pytest.mark.parametrize(
    ("objectives", "strategy", "budget"), [(3, "auto", 80), (4, "fast", 2000)]
)
def test_more_objectives_beat_random_search_of_twice_the_budget(objectives, strategy, budget):
    optima = np.random.default_rng(0).uniform(0.2, 0.8, (objectives, 6))

    def distances(points):
        return ((points[:, None] - optima) ** 2).sum(axis=2)

    found = minimize(distances, [(0, 1)] * 6, budget, seed=0, strategy=strategy, vectorized=True)
    random = distances(np.random.default_rng(0).random((2 * budget, 6)))
    ours, theirs = (moocore.hypervolume(y, ref=[0.6] * objectives) for y in (found.fun, random))
    assert ours > 1.1 * theirs


@pytest.mark.parametrize(("strategy", "steps"), [("auto", 90), ("fast", 1500)])
def test_a_constraint_cuts_the_front_short(strategy, steps):
    optimizer = ASOC([(0, 1)] * 3, seed=0, strategy=strategy)
    for _ in range(steps):
        x = optimizer.ask()
        optimizer.tell(x, curve(x), constraints=[0.5 - x[0]])
    assert min(o.point[0] for o in optimizer.pareto_front) >= 0.5
    assert widest_gap([o.loss for o in optimizer.pareto_front], low=0.5) < 0.08


values = st.sampled_from([0, 1, 2, 1e300, math.inf, -math.inf, math.nan])


@settings(max_examples=30)
@given(st.lists(st.tuples(values, values, values), max_size=14), st.sampled_from(STRATEGIES))
def test_the_front_is_what_no_other_result_dominates(losses, strategy):
    optimizer = ASOC([(0, 1)] * 2, seed=0, strategy=strategy, pool_size=4)
    optimizer.tell(optimizer.ask(), math.nan)
    for loss in losses:
        optimizer.tell(optimizer.ask(), loss)
    whole = [loss for loss in losses if not np.isnan(loss).any()]
    front = [a for a in whole if not any(b != a and np.less_equal(b, a).all() for b in whole)]
    assert [o.loss for o in optimizer.pareto_front] == sorted(front)
    assert np.array_equal(copy.deepcopy(optimizer).ask(2), optimizer.ask(2))


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_mixed_space_with_failures_is_saved_and_goes_on(strategy, tmp_path):
    def objective(point):
        return math.nan if point["depth"] > 10 else (mixed_loss(point), point["depth"])

    optimizer = ASOC(MIXED, seed=0, strategy=strategy)
    run(optimizer, objective, 40)
    optimizer.save(tmp_path / "state.json")
    twin = ASOC.load(tmp_path / "state.json")
    assert (twin.pareto_front, twin.pool) == (optimizer.pareto_front, optimizer.pool)
    assert run(twin, objective, 10) == run(optimizer, objective, 10)


def test_best_and_another_number_of_objectives_are_refused():
    optimizer = ASOC([(0, 1)])
    optimizer.tell([0], [1, 2])
    with pytest.raises(ValueError, match="use pareto_front"):
        _ = optimizer.best
    for loss in 0, [0, 0, 0]:
        with pytest.raises(ValueError, match="but the earlier results have 2"):
            optimizer.tell([1], loss)
    assert [o.loss for o in optimizer.pareto_front] == [(1, 2)]


def test_patience_counts_from_the_last_point_to_join_the_front():
    losses = iter([(1, 5), (5, 1), (6, 6), (2, 2), *[(2, 2)] * 50])
    assert minimize(lambda x: next(losses), [(0, 1)], 50, patience=10).nfev == 14


def test_optuna_directions_may_be_mixed():
    def objective(trial):
        first, second = curve(floats(trial))
        return first, -second

    study = optimized(objective, 110, directions=["minimize", "maximize"])
    assert widest_gap([np.abs(trial.values) for trial in study.best_trials]) < 0.15


def test_optuna_fronts_may_be_constrained():
    sampler = ASOCSampler(seed=0, constraints_func=lambda trial: [0.5 - trial.params["x0"]])
    study = optimized(lambda t: curve(floats(t)), 80, sampler=sampler, directions=["minimize"] * 2)
    assert widest_gap([trial.values for trial in study.best_trials], low=0.5) < 0.1
    assert min(trial.params["x0"] for trial in study.best_trials) >= 0.5


def test_nevergrads_front_is_whole_and_feasible():
    parametrization = ng.p.Array(shape=(3,), lower=0, upper=1)
    parametrization.random_state.seed(0)
    optimizer = asoc_plugins.nevergrad.ASOC(parametrization)
    for _ in range(80):
        candidate = optimizer.ask()
        optimizer.tell(candidate, curve(candidate.value), 0.5 - candidate.value[0])
    front = optimizer.pareto_front()
    assert widest_gap([candidate.losses for candidate in front], low=0.5) < 0.1
    assert all(c.value[0] >= 0.5 and c.losses.tolist() == curve(c.value) for c in front)
    for subset in "random", "loss-covering", "domain-covering", "hypervolume", "EPS":
        assert len(optimizer.pareto_front(3, subset)) == 3


@pytest.mark.parametrize("count", [6, 20])
def test_many_objectives_give_a_better_front_than_random_search(count):
    """Each objective is the distance to a target of its own."""
    rng = np.random.default_rng(0)
    targets, weights = rng.uniform(0.2, 0.6, (count, 5)), rng.uniform(0.3, 1, (200, 1, count))

    def losses(x):
        return ((x[..., None, :] - targets) ** 2).sum(axis=-1)

    def shortfall(front):
        return (weights * front).max(axis=2).min(axis=1).mean()

    found = minimize(losses, [(0, 1)] * 5, 40, seed=0).fun
    assert shortfall(found) < 0.7 * shortfall(losses(rng.random((40, 5))))
