"""`ASOC`: asks and tells in any order, whatever the losses."""

import math
import pickle
import random
from decimal import Decimal

import numpy as np
import pytest
from helpers import MIXED, STRATEGIES, bowl, count_distinct, mixed_loss, run
from hypothesis import given, settings
from hypothesis import strategies as st

from asoc_plugins import ASOC, Choice, Float, Int

each_strategy = pytest.mark.parametrize("strategy", STRATEGIES)


def test_a_mixed_space_is_optimized():
    optimizer = ASOC(MIXED, seed=0)
    run(optimizer, mixed_loss, 100)
    best = optimizer.best
    assert best.loss == mixed_loss(best.point) < 0.01
    assert (best.point["depth"], best.point["drop"], best.point["layers"]) == (4, 0.3, (8, 4))


def test_a_narrow_valley_across_the_axes_is_followed():
    rotation, _ = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))
    optimizer = ASOC([(0, 1)] * 4, seed=0)
    run(optimizer, lambda x: bowl((x - 0.3) @ rotation * [1, 10, 100, 1000], 0), 300)
    assert optimizer.best.loss < 1e-6


@each_strategy
def test_the_seed_decides_the_points(strategy):
    first, again, other = (
        run(ASOC(MIXED, seed=seed, strategy=strategy), mixed_loss, 35) for seed in (1, 1, 2)
    )
    assert first == again != other


def test_ask_gives_one_point_or_a_batch():
    arrays, dicts = ASOC([(0, 1)] * 3), ASOC(MIXED)
    assert [arrays.ask(n).shape for n in (None, 0, 1, 5)] == [(3,), (0, 3), (1, 3), (5, 3)]
    assert [list(point) for point in dicts.ask(2)] == [list(MIXED)] * 2


@each_strategy
def test_batches_told_in_any_order_hold_no_repeat(strategy):
    space = {"rate": Float(1e-3, 1, log=True), "k": Int(0, 5), "c": Choice(["a", "b", "c"])}
    optimizer, shuffle = ASOC(space, seed=0, strategy=strategy), random.Random(0)
    asked = []
    for _ in range(8):
        asked += optimizer.ask(4)
        for point in shuffle.sample(asked[-4:], 4):
            optimizer.tell(point, point["rate"] + point["k"] + (point["c"] != "b"))
    asked += [optimizer.ask() for _ in range(36)]
    assert count_distinct(asked) == 68


@each_strategy
def test_a_grid_is_used_up_by_told_and_running_points_alike(strategy):
    space = {"a": Int(0, 7), "b": Float(0, 0.7, step=0.1), "c": Choice([0, 1])}
    optimizer = ASOC(space, seed=0, strategy=strategy)
    told = [{"a": 0, "b": 0.1 * 3, "c": 0}, {"a": 1, "b": 0.7, "c": 1}]
    optimizer.tell_many(told, [1, math.nan])
    asked = run(optimizer, lambda point: bowl(list(point.values())), 70) + optimizer.ask(56)
    assert count_distinct([*asked, {**told[0], "b": 0.3}, told[1]]) == 128
    assert optimizer.ask().keys() == space.keys()


def test_the_points_of_a_batch_spread_out():
    optimizer = ASOC([(0, 1)] * 2, seed=0)
    run(optimizer, lambda x: np.sin(9 * x).sum(), 12)
    assert optimizer.ask(8).std(axis=0).max() > 0.1


def test_points_that_were_never_asked_give_a_warm_start():
    def median_loss(told):
        optimizer = ASOC([(0, 1)] * 5, seed=0)
        optimizer.tell_many(told, map(bowl, told))
        asked = run(optimizer, bowl, 6)
        assert count_distinct([*told, *asked]) == len(told) + 6
        return np.median([bowl(x) for x in asked[1:]])

    rng = np.random.default_rng(0)
    told = np.vstack([rng.random((25, 5)), rng.normal(0.3, 0.05, (5, 5))])
    assert median_loss(told) < median_loss([])


def test_a_long_warm_start_is_not_mistaken_for_a_stall():
    optimizer = ASOC([(0, 1)] * 3, seed=0)
    told = sorted(np.random.default_rng(0).random((400, 3)), key=bowl)
    optimizer.tell_many(told, map(bowl, told))
    assert min(map(bowl, run(optimizer, bowl, 6))) < bowl(told[0])


def test_a_spent_run_gives_way_to_a_new_one_and_its_best_is_kept():
    optimizer, losses = ASOC([(0, 1)] * 2, seed=0), []
    while len(losses) < 300 and (len(losses) < 20 or optimizer.best in optimizer.pool):
        losses += map(bowl, run(optimizer, bowl, 1))
    twin, points = pickle.loads(pickle.dumps(optimizer)), run(optimizer, bowl, 4)
    assert np.array_equal(run(twin, bowl, 4), points)
    assert max(map(bowl, points)) > 1e-3
    assert optimizer.best.loss == min(losses) < 1e-12
    assert optimizer.best not in optimizer.pool


def test_a_point_outside_the_bounds_is_kept_but_the_search_stays_inside():
    optimizer = ASOC([(0, 1)] * 2, seed=0)
    optimizer.tell([5, -1e300], -1)
    points = np.array(run(optimizer, bowl, 50))
    assert optimizer.best.point.tolist() == [5, -1e300]
    assert 0 <= points.min() <= points.max() <= 1
    assert min(map(bowl, points)) < 1e-3


def test_a_dict_may_leave_out_inactive_parameters():
    space = {"kind": Choice(["flat", "bowl"]), "k": Int(0, 3), "x": Float(0, 1), "y": Float(0, 1)}
    optimizer, told = ASOC(space, seed=0), []
    for _ in range(50):
        point = optimizer.ask()
        active = ("kind", "k") if point["kind"] == "flat" else ("kind", "x", "y")
        told.append({name: point[name] for name in active})
        optimizer.tell(told[-1], 0.05 if "k" in active else bowl([point["x"], point["y"]]))
    assert count_distinct(told) == 50
    assert optimizer.best.point == pytest.approx({"kind": "bowl", "x": 0.3, "y": 0.3}, abs=0.02)
    assert optimizer.__getstate__()["search"]["running"] == []


def test_a_point_told_in_single_precision_answers_its_ask():
    optimizer = ASOC([(0, 1)] * 3, seed=0)
    optimizer.tell_many(optimizer.ask(5).astype(np.float32), range(5))
    assert optimizer.__getstate__()["search"]["running"] == []


@each_strategy
@pytest.mark.parametrize(
    "objective", [bowl, lambda x: 1.0, lambda x: bowl(x[0])], ids=["bowl", "constant", "one axis"]
)
def test_a_long_run_does_not_break_down(strategy, objective):
    count = 200 if strategy == "auto" else 2000  # Either has converged by then.
    points = np.array(run(ASOC([(0, 1)] * 2, seed=0, strategy=strategy), objective, count))
    assert 0 <= points.min() <= points.max() <= 1
    assert count_distinct(points) == count


@pytest.mark.parametrize(("scale", "offset"), [(1e-300, 0), (1e300, 0), (1e308, -1e308), (1, 1e6)])
def test_the_size_of_the_losses_does_not_matter(scale, offset):
    optimizer = ASOC([(0, 1)] * 2, seed=0)
    with np.errstate(all="raise"):
        run(optimizer, lambda x: scale * bowl(x) + offset, 40)
    assert optimizer.best.point == pytest.approx([0.3, 0.3], abs=0.01)


@settings(max_examples=30)
@given(st.lists(st.floats(), min_size=1, max_size=14), st.sampled_from(STRATEGIES))
def test_observations_rank_by_loss_and_failures_never_lead(losses, strategy):
    optimizer = ASOC([(0, 1)] * 2, seed=0, strategy=strategy, pool_size=4)
    for loss in losses:
        optimizer.tell(optimizer.ask(), loss)
    ranked = sorted(loss for loss in losses if not math.isnan(loss))
    assert (optimizer.best and optimizer.best.loss) == (ranked[0] if ranked else None)
    if strategy == "auto":
        ranked = [loss for loss in ranked if math.isfinite(loss)]
    assert [observation.loss for observation in optimizer.pool] == ranked[:4] or len(losses) > 11
    assert np.isfinite(optimizer.ask()).all()


class Tensor:
    def __float__(self):
        return 2.0


@pytest.mark.parametrize(
    "loss", [2, np.float32(2), np.int8(2), np.array(2.0), np.array([2.0]), Decimal(2), Tensor()]
)
@pytest.mark.parametrize("point", [[0, 1], (0.0, np.float16(1)), np.array([0, 1])])
def test_ordinary_numbers_and_sequences_are_accepted(point, loss):
    optimizer = ASOC([(0, 1)] * 2)
    optimizer.tell(point, loss)
    assert (optimizer.best.point.tolist(), optimizer.best.loss) == ([0, 1], 2)
    assert type(optimizer.best.loss) is float


GOOD = {"rate": 0.1, "depth": 3}


@pytest.mark.parametrize(
    ("space", "call", "error", "message"),
    [
        (MIXED, lambda o: o.tell({**GOOD, "rat": 1}, 0), ValueError, "unknown parameter 'rat'"),
        (MIXED, lambda o: o.tell({"rate": 0}, 0), ValueError, "'rate' is on a log scale"),
        (MIXED, lambda o: o.tell({"rate": math.nan}, 0), ValueError, "'rate' must be finite"),
        (MIXED, lambda o: o.tell({"rate": "0.1"}, 0), TypeError, "'rate' must be a real number"),
        (MIXED, lambda o: o.tell({"depth": 2.5}, 0), ValueError, "'depth' must be a whole"),
        (MIXED, lambda o: o.tell({"layers": "deep"}, 0), ValueError, "'layers' must be one of"),
        (MIXED, lambda o: o.tell({}, 0), ValueError, "point is empty"),
        (MIXED, lambda o: o.tell([0.1, 3], 0), TypeError, "point must be a dict"),
        (MIXED, lambda o: o.tell(GOOD, None), TypeError, "loss must be a real number, got None"),
        (MIXED, lambda o: o.tell(GOOD, "0.5"), TypeError, "loss must be a real number"),
        (MIXED, lambda o: o.tell(GOOD, np.array("0.5")), TypeError, "loss must be a real number"),
        (MIXED, lambda o: o.tell(GOOD, np.complex128(1j)), TypeError, "loss must be a real"),
        (
            MIXED,
            lambda o: o.tell(GOOD, [1, 2]),
            ValueError,
            "loss has 2 objectives, but .* have 1",
        ),
        (MIXED, lambda o: o.tell(GOOD, []), ValueError, "loss is empty"),
        (MIXED, lambda o: o.tell(GOOD, [1, None]), TypeError, r"loss\[1\] must be a real"),
        (MIXED, lambda o: o.tell(GOOD, 0, constraints=["a"]), TypeError, r"constraints\[0\]"),
        (MIXED, lambda o: o.tell(GOOD, 0, constraints=None), TypeError, "constraints must be"),
        (MIXED, lambda o: o.tell_many([GOOD], [0], constraints=[0, 0]), ValueError, "has 2"),
        (MIXED, lambda o: o.tell_many([GOOD] * 2, [0, [1, 2]]), ValueError, "another has 2"),
        (MIXED, lambda o: o.tell_many([GOOD, GOOD], [0, None]), TypeError, r"losses\[1\]"),
        (MIXED, lambda o: o.tell_many([GOOD, GOOD], [0]), ValueError, "losses has 1"),
        (MIXED, lambda o: o.tell_many(GOOD, 0), TypeError, "points must be a list"),
        (MIXED, lambda o: o.ask(-1), ValueError, "n must be at least 0"),
        (MIXED, lambda o: o.ask(1.5), ValueError, "n must be a whole number"),
        ([(0, 1)] * 2, lambda o: o.tell([0.5], 0), ValueError, "length 1, but the space has 2"),
        ([(0, 1)] * 2, lambda o: o.tell([0, math.inf], 0), ValueError, r"'x\[1\]' must be finite"),
        ([(0, 1)] * 2, lambda o: o.tell(0.5, 0), TypeError, "point must be a list"),
        ([(0, 1)] * 2, lambda o: o.tell(np.eye(2), 0), TypeError, r"'x\[0\]' must be a real"),
    ],
)
def test_a_bad_call_is_refused_by_name_and_changes_nothing(space, call, error, message):
    optimizer = ASOC(space, seed=0)
    optimizer.tell(optimizer.ask(2)[0], 1)
    before = pickle.dumps(optimizer)
    with pytest.raises(error, match=message):
        call(optimizer)
    assert pickle.dumps(optimizer) == before


@each_strategy
def test_looking_at_the_optimizer_does_not_change_its_course(strategy):
    watched, alone = (ASOC([(0, 1)] * 2, seed=0, strategy=strategy) for _ in range(2))
    for expected in run(alone, bowl, 95):
        point = watched.ask()
        assert point.tolist() == expected.tolist()
        watched.tell(point, bowl(point))
        point[:] = watched.best.point[:] = watched.pool[0].point[:] = 9
        with pytest.raises(ValueError, match="read-only"):
            watched.model.mean[0] = 9


def test_the_model_is_in_the_parameters_own_units():
    optimizer = ASOC(
        {"x": Float(0, 100), "c": Choice([0, 1]), "r": Float(1, 1e6, log=True)}, seed=0
    )
    assert optimizer.model.covariance[0, 0] == pytest.approx(100**2 / 12)
    run(optimizer, lambda p: bowl([p["x"] / 100, math.log10(p["r"]) / 10]), 60)
    assert optimizer.model.names == ("x", "r")
    assert optimizer.model.mean == pytest.approx([30, math.log(1e3)], rel=0.05)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_asking_for_too_many_points_is_refused_and_changes_nothing(strategy):
    optimizer, twin = (ASOC([(0, 1)] * 2, seed=0, strategy=strategy) for _ in range(2))
    with pytest.raises(ValueError, match="n is 1,000,000,000, above the limit of 10,000,000"):
        optimizer.ask(10**9)
    assert optimizer.__getstate__() == twin.__getstate__()
