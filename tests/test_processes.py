"""`timeout` and `n_jobs` with real processes and real signals."""

import math
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from sklearn.datasets import load_diabetes
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from asoc_plugins import Float, minimize
from asoc_plugins.sklearn import ASOCSearchCV

X, Y = load_diabetes(return_X_y=True)
LINE = [(0, 1)]


def is_gone(pid, seconds=0):
    for _ in range(1 + 20 * seconds):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


def test_a_hang_and_a_death_are_failures_and_workers_are_reused(tmp_path):
    class SlowToLoad:
        """It takes longer to reach a worker than an evaluation may take."""

        def __reduce__(self):
            return time.sleep, (1.1,)

    def objective(x, _=SlowToLoad()):  # noqa: B008
        (tmp_path / str(os.getpid())).touch()
        if x[0] == 0.1:
            child = subprocess.Popen(["sleep", "600"], start_new_session=True)
            (tmp_path / str(child.pid)).touch()
            child.wait()
        return os.kill(os.getpid(), signal.SIGKILL) if x[0] == 0.2 else x[0]

    threads = threading.active_count()
    result = minimize(objective, LINE, 12, n_jobs=2, timeout=1, start_points=[[0.1], [0.2]])
    assert {each.point[0]: each.error for each in result.optimizer.history if each.error} == {
        0.1: "TimeoutError: Still running after timeout=1 s.",
        0.2: "WorkerDied: The process ended with signal SIGKILL.",
    }
    pids = list(map(int, os.listdir(tmp_path)))
    assert (result.nfev, len(pids) <= 5, threading.active_count() <= threads) == (12, True, True)
    assert all(is_gone(pid, seconds=5) for pid in pids)


@pytest.mark.parametrize("strategy", ["auto", "fast"])
def test_a_timeout_that_never_fires_changes_no_result_of_minimize(strategy):
    plain, timed = (
        minimize(lambda x: x @ x, LINE * 2, 40, seed=0, strategy=strategy, timeout=timeout)
        for timeout in (None, 600)
    )
    assert timed.optimizer.history == plain.optimizer.history


def test_an_exception_passes_on_from_a_process_even_if_it_cannot_be_unpickled():
    class Odd(Exception):
        def __init__(self, a, b):
            super().__init__(f"{a} and {b}")

    def objective(x):
        raise Odd(1, 2) if x[0] == 0.2 else KeyError("caught")

    with pytest.raises(RuntimeError, match="Odd: 1 and 2") as caught:
        minimize(objective, LINE, 5, timeout=600, catch=KeyError, start_points=[[0.1], [0.2]])
    assert "in objective" in caught.value.__notes__[0]
    assert [each.error for each in caught.value.asoc_result.optimizer.history] == [
        "KeyError: 'caught'"
    ]


@pytest.mark.filterwarnings("ignore:One or more of the test scores are non-finite")
def test_a_search_outlives_a_hang_and_a_death_and_scores_the_others_as_usual():
    class Risky(Ridge):
        def fit(self, x, y):
            time.sleep(600 * (self.alpha == 2))
            return os._exit(3) if self.alpha == 3 else super().fit(x, y)

    starts = [{"risky__alpha": alpha} for alpha in (1, 2, 3, 4)]
    search = ASOCSearchCV(make_pipeline(StandardScaler(), Risky()), {"risky__alpha": Float(1, 4)})
    search.set_params(cv=3, start_points=starts[::3], n_iter=2)
    expected = search.fit(X, Y).cv_results_["mean_test_score"].tolist()
    with pytest.warns(FitFailedWarning, match="1 fits failed"):
        table = search.set_params(start_points=starts, n_iter=4, timeout=1).fit(X, Y).cv_results_
    assert table["mean_test_score"][::3].tolist() == expected
    assert table["error"].tolist() == [
        None,
        "TimeoutError: Still running after timeout=1 s.",
        "WorkerDied: The process ended with exit code 3.",
        None,
    ]


PARENT = """
import os, subprocess, sys
from asoc_plugins import minimize

def objective(x):
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    print(os.getpid(), child.pid, flush=True)
    return sum(range(10**12))  # It never frees the GIL.

import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
minimize(objective, [(0, 1)], 5, timeout=600)
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill"])
def test_no_process_outlives_a_parent_that_gets_a_signal(number):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", PARENT], **pipes) as parent:
        worker, child = map(int, parent.stdout.readline().split())
        family = [each.pid for each in psutil.Process(parent.pid).children(recursive=True)]
        parent.send_signal(number)
        assert parent.wait(60) == -number
    assert {worker, child} <= set(family)
    assert all(is_gone(pid, seconds=10) for pid in family)


def test_a_worker_that_breaks_joblibs_pool_counts_as_a_death_of_the_run(tmp_path):
    class Fatal(Ridge):
        def fit(self, x, y):
            return os._exit(1) if self.alpha == 2 else super().fit(x, y)

    search = ASOCSearchCV(Fatal(), {"alpha": [1, 2]}, n_iter=2, cv=2, n_jobs=2)
    search.set_params(checkpoint=tmp_path / "s", random_state=0, error_score=-1)
    for _ in range(2):
        with pytest.raises(BrokenExecutor):
            search.fit(X, Y)
    with pytest.warns(FitFailedWarning, match="The search crashed 2 times"):
        assert search.set_params(n_jobs=None).fit(X, Y).best_params_ == {"alpha": 1}


def test_on_the_users_executor_an_overdue_evaluation_is_not_waited_for():
    release = threading.Event()
    with ThreadPoolExecutor(2) as executor:
        try:
            result = minimize(
                lambda x: x[0] == 0.1 and release.wait(600),
                LINE,
                6,
                executor=executor,
                timeout=0.5,
                start_points=[[0.1]],
            )
        finally:
            release.set()
    assert [each.point[0] for each in result.optimizer.history if each.error] == [0.1]


@pytest.mark.parametrize("timeout", [0, -1, math.nan, "5", True, np.array([1, 2])])
def test_a_timeout_that_is_no_positive_number_is_refused(timeout):
    with pytest.raises((TypeError, ValueError), match="timeout"):
        minimize(sum, LINE, 1, timeout=timeout)
    with pytest.raises((TypeError, ValueError), match="timeout"):
        ASOCSearchCV(Ridge(), timeout=timeout).fit(X, Y)


@pytest.mark.parametrize(
    "options", [{"n_jobs": 0}, {"n_jobs": 1.5}, {"n_jobs": 2, "executor": ThreadPoolExecutor}]
)
def test_a_bad_n_jobs_is_refused(options):
    with pytest.raises((TypeError, ValueError), match="n_jobs"):
        minimize(sum, LINE, 1, **options)


def test_an_objective_that_cannot_be_sent_is_refused_before_the_checkpoint_is_made(tmp_path):
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"timeout and n_jobs send the objective .* cannot pickle"):
        minimize(lambda x: lock.locked(), LINE, 1, timeout=1, checkpoint=tmp_path / "run")
    assert not os.listdir(tmp_path)
