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
    assert (resumed.nfev, len(points)) == (30, 31)
    assert resumed.fun == minimize(bowl, SQUARE, 30, seed=0).fun
    assert minimize(objective, SQUARE, 30, checkpoint=path).fun == resumed.fun
    assert len(points) == 31


def test_points_left_running_in_a_checkpoint_are_evaluated_first(tmp_path):
    optimizer, points = ASOC(SQUARE, seed=0), []
    running = optimizer.ask(3)
    optimizer.save(tmp_path / "run.json")
    minimize(failing_at(None, None, points), SQUARE, 5, checkpoint=tmp_path / "run.json")
    assert np.array_equal(points[:3], running)
    assert count_distinct(points) == 5


@pytest.mark.parametrize("change", [{"space": [(0, 2)] * 2}, {"seed": 1}, {"strategy": "paper"}])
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
