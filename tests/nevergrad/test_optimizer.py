"""The Nevergrad optimizer."""

import copy
import math
import pickle
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import SkipTest

import nevergrad as ng
import numpy as np
import pytest
from helpers import FIXTURES, FORMATS, bowl
from nevergrad.optimization import test_optimizerlib as host_tests
from nevergrad.optimization import test_suggest as host_suggest_tests

from asoc_plugins.nevergrad import ASOC, PaperASOC, ParametrizedASOC

pytestmark = pytest.mark.filterwarnings(
    "ignore:Bounds are .* sigma away", "ignore:Lambda as constraint"
)
NAMES = ["ASOC", "FastASOC", "PaperASOC"]


def seeded(parametrization, budget=None, seed=0, kind=ASOC, **options):
    optimizer = kind(parametrization, budget, **options)
    optimizer.parametrization.random_state.seed(seed)
    return optimizer


def run(optimizer, objective, steps):
    values = []
    for _ in range(steps):
        candidate = optimizer.ask()
        values.append(candidate.value)
        optimizer.tell(candidate, objective(candidate.value))
    return values


@pytest.fixture
def results_told(monkeypatch):
    """Counts tells, to prove that a host's test neither skipped nor returned early."""
    count, tell = [0], ng.optimizers.base.Optimizer.tell

    def counted(*arguments, **options):
        count[0] += 1
        return tell(*arguments, **options)

    def run_host_test(test, argument):
        np.random.seed(0)  # noqa: NPY002 (How those tests seed their optimizers.)
        try:
            test(argument)
        except SkipTest as skip:
            raise AssertionError("the host skipped its test") from skip
        return count[0]

    monkeypatch.setattr(ng.optimizers.base.Optimizer, "tell", counted)
    return run_host_test


@pytest.mark.filterwarnings("ignore:::nevergrad")
@pytest.mark.parametrize("name", NAMES)
def test_the_hosts_check_optimizer_passes(results_told, name):
    assert results_told(host_tests.check_optimizer, ng.optimizers.registry[name]) > 300


@pytest.mark.parametrize("name", NAMES)
def test_the_hosts_minimal_test_passes(results_told, name):
    assert results_told(host_tests.test_optimizers_minimal, name) == 400


@pytest.mark.parametrize("name", NAMES)
def test_the_hosts_suggest_test_passes(results_told, name):
    assert results_told(host_suggest_tests.test_optimizers_suggest, name) == 1


def test_a_configuration_is_checked_and_used():
    with pytest.raises(ValueError, match="strategy must be one of"):
        ParametrizedASOC(strategy="best")
    kinds = ParametrizedASOC(strategy="paper"), PaperASOC, ASOC
    custom, paper, auto = (run(seeded(2, kind=kind), bowl, 5) for kind in kinds)
    assert np.array_equal(custom, paper)
    assert not np.array_equal(custom, auto)


LEAVES = {
    "bounded": (lambda: ng.p.Scalar(init=1, lower=-2, upper=5), -2, 5, 3),
    "above": (lambda: ng.p.Scalar(init=1, lower=0), 0, math.inf, 40),
    "below": (lambda: ng.p.Scalar(init=-1, upper=-1), -math.inf, -1, -40),
    "far": (ng.p.Scalar, -math.inf, math.inf, -5000),
    "offset": (lambda: ng.p.Scalar(init=1e12), -math.inf, math.inf, 1e12 + 3),
    "negated": (lambda: -ng.p.Scalar(init=2, lower=1), -math.inf, -1, -9),
    "scaled": (lambda: -2 * ng.p.Scalar(lower=0, upper=1) + 3, 1, 3, 1),
    "log": (lambda: ng.p.Log(lower=1e-3, upper=0.1), 1e-3, 0.1, 0.1),
    "open log": (lambda: ng.p.Log(init=1, exponent=3), 0, math.inf, 200),
    "tanh": (lambda: ng.p.Scalar().set_bounds(-4, 4, method="tanh"), -4, 4, 4),
    "arctan": (lambda: ng.p.Scalar().set_bounds(-4, 4, method="arctan"), -4, 4, -4),
    "constraint": (lambda: ng.p.Scalar().set_bounds(-4, 4, method="constraint"), -4, 4, 4),
    "open integer": (lambda: ng.p.Scalar().set_integer_casting(), -math.inf, math.inf, 123),
    "log integer": (lambda: ng.p.Log(lower=1, upper=1000).set_integer_casting(), 1, 1000, 1000),
    "0-d array": (lambda: ng.p.Array(init=np.array(1.0)), -math.inf, math.inf, 4),
    "matrix": (lambda: ng.p.Array(shape=(2, 1), lower=[[0], [1]], upper=[[2], [9]]), 0, 9, 1.5),
    "integer array": (lambda: ng.p.Array(shape=(1, 2)).set_integer_casting(), -1e9, 1e9, 7),
}


@pytest.mark.parametrize("name", LEAVES)
def test_a_leaf_starts_at_its_initial_value_and_is_searched_within_its_bounds(name):
    build, low, high, optimum = LEAVES[name]
    optimizer = seeded(build())
    # An open log scale is explored over many decades, and Nevergrad warns of a loss above 5e20.
    steps = 30 if high - low < 1000 else 80
    values = run(optimizer, lambda value: min(bowl(value, optimum), 1e20), steps)
    assert values[0] == pytest.approx(build().value)
    assert low <= np.min(values) <= np.max(values) <= high
    # Within rounding error of the optimum, Nevergrad's own transforms can merge two values.
    apart = [value for value in values if np.abs(value - optimum).max() > 1e-13]
    assert len({np.array(value).tobytes() for value in apart}) == len(apart) > 20
    assert np.abs(optimizer.recommend().value - optimum).max() < 0.05 * min(1, abs(optimum))


def test_an_integer_too_large_to_count_is_still_searched():
    optimizer = seeded(ng.p.Scalar(lower=0, upper=2**62).set_integer_casting())
    values = run(optimizer, lambda value: abs(value / 2**62 - 0.3), 20)
    assert all(type(value) is int and 0 <= value <= 2**62 for value in values)
    assert optimizer.recommend().loss < 0.01


def test_a_log_parameter_is_spread_over_its_decades():
    optimizer = seeded(ng.p.Log(lower=1e-8, upper=1))
    assert sum(optimizer.ask().value < 1e-4 for _ in range(16)) >= 6


@pytest.mark.parametrize("bounds", [{}, {"lower": -1e3}, {"lower": -1e3, "upper": 1e3}])
def test_sigma_sets_the_size_of_the_first_moves(bounds):
    sigma = np.array([1e-3, 10])
    optimizer = seeded(ng.p.Array(init=[5, 5], **bounds).set_mutation(sigma=sigma))
    moves = np.abs([optimizer.ask().value - 5 for _ in range(8)]).max(axis=0) / sigma
    assert 1 < moves.min() <= moves.max() <= 3.01


def test_nested_choices_are_optimized_through_an_instrumentation():
    def objective(pair, *, model, layers, size, constant):
        width = model["width"] if isinstance(model, dict) else 0
        return bowl(pair) + abs(width - 6) / 6 + 2 - layers.count("b") + abs(size - 32) / 32

    parametrization = ng.p.Instrumentation(
        ng.p.Tuple(ng.p.Scalar(lower=0, upper=1), ng.p.Scalar()),
        model=ng.p.Choice(["plain", ng.p.Dict(width=ng.p.TransitionChoice(range(9)))]),
        layers=ng.p.Choice(["a", "b"], repetitions=2),
        size=ng.p.TransitionChoice([8, 16, 32, 64], ordered=False),
        constant=ng.p.Choice(["kept"]),
    )
    best = seeded(parametrization, 120).minimize(objective)
    expected = {"model": {"width": 6}, "layers": ("b", "b"), "size": 32, "constant": "kept"}
    assert best.kwargs == expected
    assert best.args[0] == pytest.approx((0.3, 0.3), abs=0.1)


@pytest.mark.parametrize("kind", [ng.p.Choice, ng.p.TransitionChoice])
def test_a_nested_grid_is_covered_before_any_result(kind):
    inner = ng.p.Scalar(lower=0, upper=3).set_integer_casting()
    optimizer = seeded(kind(["a", ng.p.Choice(["b", inner]), "c"], repetitions=2))
    # Of 7 * 7 pairs, both repetitions share the nested choice: 4 without it, and 5 * 5 with.
    assert len({optimizer.ask().value for _ in range(29)}) == 29


def test_a_choice_starts_at_the_value_that_it_was_given():
    parametrization = ng.p.Dict(a=ng.p.Choice(range(50)), b=ng.p.TransitionChoice(range(50)))
    parametrization.value = {"a": 17, "b": 3}
    assert seeded(parametrization).ask().value == {"a": 17, "b": 3}


def mixed():
    return ng.p.Tuple(
        ng.p.Log(lower=1e-3, upper=1),
        ng.p.Scalar(lower=0, upper=6).set_integer_casting(),
        ng.p.Choice(["a", "b", "c"]),
    )


def mixed_loss(value):
    return value[0] + value[1] + (value[2] != "b")


def test_batches_told_in_any_order_hold_no_repeat():
    optimizer, shuffle, asked = seeded(mixed(), num_workers=4), random.Random(0), []
    for _ in range(8):
        asked += [optimizer.ask() for _ in range(4)]
        for candidate in shuffle.sample(asked[-4:], 4):
            optimizer.tell(candidate, mixed_loss(candidate.value))
    asked += [optimizer.ask() for _ in range(36)]
    assert len({candidate.value for candidate in asked}) == 68


def test_minimize_runs_on_an_executor_and_calls_the_callbacks():
    optimizer, calls = seeded(2, 60, num_workers=3), []
    optimizer.register_callback("ask", lambda _: calls.append("ask"))
    optimizer.register_callback("tell", lambda *_: calls.append("tell"))
    with ThreadPoolExecutor(3) as executor:
        assert optimizer.minimize(bowl, executor=executor).loss < 0.01
    assert (calls.count("ask"), calls.count("tell")) == (60, 60)


def test_points_never_asked_and_a_suggestion_give_a_warm_start():
    def median_loss(told):
        optimizer = seeded(ng.p.Array(shape=(5,), lower=0, upper=1), seed=0)
        for x in told:
            optimizer.tell(optimizer.parametrization.spawn_child(new_value=x), bowl(x))
        optimizer.suggest(np.full(5, 0.9))
        asked = run(optimizer, bowl, 6)
        assert asked[0].tolist() == [0.9] * 5
        assert len({x.tobytes() for x in [*told, *asked]}) == len(told) + 6
        return np.median([bowl(x) for x in asked[1:]])

    rng = np.random.default_rng(0)
    told = np.vstack([rng.random((25, 5)), rng.normal(0.3, 0.05, (5, 5))])
    assert median_loss(told) < median_loss([])


def test_a_candidate_may_be_told_twice():
    optimizer = seeded(mixed())
    candidate = optimizer.ask()
    for loss in (1, 2):
        optimizer.tell(candidate, loss)
    assert optimizer.__getstate__()["search"]["losses"] == [1, 2]


def test_too_many_dimensions_are_refused_at_once():
    with pytest.raises(ValueError, match="limit of 2000"):
        ASOC(100_000)


def test_a_cheap_constraint_is_met_and_its_rejects_do_not_leak():
    parametrization = ng.p.Array(shape=(2,), lower=0, upper=1)
    parametrization.register_cheap_constraint(lambda x: x.sum() <= 0.8)
    optimizer = seeded(parametrization)
    values = run(optimizer, lambda x: bowl(x, 1), 50)
    assert max(x.sum() for x in values) <= 0.8
    assert optimizer.recommend().loss < 0.72 + 0.02
    state = optimizer.__getstate__()
    assert (state["running"], state["search"]["running"]) == ({}, [])


@pytest.mark.filterwarnings("ignore:::nevergrad")
def test_a_constraint_that_nothing_meets_does_not_hang_the_search():
    parametrization = ng.p.Scalar(lower=0, upper=1)
    parametrization.register_cheap_constraint(lambda x: False)
    optimizer = seeded(parametrization)
    assert len(run(optimizer, bowl, 1)) == 1
    assert optimizer.__getstate__()["search"]["running"] == []


CONTINUE = """
import importlib, pathlib, pickle, sys, nevergrad as ng, numpy as np
np.random.seed(0)
optimizers = [pickle.loads(pathlib.Path(path).read_bytes()) for path in sys.argv[1:]]
import asoc_plugins.nevergrad as plugin
importlib.reload(plugin)
assert ng.optimizers.registry["ASOC"] is plugin.ASOC
assert np.random.rand() == np.random.RandomState(0).rand()
for optimizer, path in zip(optimizers, sys.argv[1:]):
    for candidate in pickle.loads(pathlib.Path(path + ".pending").read_bytes()):
        optimizer.tell(candidate, 1.0)
    print([optimizer.ask().value for _ in range(5)])
"""


def test_a_dump_goes_on_in_another_process_as_the_original_does(tmp_path):
    """There, importing twice must also register once, and leave NumPy's generator alone."""
    optimizer, paths, expected = seeded(mixed(), kind=ng.optimizers.registry["ASOC"]), [], []
    for told in (0, 15, 1100):
        while optimizer.num_tell < told - 15:  # Quicker than asking for them all.
            sample = optimizer.parametrization.sample()
            optimizer.tell(sample, mixed_loss(sample.value))
        run(optimizer, mixed_loss, told - optimizer.num_tell)
        pending = [optimizer.ask(), optimizer.ask()]
        paths.append(tmp_path / str(told))
        optimizer.dump(paths[-1])
        paths[-1].with_suffix(".pending").write_bytes(pickle.dumps(pending))
        for candidate in pending:
            optimizer.tell(candidate, 1.0)
        batch = [optimizer.ask() for _ in range(5)]
        expected.append(repr([candidate.value for candidate in batch]))
    output = subprocess.check_output([sys.executable, "-c", CONTINUE, *paths], text=True)
    assert output.splitlines() == expected
    assert ASOC.load(paths[-1]).num_tell == 1100
    assert b"asoc_plugins.core" not in paths[-1].read_bytes()


def test_an_unused_optimizer_can_be_copied():
    optimizer = seeded(mixed())
    assert run(copy.deepcopy(optimizer), mixed_loss, 3) == run(optimizer, mixed_loss, 3)


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read NumPy 2's random state")
@pytest.mark.parametrize("version", FORMATS)
def test_a_dump_of_each_format_goes_on(version):
    optimizer, pending = pickle.loads((FIXTURES / version / "nevergrad.pickle").read_bytes())
    optimizer.tell(pending, abs(pending.value - 0.1))
    run(optimizer, lambda x: abs(x - 0.1), 2)
    search = optimizer.__getstate__()["search"]
    assert (len(search["rows"]), search["running"]) == (15, [])


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read NumPy 2's random state")
def test_a_dump_of_format_1_with_several_objectives_keeps_its_front():
    optimizer, front = pickle.loads((FIXTURES / "v1" / "nevergrad-front.pickle").read_bytes())
    assert [candidate.losses.tolist() for candidate in optimizer.pareto_front()] == front
    run(optimizer, lambda x: [bowl(x, 0), bowl(x, 1)], 10)
    assert len(optimizer.pareto_front()) > len(front)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:nevergrad")
@pytest.mark.parametrize("loss", [[np.inf, 0], [1e21, 0], np.ma.array([0, 0], mask=[1, 0])])
def test_one_failed_objective_keeps_a_result_off_the_front(loss):
    optimizer = ASOC(2)
    optimizer.tell(optimizer.ask(), loss)
    optimizer.tell(optimizer.ask(), [1, 1])
    assert [candidate.losses.tolist() for candidate in optimizer.pareto_front()] == [[1, 1]]


@pytest.mark.parametrize(
    ("options", "budget", "steps"),
    [
        ({}, 20, 0),
        ({}, None, 12),
        ({"noisy": True}, None, 0),
        ({"noisy": True}, 20, 12),
        ({"drifting": True}, None, 0),
        ({"drifting": True}, 20, 12),
    ],
)
def test_a_told_point_that_breaks_a_cheap_constraint_is_not_recommended(options, budget, steps):
    parametrization = ng.p.Scalar(lower=0, upper=1)
    parametrization.register_cheap_constraint(lambda x: x <= 0.4)
    optimizer = seeded(parametrization, budget, kind=ParametrizedASOC(**options))
    optimizer.tell(parametrization.spawn_child(0.9), -100.0)
    for candidate in (optimizer.ask() for _ in range(steps)):
        optimizer.tell(candidate, -candidate.value)
    assert (0.3 if steps else 0) <= optimizer.recommend().value <= 0.4


def test_a_cheap_constraint_also_holds_for_points_that_were_told_before_it():
    optimizer = seeded(ng.p.Scalar(lower=0, upper=1))
    for x in 0.1, 0.7:
        optimizer.tell(optimizer.parametrization.spawn_child(x), x)
    optimizer.parametrization.register_cheap_constraint(lambda x: x >= 0.5)
    assert optimizer.recommend().value == pytest.approx(0.7)
    assert [candidate.value for candidate in optimizer.pareto_front()] == [pytest.approx(0.7)]


def test_a_told_point_that_breaks_a_cheap_constraint_hides_nothing_on_the_front():
    parametrization = ng.p.Scalar(lower=0, upper=1)
    parametrization.register_cheap_constraint(lambda x: x <= 0.4)
    optimizer = seeded(parametrization)
    for x, losses in (0.9, [0, 0]), (0.2, [1, 1]):
        optimizer.tell(parametrization.spawn_child(x), losses)
    assert [candidate.value for candidate in optimizer.pareto_front()] == [pytest.approx(0.2)]
