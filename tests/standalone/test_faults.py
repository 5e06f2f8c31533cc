"""`minimize` when its own process, or one of its workers, is killed or interrupted."""

import json
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from multiprocessing import get_context

import pytest
from helpers import bowl

from asoc_plugins import ASOC, minimize

SQUARE = [(0, 1)] * 2
KILLS = ["auto-evaluating", "auto-replace", "fast-evaluating", "fast-fsync", "fast-replace"]
DRIVER = """
import os, signal, sys
from asoc_plugins import minimize

def die():
    os.kill(os.getpid(), signal.SIGKILL)

def objective(x):
    if len(done) == 25:
        if moment == "evaluating":
            die()
        setattr(os, moment, lambda *arguments: die())
    done.append(x)
    print(x.tolist(), file=log, flush=True)
    return abs(x - 0.3).sum()

for kill in sys.argv[1:]:
    if os.fork() == 0:
        (strategy, moment), done, log = kill.split("-"), [], open(f"{kill}.log", "w")
        os.mkdir(kill)
        path = f"{kill}/run.json"
        minimize(objective, [(0, 1)] * 2, 60, seed=0, strategy=strategy, checkpoint=path)
        sys.exit()
    assert os.waitstatus_to_exitcode(os.wait()[1]) == -signal.SIGKILL
"""


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """A folder with what each killed search left: its checkpoint, and a log of its points."""
    folder = tmp_path_factory.mktemp("killed")
    subprocess.run([sys.executable, "-c", DRIVER, *KILLS], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("kill", KILLS[:-1])  # The last is for the torn line.
def test_a_killed_driver_resumes_with_nothing_lost_or_repeated(killed, kill):
    strategy, path = kill.split("-")[0], killed / kill / "run.json"
    points = [json.loads(line) for line in (killed / f"{kill}.log").read_text().splitlines()]
    assert ASOC.load(path).__getstate__()["search"]["rows"] == points
    checked = []

    def objective(x):
        points.extend([] if x.tolist() in points and not checked else [x.tolist()])
        checked.append(x)
        return abs(x - 0.3).sum()

    minimize(objective, SQUARE, 70, seed=0, strategy=strategy, checkpoint=path)
    assert json.loads(path.read_text())["search"]["rows"] == points
    assert len(points) == len({tuple(round(v, 12) for v in x) for x in points}) == 70
    assert os.listdir(path.parent) == ["run.json"]


def test_a_torn_last_line_is_ignored(killed):
    path = killed / "fast-replace" / "run.json"
    whole = len(ASOC.load(path).__getstate__()["search"]["rows"])
    path.write_bytes(path.read_bytes()[:-9])
    assert len(ASOC.load(path).__getstate__()["search"]["rows"]) == whole - 1
    resumed = minimize(
        lambda x: abs(x - 0.3).sum(), SQUARE, whole, strategy="fast", checkpoint=path
    )
    assert resumed.nfev == whole


def test_ctrl_c_keeps_what_the_workers_had_finished(tmp_path):
    together = threading.Barrier(4, timeout=60)

    def objective(x):
        together.wait()
        return bowl(x)

    def interrupt(result):
        if result.nfev == 1:
            executor.shutdown()
            signal.raise_signal(signal.SIGINT)

    path, handler = tmp_path / "run.json", signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with ThreadPoolExecutor(4) as executor, pytest.raises(KeyboardInterrupt) as caught:
            minimize(objective, SQUARE, 9, executor=executor, callback=interrupt, checkpoint=path)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert caught.value.asoc_result.nfev == len(ASOC.load(path).pool) == 4


def test_a_broken_process_pool_leaves_a_checkpoint_that_resumes(tmp_path):
    path, points = tmp_path / "run.json", []

    def kill_a_worker(result):
        if result.nfev == 10:
            executor.submit(os._exit, 1).exception()

    executor = ProcessPoolExecutor(2, get_context("spawn"))
    with executor, pytest.raises(BrokenExecutor) as caught:
        minimize(sum, SQUARE, 30, executor=executor, callback=kill_a_worker, checkpoint=path)
    result = minimize(lambda x: points.append(x) or sum(x), SQUARE, 30, checkpoint=path)
    assert caught.value.asoc_result.nfev + len(points) - 1 == result.nfev == 30


def test_an_evaluation_that_the_executor_cancels_ends_the_search_with_the_results():
    class Cancelling:
        _max_workers, calls = 1, 0

        def submit(self, call):
            future, self.calls = Future(), self.calls + 1
            future.set_result(call()) if self.calls < 3 else future.cancel()
            return future

    with pytest.raises(CancelledError) as caught:
        minimize(bowl, SQUARE, 9, executor=Cancelling(), seed=0)
    assert caught.value.asoc_result.nfev == 2
