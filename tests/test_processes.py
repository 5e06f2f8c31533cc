"""`timeout`, `n_jobs` and `max_time` with real processes and real signals."""

import math
import multiprocessing.connection
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext, suppress

import joblib
import numpy as np
import psutil
import pytest
from sklearn import config_context, get_config
from sklearn.datasets import load_diabetes
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import Ridge
from sklearn.model_selection import ShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from stubs import Risky

from asoc_plugins import Float, minimize
from asoc_plugins.sklearn import ASOCSearchCV

X, Y = load_diabetes(return_X_y=True)
LINE = [(0, 1)]


@pytest.fixture
def without_sklearn(monkeypatch):
    """The workers of `minimize` import scikit-learn, slowly, only if their parent has."""
    monkeypatch.setitem(sys.modules, "sklearn", None)


def is_gone(pid, seconds=0):
    for _ in range(1 + 20 * seconds):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


@pytest.mark.usefixtures("without_sklearn")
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


@pytest.mark.usefixtures("without_sklearn")
@pytest.mark.parametrize("strategy", ["auto", "fast"])
def test_a_timeout_that_never_fires_changes_no_result_of_minimize(strategy):
    plain, timed = (
        minimize(lambda x: x @ x, LINE * 2, 25, seed=0, strategy=strategy, timeout=timeout)
        for timeout in (None, 600)
    )
    assert timed.optimizer.history == plain.optimizer.history


@pytest.mark.usefixtures("without_sklearn")
def test_an_exception_passes_on_from_a_process_even_if_it_cannot_be_unpickled():
    class Odd(Exception):
        def __init__(self, a, b):
            super().__init__(f"{a} and {b}")

    def objective(x):
        raise Odd(1, 2) if x[0] == 0.2 else KeyError("caught")

    with pytest.raises(RuntimeError, match="Odd: 1 and 2") as caught:
        minimize(objective, LINE, 5, timeout=600, catch=KeyError, start_points=[[0.1], [0.2]])
    assert "in objective" in str(caught.value.__cause__)
    assert [each.error for each in caught.value.asoc_result.optimizer.history] == [
        "KeyError: 'caught'"
    ]


@pytest.mark.filterwarnings("ignore:One or more of the test scores are non-finite")
def test_a_search_outlives_a_hang_and_a_death_and_scores_the_others_as_usual():
    starts = [{"risky__alpha": alpha} for alpha in (1, 2, 4, 3)]
    search = ASOCSearchCV(make_pipeline(StandardScaler(), Risky()), {"risky__alpha": Float(1, 4)})
    search.set_params(cv=3, start_points=starts[::2], n_iter=2, refit=False)
    expected = search.fit(X, Y).cv_results_["mean_test_score"].tolist()
    with pytest.warns(FitFailedWarning, match="1 fits failed"):
        table = search.set_params(start_points=starts, n_iter=4, timeout=1).fit(X, Y).cv_results_
    assert table["mean_test_score"][::2].tolist() == expected
    assert table["error"].tolist() == [
        None,
        "TimeoutError: Still running after timeout=1 s.",
        None,
        "WorkerDied: The process ended with exit code 3.",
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


def risky(*alphas, **options):
    starts = [{"alpha": alpha} for alpha in alphas]
    search = ASOCSearchCV(Risky(), {"alpha": Float(1, 4)}, n_iter=len(alphas), start_points=starts)
    return search.set_params(**options)


@pytest.mark.filterwarnings("ignore:One or more of the test scores are non-finite")
def test_a_fit_that_dies_is_a_failure_and_the_best_is_refitted(capfd):
    with pytest.warns(FitFailedWarning, match="The process ended with exit code 3"):
        search = risky(4, 3, 1, cv=ShuffleSplit(1, random_state=0), max_time=600).fit(X, Y)
    assert search.predict(X).tolist() == Ridge(1).fit(X, Y).predict(X).tolist()
    assert capfd.readouterr() == ("", "")


def test_a_short_limit_gives_a_result_if_a_fit_is_quick():
    with pytest.warns(UserWarning, match="Nothing was tuned"):
        assert risky(4, 1, max_time=0.01).fit(X, Y).best_estimator_.alpha == 4


def test_the_limit_ends_a_first_fit_with_an_error_even_within_joblibs_own_workers():
    options = {"cv": ShuffleSplit(1, random_state=0), "n_jobs": 2, "error_score": "raise"}
    with joblib.parallel_config("threading"), pytest.raises(TimeoutError, match="No fit has fin"):
        cross_val_score(risky(2, max_time=0.01), X, Y, **options)


@pytest.mark.parametrize("options", [{"max_time": 600}, {"timeout": 600, "n_jobs": 2}], ids=str)
def test_the_sequential_backend_keeps_every_fit_here(options):
    lock = threading.Lock()
    search = ASOCSearchCV(Ridge(), n_iter=1, scoring=lambda *_: lock and os.getpid(), **options)
    with pytest.raises(TypeError, match=r"cannot pickle.*parallel_config\(backend='sequential'"):
        search.fit(X, Y)
    warned = pytest.warns(match="cannot end") if "timeout" in options else nullcontext()
    with joblib.parallel_config(backend="sequential"), warned:
        assert search.fit(X, Y).best_score_ == os.getpid()


def test_minimizes_workers_have_the_callers_settings_and_keep_large_data(tmp_path, monkeypatch):
    def objective(x):
        with pytest.raises(UserWarning):
            warnings.warn("raised", stacklevel=1)
        if x[0] == 0.2:  # More than loky takes for a leak, at its next check.
            sys.kept = np.ones(50_000_000)
            time.sleep(1.1)
        return os.getpid() * (get_config()["working_memory"] == 77)

    monkeypatch.setenv("JOBLIB_TEMP_FOLDER", str(tmp_path))
    with config_context(working_memory=77):
        result = minimize(objective, LINE, 3, timeout=600, start_points=[[0.1], [0.2]])
    assert {each.loss for each in result.optimizer.history} == {result.fun} != {0}
    assert not os.listdir(tmp_path)


@pytest.mark.usefixtures("without_sklearn")
def test_a_program_that_a_dead_worker_has_started_is_ended(tmp_path):
    def objective(x):
        (tmp_path / str(subprocess.Popen(["sleep", "600"], close_fds=False).pid)).touch()
        os._exit(1)

    with warnings.catch_warnings(action="ignore"):
        minimize(objective, LINE, 1, timeout=600)
    assert is_gone(int(*os.listdir(tmp_path)), seconds=5)


@pytest.mark.usefixtures("without_sklearn")
def test_a_worker_that_dies_as_it_sends_its_result_is_a_failure():
    def objective(x):
        def send_half(connection, buffer):
            os.write(connection.fileno(), (2 * len(buffer)).to_bytes(4) + buffer)
            os._exit(1)

        multiprocessing.connection.Connection._send_bytes = send_half
        return 0

    assert "exit code 1" in minimize(objective, LINE, 1, timeout=600).message


def test_in_a_daemon_process_the_work_runs_in_turn(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    with pytest.warns(UserWarning, match="daemon"):
        assert minimize(lambda x: os.getpid(), LINE, 2, n_jobs=2).fun == os.getpid()


def test_the_timeout_does_not_count_the_wait_for_a_pool_that_is_busy():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(time.sleep, 1)
        assert minimize(sum, LINE, 1, executor=pool, timeout=0.5).success


@pytest.mark.parametrize("rows", [221, 442], ids=["a fold", "the refit"])
def test_ctrl_c_ends_the_search_even_if_the_fit_swallows_it(rows):
    class Deaf(Ridge):
        def fit(self, x, y):
            if (self.alpha, len(x)) == (1, rows):
                with suppress(KeyboardInterrupt):
                    signal.raise_signal(signal.SIGINT)
            return super().fit(x, y)

    search = risky(4, 1, 5, cv=2, estimator=Deaf())
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            search.fit(X, Y)
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    found = len(search.cv_results_["params"]), hasattr(search, "best_estimator_")
    assert found == ((1, True) if rows < 442 else (3, False))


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
    with pytest.raises(TypeError, match=r"cannot pickle.* Leave out n_jobs and timeout"):
        minimize(lambda x: lock.locked(), LINE, 1, timeout=1, checkpoint=tmp_path / "run")
    assert not os.listdir(tmp_path)
