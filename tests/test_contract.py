"""What the core and all three hosts have in common, run over each of them.

A driver takes a space of `Float`, `Int` and `Choice`, spells it in its host's way, and evaluates
the objective `steps` times, each number in `steps` after a round trip through pickle.
"""

import logging
import math
import os
import pickle
import random

import nevergrad as ng
import numpy as np
import pytest
from helpers import bowl, count_distinct, new_study, run
from scipy.stats import loguniform, randint, uniform
from sklearn.base import BaseEstimator
from threadpoolctl import threadpool_info, threadpool_limits

import asoc_plugins.nevergrad
from asoc_plugins import ASOC, Choice, Float, Int
from asoc_plugins.sklearn import ASOCSearchCV

pytestmark = pytest.mark.filterwarnings(
    "ignore:Clipping very high value",
    "ignore:Bounds are .* sigma away",
    "ignore:One or more of the test scores are non-finite",
    "ignore:invalid value encountered:RuntimeWarning:sklearn",
)


def reloaded(thing):
    return pickle.loads(pickle.dumps(thing))


def with_core(objective, space, steps, seed, first):
    optimizer = ASOC(space, seed=seed)
    if first:
        optimizer.tell(first, objective(first))
    for count in np.diff([bool(first), *np.cumsum(steps)]):
        optimizer = reloaded(optimizer)
        run(optimizer, objective, count)


def with_optuna(objective, space, steps, seed, first):
    def suggest(trial, name, p):
        if isinstance(p, Choice):
            return trial.suggest_categorical(name, p.options)
        method = trial.suggest_int if isinstance(p, Int) else trial.suggest_float
        return method(name, p.low, p.high, log=p.log)

    study = new_study(seed)
    if first:
        study.enqueue_trial(first)
    for count in steps:
        study = reloaded(study)
        study.optimize(lambda t: objective({n: suggest(t, n, p) for n, p in space.items()}), count)


def with_nevergrad(objective, space, steps, seed, first):
    def leaf(p):
        if isinstance(p, Choice):
            return ng.p.Choice(p.options)
        scalar = (ng.p.Log if p.log else ng.p.Scalar)(lower=p.low, upper=p.high)
        return scalar.set_integer_casting() if isinstance(p, Int) else scalar

    found = np.random.get_state()  # noqa: NPY002
    parametrization = ng.p.Dict(**{name: leaf(p) for name, p in space.items()})
    parametrization.random_state = np.random.RandomState(seed)
    np.random.set_state(found)  # noqa: NPY002 (Nevergrad's own parameters draw from it.)
    optimizer = asoc_plugins.nevergrad.ASOC(parametrization)
    if first:
        optimizer.suggest(first)
    for count in steps:
        optimizer = reloaded(optimizer)
        for _ in range(count):
            candidate = optimizer.ask()
            optimizer.tell(candidate, objective(candidate.value))


class Scored(BaseEstimator):
    objective = None

    def __init__(self, x=None, y=None, k=None, c=None):
        self.x, self.y, self.k, self.c = x, y, k, c

    def fit(self, X, y=None):
        return self

    def score(self, X, y=None):
        return -Scored.objective({k: v for k, v in self.get_params().items() if v is not None})


def with_sklearn(objective, space, steps, seed, first):
    def spec(p):
        if isinstance(p, Choice):
            return list(p.options)
        if isinstance(p, Int):
            return randint(p.low, p.high + 1)
        return loguniform(p.low, p.high) if p.log else uniform(p.low, p.high - p.low)

    Scored.objective = objective
    specs = {name: spec(p) for name, p in space.items()}
    options = {"cv": [([0], [1])], "refit": False, "start_points": first, "warm_start": True}
    search = ASOCSearchCV(Scored(), specs, random_state=seed, **options)
    for total in np.cumsum(steps):
        search = reloaded(search).set_params(n_iter=total).fit(np.zeros((2, 1)))


@pytest.fixture(params=[with_core, with_optuna, with_nevergrad, with_sklearn])
def search(request):
    """Runs a search, and returns the points that the objective was given."""

    def drive(objective, space, *steps, seed=0, first=None):
        points = []

        def recorded(point):
            points.append(dict(point))
            return objective(point)

        request.param(recorded, space, steps, seed, first)
        if request.param is with_sklearn and len(steps) > 1:  # It checks the stored best.
            assert points.pop(steps[0]) in points[: steps[0]]
        assert len(points) == sum(steps)
        return points

    return drive


SQUARE = {"x": Float(0, 1), "y": Float(0, 1)}
KINDS = {"x": Float(1e-4, 1, log=True), "y": Float(-2, 2), "k": Int(1, 9), "c": Choice(["a", 2])}


def square_loss(point):
    return bowl([point["x"], point["y"]])


def kinds_loss(point):
    numbers = [-math.log10(point["x"]) / 4, point["y"] / 4, point["k"] / 10]
    return bowl(numbers) + (point["c"] != 2)


def test_every_kind_of_parameter_is_valid_and_learned(search):
    points = search(kinds_loss, KINDS, 60)
    assert min(map(kinds_loss, points)) < 1e-3
    for point in points:
        assert [type(point[name]) for name in "xyk"] == [float, float, int]
        assert all(KINDS[name].low <= point[name] <= KINDS[name].high for name in "xyk")
        assert repr(point["c"]) in ("'a'", "2")


def test_the_seed_decides_the_points(search):
    first, again, other = (search(kinds_loss, KINDS, 12, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_a_grid_is_covered_without_a_repeat_across_a_reload(search):
    space = {"k": Int(0, 7), "c": Choice(["a", "b", "c"])}
    assert count_distinct(search(lambda point: point["k"], space, 11, 13)) == 24


def test_a_reloaded_search_builds_on_what_it_knew(search):
    """Four points are too few to find the optimum afresh."""
    points = search(square_loss, SQUARE, 7, 4)
    assert min(map(square_loss, points[7:])) < 1e-3
    assert count_distinct(points) == 11


def test_an_optimum_on_the_bounds_is_reached_without_a_repeat(search):
    space = {"x": Float(1e-3, 0.1, log=True), "y": Float(0, 1)}
    points = search(lambda point: point["y"] - point["x"], space, 40)
    assert any(point == pytest.approx({"x": 0.1, "y": 0}) for point in points)
    assert count_distinct(points) == 40


def test_a_given_point_comes_first_and_is_learned_from(search):
    first = {"x": 0.31, "y": 0.3}
    points = search(lambda point: min(square_loss(point), 0.01), SQUARE, 30, first=first)
    assert points[0] == first
    assert min(map(square_loss, points[1:])) < square_loss(first)


@pytest.mark.parametrize("penalty", [math.nan, math.inf, 1e100])
def test_a_bad_region_is_left_alone(search, penalty):
    points = search(lambda p: penalty if p["x"] > 0.45 else square_loss(p), SQUARE, 50)
    assert min(map(square_loss, points)) < 1e-3
    assert np.mean([point["x"] > 0.45 for point in points[25:]]) < 0.4  # At random: 0.55.


def test_a_constant_loss_gives_ever_new_points(search):
    assert count_distinct(search(lambda point: 1.0, SQUARE, 40)) == 40


def test_the_process_is_left_as_it_was_found(search, capfd):
    def surroundings():
        threads = [library["num_threads"] for library in threadpool_info()]
        _, keys, position, *_ = np.random.get_state()  # noqa: NPY002
        logs = logging.root.level, list(logging.root.handlers)
        states = keys.tolist(), position, random.getstate()
        return threads, dict(os.environ), states, np.geterr(), logs

    def objective(point):
        seen.append(surroundings())
        return square_loss(point)

    with threadpool_limits(2):
        seen = [surroundings()]
        search(objective, SQUARE, 12)
        assert [*seen, surroundings()] == seen[:1] * 14
    assert capfd.readouterr() == ("", "")
