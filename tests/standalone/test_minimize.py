"""`minimize`."""

import itertools
import math
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from helpers import MIXED, bowl, count_distinct, mixed_loss, run
from scipy.optimize import OptimizeResult, rosen

from asoc_plugins import ASOC, Choice, minimize

SQUARE = [(0, 1)] * 2


def test_it_is_the_ask_tell_loop(capfd):
    result = minimize(mixed_loss, MIXED, 30, seed=4)
    optimizer = ASOC(MIXED, seed=4)
    run(optimizer, mixed_loss, 30)
    assert isinstance(result, OptimizeResult)
    assert (result.x, result.fun) == (optimizer.best.point, optimizer.best.loss)
    assert (result.nfev, result.success, result.message) == (30, True, "The budget is spent.")
    assert result.optimizer.ask() == optimizer.ask()
    assert capfd.readouterr() == ("", "")


def test_progress_is_shown_when_asked_for(capfd):
    minimize(bowl, SQUARE, 12, seed=0, progress=True)
    assert "12/12" in capfd.readouterr().err


def test_an_objective_may_change_its_argument():
    result = minimize(lambda point: point.pop("depth"), MIXED, 20, seed=0)
    assert result.x["depth"] == result.fun == 1


def test_nothing_but_failures_is_no_success():
    result = minimize(lambda x: math.nan, SQUARE, 12)
    assert (result.x, result.success, result.nfev) == (None, False, 12)
    assert math.isnan(result.fun)


def test_patience_counts_from_the_last_new_best():
    losses = iter([3, 2, 2, 1, *[1] * 50])
    result = minimize(lambda x: next(losses), SQUARE, 50, patience=10)
    assert (result.nfev, result.message) == (14, "No new best in 10 evaluations.")


@pytest.mark.parametrize("raises", [False, True])
def test_a_callback_sees_each_result_and_may_stop_the_search(raises):
    seen = []

    def callback(result):
        seen.append(result.fun)
        if raises and result.nfev == 7:
            raise StopIteration
        return result.nfev == 7

    result = minimize(bowl, SQUARE, 50, seed=0, callback=callback)
    assert result.nfev == len(seen) == 7
    assert seen == sorted(seen, reverse=True)


def test_a_vectorized_objective_gets_batches_within_the_budget():
    shapes = []

    def objective(points):
        shapes.append(points.shape)
        return ((points - 0.3) ** 2).sum(axis=1)

    result = minimize(objective, SQUARE, 55, seed=0, vectorized=True)
    assert shapes == [(10, 2)] * 5 + [(5, 2)]
    assert result.fun < 1e-3


def test_a_free_worker_does_not_wait_for_a_slow_one():
    others_done, points = threading.Event(), []

    def objective(x):
        points.append(x)
        if x is points[0]:
            assert others_done.wait(60)
        elif len(points) == 30:
            others_done.set()
        return bowl(x)

    with ThreadPoolExecutor(3) as executor:
        result = minimize(objective, SQUARE, 30, seed=0, executor=executor)
    assert result.nfev == count_distinct(points) == 30


def test_processes_can_do_the_evaluating():
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        result = minimize(rosen, SQUARE, 20, seed=0, executor=executor)
    assert (result.nfev, result.fun) == (20, rosen(result.x))


def failing_at(call, error, points):
    def objective(x):
        points.append(x)
        if len(points) == call:
            raise error
        return bowl(x)

    return objective


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_passes_on_with_the_results_so_far(error):
    points = []
    with pytest.raises(error) as caught:
        minimize(failing_at(13, error, points), SQUARE, 30, seed=0)
    result = caught.value.asoc_result
    assert (result.nfev, result.fun, result.success) == (12, min(map(bowl, points[:12])), False)


def test_evaluations_running_beside_one_that_raises_are_kept():
    together = threading.Barrier(3, timeout=60)

    def objective(x):
        if x.tolist() == [0.5, 0.5]:
            together.wait()
            raise ZeroDivisionError
        together.wait()
        return bowl(x)

    with ThreadPoolExecutor(3) as executor, pytest.raises(ZeroDivisionError) as caught:
        minimize(objective, SQUARE, 3, seed=0, executor=executor)
    assert caught.value.asoc_result.nfev == 2


def test_a_checkpoint_resumes_as_if_nothing_had_happened(tmp_path):
    path, points = tmp_path / "run.json", []
    objective = failing_at(13, KeyboardInterrupt, points)
    with pytest.raises(KeyboardInterrupt):
        minimize(objective, SQUARE, 30, seed=0, checkpoint=path)
    resumed = minimize(objective, SQUARE, 30, seed=0, checkpoint=path)
    assert (resumed.nfev, len(points)) == (30, 32)  # With one interrupted, and one checked.
    assert resumed.fun == minimize(bowl, SQUARE, 30, seed=0).fun
    assert minimize(objective, SQUARE, 30, checkpoint=path).fun == resumed.fun
    assert len(points) == 33


def test_points_left_running_in_a_checkpoint_are_evaluated_first(tmp_path):
    optimizer, points = ASOC(SQUARE, seed=0), []
    running = optimizer.ask(3)
    optimizer.save(tmp_path / "run.json")
    minimize(failing_at(None, None, points), SQUARE, 5, checkpoint=tmp_path / "run.json")
    assert np.array_equal(points[:3], running)
    assert count_distinct(points) == 5


@pytest.mark.parametrize("change", [{"space": [(0, 0.5)] * 2}, {"seed": 1}, {"strategy": "paper"}])
def test_a_checkpoint_of_another_search_is_refused(tmp_path, change):
    call = {"space": SQUARE, "budget": 3, "seed": 0, "checkpoint": tmp_path / "run.json"}
    minimize(bowl, **call)
    with pytest.raises(ValueError, match=f"another {next(iter(change))}"):
        minimize(bowl, **call | change)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"budget": 0}, ValueError, "budget must be at least 1"),
        ({"patience": 0}, ValueError, "patience must be at least 1"),
        ({"objective": 3}, TypeError, "objective must be callable"),
        ({"callback": True}, TypeError, "callback must be callable"),
        ({"executor": 4}, TypeError, "executor must be"),
        ({"checkpoint": 1}, TypeError, "checkpoint must be a path"),
        ({"checkpoint": "no/such/folder.json"}, FileNotFoundError, "folder does not exist"),
        ({"checkpoint": "x.json", "space": {"f": Choice([len])}}, TypeError, "'f' has an option"),
        ({"objective": lambda x: None}, TypeError, "objective's loss must be a real number"),
        ({"objective": lambda x: [1], "vectorized": True}, ValueError, "1 losses for 5 points"),
    ],
)
def test_bad_arguments_are_refused_by_name(change, error, message):
    with pytest.raises(error, match=message):
        minimize(**{"objective": pytest.fail, "space": SQUARE, "budget": 5} | change)


def test_finished_evaluations_are_kept_when_the_callback_raises():
    together = threading.Barrier(6, timeout=60)

    def objective(x):
        together.wait()
        return bowl(x)

    with ThreadPoolExecutor(6) as executor, pytest.raises(ZeroDivisionError) as caught:
        minimize(objective, SQUARE, 30, executor=executor, callback=lambda result: 1 / 0)
    assert caught.value.asoc_result.nfev == 6


def test_one_refused_loss_in_a_generation_costs_no_other():
    losses = itertools.chain([3, 2, [1, 1]], itertools.repeat(4))
    with pytest.raises(ValueError, match="objectives") as caught:
        minimize(lambda x: next(losses), SQUARE, 8, strategy="fast")
    assert (caught.value.asoc_result.nfev, caught.value.asoc_result.fun) == (7, 2)


def test_start_points_come_first_and_only_once(tmp_path):
    starts, seen = [[0.9, 0.1], [0.3, 0.3], [0.9, 0.1]], []
    options = {"seed": 0, "start_points": starts, "checkpoint": tmp_path / "run.json"}
    for budget in 1, 6, 8:
        result = minimize(
            lambda x: (seen.append(x.tolist()), bowl(x))[1], [(0, 1)] * 2, budget, **options
        )
    del seen[7], seen[1]  # Each resume checks the best.
    assert (seen[:2], seen.count(starts[0]), len(seen), result.fun) == (starts[:2], 1, 8, 0)


@pytest.mark.parametrize(
    "options",
    [{"start_points": [[0.5, 0.5]]}, {"start_points": 3}, {"max_time": 0}, {"max_time": "1"}],
)
def test_bad_start_points_and_times_are_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        minimize(bowl, [(0, 1)], 5, **options)


@pytest.mark.parametrize("strategy", ["auto", "fast"])
def test_no_evaluation_starts_once_the_time_is_up(strategy):
    with pytest.warns(UserWarning, match="Nothing was tuned"):
        result = minimize(bowl, [(0, 1)], 50, strategy=strategy, max_time=1e-9)
    assert (result.nfev, result.message, result.success) == (1, "The time is up.", True)


def in_circle(x):
    return {"loss": -x.sum(axis=-1), "constraints": ((x**2).sum(axis=-1) - 1)[..., None]}


@pytest.mark.parametrize("way", ["single", "one dict", "a dict each", "executor"])
def test_constraints_may_come_back_with_the_loss(way):
    objective = (lambda xs: list(map(in_circle, xs))) if way == "a dict each" else in_circle
    with ThreadPoolExecutor(1) as pool:
        options = {"executor": pool} if way == "executor" else {"vectorized": "dict" in way}
        result = minimize(objective, [(0, 1)] * 2, 50, seed=0, **options)
    assert result.x @ result.x <= 1
    assert result.fun == pytest.approx(-(2**0.5), abs=0.02)
    assert all(len(each.constraints) == 1 for each in result.optimizer.history)


@pytest.mark.parametrize("loss", [1.0, [1.0, 2.0]])
def test_it_is_no_success_if_nothing_met_the_constraints(loss):
    result = minimize(lambda x: {"loss": loss, "constraints": [1 + x[0]]}, [(0, 1)], 5)
    assert (result.success, result.message) == (False, "No evaluation met the constraints.")


def test_a_misspelt_key_is_refused():
    with pytest.raises(TypeError, match=r"keys .*'constraint'"):
        minimize(lambda x: {"loss": 1.0, "constraint": [1.0]}, [(0, 1)], 5)
