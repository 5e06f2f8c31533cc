"""`strategy="fast"`, and batches of points as whole arrays."""

import copy
import math
import sys

import numpy as np
import pytest
from helpers import MIXED, bowl, count_distinct, float_bowl, mixed_loss, optimized, run
from hypothesis import given, settings
from hypothesis import strategies as st

from asoc_plugins import ASOC, Choice, Float, Int, minimize
from asoc_plugins.optuna import ASOCSampler


def bowls(points, optimum=0.3):
    return ((points - optimum) ** 2).sum(axis=1)


def fast(objective, space, budget, seed=0):
    return minimize(objective, space, budget, seed=seed, strategy="fast", vectorized=True)


def test_a_narrow_valley_across_the_axes_is_followed_to_its_floor():
    rotation, _ = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))
    scaled = rotation * np.geomspace(1, 1000, 6)
    assert fast(lambda x: bowls((x - 0.3) @ scaled, 0), [(0, 1)] * 6, 6000).fun < 1e-12


def test_restarts_find_the_deepest_of_many_basins():
    def rastrigin(x):
        return bowls(x, 1) + (10 - 10 * np.cos(2 * np.pi * x)).sum(axis=1)

    assert fast(rastrigin, [(-5, 5)] * 4, 40_000).fun < 1e-8


def test_an_optimum_far_from_the_start_is_reached():
    optimum = [1e6, -2e6, 3e6]
    assert fast(lambda x: bowls(x, optimum), [(None, None)] * 3, 2000).fun < 1e-8


def test_a_slope_without_end_stays_finite():
    result = fast(lambda x: x.sum(axis=1), [(None, None)] * 2, 20_000)
    assert -math.inf < result.fun < -1e50


def test_every_kind_of_parameter_is_optimized():
    result = minimize(mixed_loss, MIXED, 2000, seed=0, strategy="fast")
    assert result.fun < 1e-8


def test_many_integers_and_choices_all_settle():
    space = {f"k{i}": Int(0, 20) for i in range(15)} | {i: Choice([*"abcd"]) for i in "ABCDEFGHIJ"}

    def loss(point):
        return sum(v != "c" if isinstance(v, str) else abs(v - 7) for v in point.values())

    assert minimize(loss, space, 4000, seed=0, strategy="fast").fun == 0


def test_a_parameter_is_tuned_while_it_is_active():
    optimizer = ASOC({"c": Choice(["x", "y"]), "x": (0, 1), "y": (0, 1)}, seed=0, strategy="fast")
    for _ in range(500):
        point = optimizer.ask()
        used = point["c"]
        optimizer.tell({"c": used, used: point[used]}, abs(point[used] - 0.9) + (used == "x"))
    assert optimizer.best.point == pytest.approx({"c": "y", "y": 0.9}, abs=1e-5)


def test_results_may_come_late_and_in_any_order():
    optimizer, rng = ASOC([(0, 1)] * 4, seed=0, strategy="fast"), np.random.default_rng(0)
    running = list(optimizer.ask(30))
    for _ in range(4000):
        point = running.pop(rng.integers(30))
        optimizer.tell(point, bowls(point[None])[0])
        running.append(optimizer.ask())
        if bowl(point) < 1e-8:
            break
    assert optimizer.best.loss < 1e-8


def test_batches_far_larger_than_a_generation_are_put_to_use():
    optimizer = ASOC([(0, 1)] * 10, seed=0, strategy="fast")
    for _ in range(25):
        points = optimizer.ask(1000)
        optimizer.tell_many(points, bowls(points))
    assert optimizer.best.loss < 1e-6


def test_a_batch_is_what_single_asks_would_give():
    optimizer = ASOC([(0, 1)] * 3, seed=0, strategy="fast")
    run(optimizer, sum, 14)
    twin = copy.deepcopy(optimizer)
    batch = optimizer.ask(600)
    inside = ((batch > 1e-6) & (batch < 1)).any(axis=1)  # The corners are nudged apart at random.
    assert np.array([twin.ask() for _ in batch])[inside] == pytest.approx(batch[inside], abs=1e-6)


def test_it_serves_optuna():
    assert (
        optimized(float_bowl, 600, sampler=ASOCSampler(seed=0, strategy="fast")).best_value < 1e-6
    )


@pytest.mark.parametrize(
    ("strategy", "dimension", "budget", "share"),
    [("fast", 100, 1500, 0.5), ("auto", 60, 90, 0.8)],
)
def test_many_dimensions_still_make_progress(strategy, dimension, budget, share):
    space = [(0, 1)] * dimension
    result = minimize(bowls, space, budget, seed=0, strategy=strategy, vectorized=True)
    assert result.fun < share * dimension * 0.2**2  # The loss at the centre.
    assert result.optimizer.model.covariance.shape == (dimension, dimension)


def count_lines(function):
    lines, previous = [0], sys.gettrace()

    def trace(*_):
        lines[0] += 1
        return trace

    sys.settrace(trace)
    try:
        function()
    finally:
        sys.settrace(previous)
    return lines[0]


@pytest.mark.parametrize(
    ("kind", "dtype"),
    [
        (Float(0, 1), np.float64),
        (Float(0, 1), np.float32),
        (Float(0, 1, step=0.01), np.float32),
        (Int(1, 99, log=True), np.float64),
    ],
    ids=repr,
)
def test_a_batch_runs_no_python_for_each_point(kind, dtype):
    optimizer = ASOC([kind] * 4, seed=0, strategy="fast")

    def generations():
        for _ in range(2):
            points = optimizer.ask(30_000)[::-1].astype(dtype)
            optimizer.tell_many(points, bowls(points))

    assert count_lines(generations) < 20_000
    assert optimizer.__getstate__()["search"]["running"] == []


def test_no_point_repeats_in_a_long_run_on_a_grid():
    batches = []
    fast(lambda x: batches.append(x) or bowls(x), [Int(0, 9)] * 4, 10_000)
    assert len(np.unique(np.vstack(batches), axis=0)) == 10_000


@settings(max_examples=30)
@given(st.lists(st.integers(0, 12), max_size=6), st.booleans())
def test_batches_repeat_only_once_the_space_is_used_up(sizes, tells):
    optimizer, asked = ASOC([Int(0, 4), Float(0, 0.3, step=0.1)], seed=0, strategy="fast"), []
    for size in sizes:
        points = optimizer.ask(size)
        asked += list(points)
        if tells:
            optimizer.tell_many(points, bowls(points))
        assert count_distinct(asked) == min(len(asked), 20)
    assert {y for _, y in asked} <= {0, 0.1, 0.2, 0.3}


@pytest.mark.parametrize(
    ("value", "column", "message"),
    [(math.nan, 0, "must be finite"), (0, 0, "log scale"), (1.5, 1, "must be a whole number")],
)
def test_one_bad_value_in_an_array_is_named_and_nothing_is_recorded(value, column, message):
    optimizer = ASOC([Float(1, 2, log=True), Int(0, 3)], strategy="fast")
    points = optimizer.ask(50)
    points[31, column] = value
    with pytest.raises(ValueError, match=rf"'x\[{column}\]' .*{message}"):
        optimizer.tell_many(points, np.zeros(50))
    assert optimizer.best is None


def test_results_of_a_generation_that_an_exception_cuts_short_are_kept():
    losses = iter(range(17, 0, -1))
    with pytest.raises(IndexError) as caught:
        minimize(lambda x: next(losses, None) or [][0], [(0, 1)] * 2, 99, strategy="fast")
    assert (caught.value.asoc_result.nfev, caught.value.asoc_result.fun) == (17, 1)


@pytest.mark.parametrize("strategy", ["fast", "paper"])
@pytest.mark.parametrize("space", [[(0, 1)] * 3, [Int(0, 6)] * 3], ids=["floats", "grid"])
def test_looking_at_an_optimizer_or_copying_it_changes_none_of_its_points(space, strategy):
    """Single asks and tells are only noted at first, and are settled when anyone looks."""

    def state(look):
        optimizer, waiting = ASOC(space, seed=0, strategy=strategy), []
        rng = np.random.default_rng(0)
        for _ in range(100):
            waiting.append(optimizer.ask())
            optimizer = look(optimizer)
            while waiting and rng.random() < 0.6:
                point = waiting.pop(rng.integers(len(waiting)))
                optimizer.tell(point, bowl(point))
        record = optimizer.__getstate__()["search"]
        return {name: value for name, value in record.items() if name != "conditions"}

    assert state(lambda o: o) == state(copy.copy) == state(lambda o: (o.best, o)[1])


def test_the_first_run_closes_in_quickly():
    result = minimize(bowl, [(0, 1)] * 10, 1000, seed=0, strategy="fast")
    assert result.fun < 1e-6
