"""Parameters and spaces: what they accept, what they refuse, and the values that they give."""

import itertools
import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from helpers import STRATEGIES, bowl, run
from hypothesis import given, settings
from hypothesis import strategies as st

from asoc_plugins import ASOC, Choice, Float, Int


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: Float(1, 0), ValueError, r"low \(1.0\) is above high"),
        (lambda: Float(math.nan, 1), ValueError, "low must be a number"),
        (lambda: Float(0, math.nan), ValueError, "high must be a number"),
        (lambda: Float(math.inf, None), ValueError, "low must be a number"),
        (lambda: Float("0", 1), TypeError, "low must be a real number"),
        (lambda: Float(0, 1, log=True), ValueError, "log=True needs low above zero"),
        (lambda: Float(-1, 1, log=True), ValueError, "log=True needs low above zero"),
        (lambda: Float(1, 2, log=True, step=0.5), ValueError, "step cannot be combined"),
        (lambda: Float(0, 1, step=0), ValueError, "step must be above zero"),
        (lambda: Float(0, 1, start=2), ValueError, r"start \(2.0\) lies outside"),
        (lambda: Float(0, 1, step=0.25, start=0.3), ValueError, "not on a step"),
        (lambda: Float(scale=-2), ValueError, "scale must be above zero"),
        (lambda: Float(1e308), ValueError, "low must be within ±1e300"),
        (lambda: Float(0, 1, step=1e-20), ValueError, "step .* is too fine for a high"),
        (lambda: Int(5, 1), ValueError, "is above high"),
        (lambda: Int(0.5, 3), ValueError, "low must be a whole number"),
        (lambda: Int(0, math.inf), ValueError, "high must be finite"),
        (lambda: Int(0, 9, log=True), ValueError, "log=True needs low above zero"),
        (lambda: Int(0, 9, step=0), ValueError, "step must be at least 1"),
        (lambda: Int(0, 9, step=3, start=4), ValueError, "not on a step"),
        (lambda: Int(0, 2**60), ValueError, r"within ±2\*\*53"),
        (lambda: Choice([]), ValueError, "options is empty"),
        (lambda: Choice("abc"), TypeError, "options must be a list"),
        (lambda: Choice({"a", "b"}), TypeError, "options must be a list"),
        (lambda: Choice([1, 2], start=3), ValueError, r"start must be one of \[1, 2\]"),
        (lambda: ASOC({}), ValueError, "space is empty"),
        (lambda: ASOC(3), TypeError, "space must be a dict"),
        (lambda: ASOC({1: Float()}), TypeError, "name 1 must be a string"),
        (lambda: ASOC({"width": {16, 32}}), TypeError, "'width' must be a Float, Int, Choice"),
        (lambda: ASOC({"rate": (1, 0)}), ValueError, "'rate'.*is above high"),
        (lambda: ASOC([(0, 1), (0, math.nan)]), ValueError, r"'x\[1\]'.*high must be"),
        (lambda: ASOC([(0, 1, 2)]), TypeError, r"'x\[0\]' must be"),
        (lambda: ASOC((0, 1)), TypeError, r"'x\[0\]' must be"),
        (lambda: ASOC([Choice([1, 2])]), TypeError, "needs the space to be a dict"),
        (lambda: ASOC([(0, 1)] * 2001), ValueError, "limit of 2000"),
        (lambda: ASOC(itertools.repeat((0, 1))), ValueError, "limit of 2000"),
        (lambda: ASOC([(0, 1)], seed=1.5), ValueError, "seed must be a whole number"),
        (lambda: ASOC([(0, 1)], strategy="Auto"), ValueError, "strategy must be one of"),
        (lambda: ASOC([(0, 1)], pool_size=1), ValueError, "pool_size must be at least 2"),
    ],
)
def test_bad_input_is_refused_by_name(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.parametrize("number", [np.float32, np.int64, np.array, Decimal, Fraction, float])
def test_any_kind_of_number_makes_a_bound(number):
    assert Float(number(1), number(4)) == Float(1, 4)
    assert Int(number(1), number(4)) == Int(1, 4)


@pytest.mark.parametrize(
    "space",
    [[(0, 1), (2, 3)], [[0, 1], [2, 3]], np.array([[0, 1], [2, 3]]), [Float(0, 1), (2, 3)]],
)
def test_pairs_give_array_points(space):
    assert ASOC(space).ask().tolist() == [0.5, 2.5]


def test_the_first_point_holds_the_starting_values_and_otherwise_the_centre():
    space = {
        "rate": Float(1e-5, 1, log=True, start=3e-4),
        "depth": Int(1, 12, start=3),
        "loss": Choice(["l1", "l2", None], start=None),
        "shift": Float(start=1e12),
        "middle": Float(1, 100, log=True),
    }
    expected = {"rate": 3e-4, "depth": 3, "loss": None, "shift": 1e12, "middle": pytest.approx(10)}
    assert ASOC(space).ask() == expected


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("told", [0.2, 0.9])
def test_a_warm_start_tries_the_starting_value_unless_it_was_told(strategy, told):
    optimizer = ASOC({"x": Float(0, 1, start=0.9)}, seed=0, strategy=strategy)
    optimizer.tell({"x": told}, 1)
    assert (optimizer.ask()["x"] == 0.9) == (told != 0.9)


@pytest.mark.parametrize(
    ("parameter", "values"),
    [
        (Float(0, 0.5, step=0.1), [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        (Float(-1, 0.4, step=0.5), [-1.0, -0.5, 0.0]),
        (Float(2, 2), [2.0]),
        (Int(3, 12, step=4), [3, 7, 11]),
        (Int(1, 40, log=True), list(range(1, 41))),
        (Int(2**53 - 2, 2**53), [2**53 - 2, 2**53 - 1, 2**53]),
        (Choice(np.array([1, 2])), [1, 2]),
        (Choice([True, 1, 1.0, 1]), [True, 1, 1.0]),
    ],
)
def test_a_finite_parameter_gives_exactly_its_values(parameter, values):
    asked = [point["p"] for point in ASOC({"p": parameter}, seed=0).ask(len(values) + 2)]
    assert sorted(map(repr, asked[: len(values)])) == sorted(map(repr, values))
    assert set(map(repr, asked)) == set(map(repr, values))


def test_options_may_be_any_objects_and_come_back_themselves():
    options = [len, np.arange(3), np.arange(4), {"a": 1}, [1], math.nan, object(), None]
    optimizer = ASOC({"c": Choice(options)}, seed=0)
    points = run(optimizer, lambda point: float(point["c"] is not options[2]), len(options))
    assert {id(point["c"]) for point in points} == set(map(id, options))
    assert optimizer.best.point["c"] is options[2]


def test_the_end_values_of_an_integer_get_their_full_share():
    points = ASOC([Int(0, 3), (0, 1)], seed=0, strategy="paper").ask(2000)
    assert np.bincount(points[:, 0].astype(int)) / 2000 == pytest.approx([0.25] * 4, abs=0.04)


@pytest.mark.parametrize(
    ("parameter", "optimum"),
    [
        (Float(), -3e4),
        (Float(0), 500),
        (Float(high=-10), -10),
        (Float(step=1), 777),
        (Float(start=1e12, scale=1), 1e12 + 20),
        (Float(start=0, scale=1e-3), 2),
        (Float(-1e9, 1e9, start=5, scale=1), 40),
    ],
)
def test_an_open_side_is_searched_as_far_as_the_optimum_lies(parameter, optimum):
    optimizer = ASOC([parameter] * 2, seed=0)
    goal = pytest.approx([optimum] * 2, abs=0.1, rel=0)
    for _ in range(10):
        points = np.array(run(optimizer, lambda x: bowl(x, optimum), 20))
        assert parameter.low <= points.min() <= points.max() <= parameter.high
        if optimizer.best.point == goal:
            break
    assert optimizer.best.point == goal


@pytest.mark.parametrize("parameter", [Float(), Float(1, log=True), Float(start=1e300)])
def test_a_loss_that_falls_for_ever_gives_finite_points(parameter):
    points = run(ASOC([parameter], seed=0), lambda x: -x[0], 150)
    assert np.isfinite(points).all()
    assert np.max(points) > 1e10


finite = st.floats(allow_nan=False, allow_infinity=False)
positive = st.floats(min_value=5e-324, allow_infinity=False)
reachable = st.floats(-1e300, 1e300)
integers = st.integers(-(2**53), 2**53)
numeric_parameters = st.one_of(
    st.tuples(finite, finite).map(lambda pair: Float(*sorted(pair))),
    st.tuples(positive, positive).map(lambda pair: Float(*sorted(pair), log=True)),
    st.tuples(integers, integers, st.floats(5e-324, 1e280)).map(
        lambda t: Float(*sorted([t[0] * t[2] / 3, t[1] * t[2] / 3]), step=t[2])
    ),
    reachable.map(Float),
    reachable.map(lambda x: Float(high=x)),
    reachable.map(lambda x: Float(start=x)),
    st.tuples(integers, integers, st.integers(1, 99)).map(
        lambda t: Int(*sorted(t[:2]), step=t[2])
    ),
    st.integers(1, 2**53).map(lambda high: Int(1, high, log=True)),
)


@settings(max_examples=30)
@given(st.lists(numeric_parameters, min_size=1, max_size=3), st.sampled_from(STRATEGIES))
def test_every_value_is_valid_and_survives_being_told(parameters, strategy):
    space = {f"p{i}": parameter for i, parameter in enumerate(parameters)}
    optimizer = ASOC(space, seed=0, strategy=strategy, pool_size=3)
    for step in range(12):
        point = optimizer.ask()
        for name, parameter in space.items():
            assert math.isfinite(point[name])
            assert parameter.low <= point[name] <= parameter.high
            if isinstance(parameter, Int):
                assert type(point[name]) is int
                assert (point[name] - parameter.low) % parameter.step == 0
        optimizer.tell(point, -step)
        assert optimizer.best.point == point
