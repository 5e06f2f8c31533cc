"""How a search uses joblib's workers. Fits that must overlap meet at a barrier."""

import json
import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import ClassVar

import joblib
import numpy as np
import pandas as pd
import pytest
from joblib.parallel import ParallelBackendBase, ThreadingBackend
from simulation import SimulatedProcesses
from sklearn import config_context, get_config
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge
from sklearn.model_selection import ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from stubs import Stub

from asoc_plugins import Float
from asoc_plugins.sklearn import ASOCSearchCV

X, Y = load_diabetes(return_X_y=True)
ROWS = np.arange(10.0)[:, None], np.zeros(10)
GIVE_UP = 60  # Seconds after which a fit that waits for others gives up, and fails the test.


class Bowl(Stub):
    """Calls `on_fit` with itself and the first of the rows to test."""

    on_fit: ClassVar = None

    def fit(self, rows, y):
        Bowl.on_fit(self, min(set(range(11)) - set(rows[:, 0])))
        return self

    def score(self, rows, y):
        return super().score(rows, y) + np.sin(40 * self.x + rows[0, 0]) / 30


def search_bowl(on_fit, **options):
    Bowl.on_fit = on_fit
    search = ASOCSearchCV(Bowl(0.9), {"x": Float(0, 1)}, error_score="raise", refit=False)
    with joblib.parallel_config("threading"):
        return search.set_params(random_state=0, **options).fit(*ROWS)


def scores_of(search):
    return repr({k: list(v) for k, v in search.cv_results_.items() if "time" not in k})


def stop_after(count):
    return lambda table: len(table["params"]) >= count


@pytest.mark.parametrize("race", [False, True])
def test_under_a_time_limit_every_worker_has_a_fit(race):
    """Each of the first 40 fits waits until all eight workers have one."""
    barrier, tickets = threading.Barrier(8, timeout=GIVE_UP), iter(range(40))

    def on_fit(*_):
        if next(tickets, None) is not None:
            barrier.wait()

    options = {"n_iter": None, "max_time": 1e4, "callback": stop_after(45)}
    search = search_bowl(on_fit, n_jobs=8, race=race, **options)
    assert next(tickets, None) is None
    assert len(set(search.cv_results_["param_x"])) == len(search.cv_results_["params"])


def test_under_a_time_limit_a_slow_fit_holds_up_no_other_candidate():
    others_ended = threading.Event()

    def on_fit(model, first_row):
        assert model.x != 0.31 or first_row or others_ended.wait(GIVE_UP)

    def callback(table):
        return len(table["params"]) >= 10 and not others_ended.set()

    options = {"n_iter": None, "max_time": 1e4, "start_points": [{"x": 0.5}, {"x": 0.31}]}
    search = search_bowl(on_fit, n_jobs=2, callback=callback, **options)
    assert search.cv_results_["param_x"].tolist().index(0.31) >= 10


def test_a_slow_first_candidate_holds_up_no_result_and_still_gets_the_first_row(tmp_path):
    others_ended, stored = threading.Event(), []

    def on_fit(model, first_row):
        assert model.x != 0.9 or first_row or others_ended.wait(GIVE_UP)

    def callback(table):
        stored.append(sum(path.read_text().count('"x"') for path in tmp_path.iterdir()))
        return len(table["params"]) >= 10 and not others_ended.set()

    options = {"n_iter": None, "max_time": 1e4, "race": True, "checkpoint": tmp_path / "s"}
    search = search_bowl(on_fit, n_jobs=2, callback=callback, **options)
    table = search.cv_results_
    assert stored[9] >= 10
    assert (table["params"][0], table["n_splits_scored"][0]) == ({"x": 0.9}, 5)
    assert scores_of(search_bowl(lambda *_: None, **options | {"n_iter": 5})) == scores_of(search)


def test_with_a_count_a_race_runs_the_folds_of_a_candidate_side_by_side():
    barrier = threading.Barrier(5, timeout=GIVE_UP)
    search = search_bowl(lambda *_: barrier.wait(), n_jobs=5, race=True, n_iter=8)
    assert search.cv_results_["n_splits_scored"].min() == 1


@pytest.mark.parametrize(
    "options",
    [{}, {"batch_size": 3}, {"max_time": 1e4}, {"n_iter": None, "patience": 4}],
    ids=str,
)
def test_with_a_count_the_order_in_which_fits_end_changes_nothing(options):
    rng = np.random.default_rng(0)

    def dawdle(*_):
        threading.Event().wait(rng.uniform(0, 0.01))

    options = {"n_iter": 14, "race": True} | options
    alone = search_bowl(lambda *_: None, **options)
    for n_jobs in (2, 7):
        assert scores_of(search_bowl(dawdle, n_jobs=n_jobs, **options)) == scores_of(alone)


def test_pre_dispatch_limits_the_fits_that_run_at_once():
    barrier, running, most = threading.Barrier(2, timeout=GIVE_UP), [], []

    def on_fit(model, _):
        running.append(model)
        most.append(len(running))
        barrier.wait()
        threading.Event().wait(0.01)
        running.remove(model)

    search_bowl(on_fit, n_jobs=4, cv=4, n_iter=3, pre_dispatch="n_jobs / 2")
    assert max(most) == 2


def test_without_n_jobs_every_fit_runs_in_the_callers_thread_and_none_is_wasted():
    threads = []
    Bowl.on_fit = lambda *_: threads.append(threading.current_thread())
    search = ASOCSearchCV(
        Bowl(0.9), {"x": Float(0, 1)}, race=True, batch_size=3, random_state=0
    ).fit(*ROWS)
    fits = search.cv_results_["n_splits_scored"].sum() + 1
    assert threads == [threading.current_thread()] * fits


def test_the_active_configuration_may_ask_for_the_workers():
    barrier = threading.Barrier(3, timeout=GIVE_UP)
    with joblib.parallel_config(n_jobs=3):
        assert len(search_bowl(lambda *_: barrier.wait(), cv=3).cv_results_["params"]) == 10


class PlainBackend(ParallelBackendBase):
    """Another project's backend, of the older kind: a job has `get`, and no result comes back."""

    def effective_n_jobs(self, n_jobs):
        return n_jobs

    def configure(self, n_jobs=1, parallel=None, **_):
        self.pool = ThreadPoolExecutor(n_jobs)
        return n_jobs

    def submit(self, func, callback=None):
        job = self.pool.submit(func)
        job.get = job.result
        job.add_done_callback(callback)
        return job

    apply_async = submit

    def terminate(self):
        self.pool.shutdown()


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["loky", "multiprocessing", ThreadingBackend, PlainBackend])
def test_every_backend_gives_the_same_results(backend):
    model, space = make_pipeline(StandardScaler(), Ridge()), {"ridge__alpha": Float(1, 1e3)}
    search = ASOCSearchCV(model, space, n_iter=6, race=True, random_state=0)
    alone = search.fit(X, Y).cv_results_
    with joblib.parallel_config(backend if isinstance(backend, str) else backend()):
        table = search.set_params(n_jobs=2).fit(X, Y).cv_results_
    assert table["params"] == alone["params"]
    assert table["split4_test_score"] == pytest.approx(alone["split4_test_score"], nan_ok=True)


def test_a_worker_process_has_the_callers_settings_and_a_share_of_the_cores():
    """`cpu_count` is what LightGBM takes for its threads, as does `n_jobs=-1`."""
    parent, cores = os.getpid(), joblib.cpu_count()

    def scorer(model, x, y):
        assert os.getpid() != parent
        assert get_config()["working_memory"] == 77
        with pytest.raises(UserWarning):
            warnings.warn("raised", stacklevel=1)
        return joblib.cpu_count()

    search = ASOCSearchCV(Ridge(), n_iter=1, cv=2, n_jobs=2, scoring=scorer, error_score="raise")
    with config_context(working_memory=77):
        assert search.fit(X, Y).best_score_ == max(cores // 2, 1)
    assert joblib.cpu_count() == cores


def test_no_more_workers_share_the_cores_than_there_are_fits_at_once(monkeypatch):
    workers = SimulatedProcesses(monkeypatch)
    ASOCSearchCV(Ridge(), n_iter=1, cv=ShuffleSplit(1, random_state=0), n_jobs=2).fit(X, Y)
    assert workers.count() == 1


def mapped_file(array):
    while not isinstance(array, np.memmap):
        array = array.obj if isinstance(array, memoryview) else array.base
    return array.filename


def test_catboost_takes_only_its_share_of_the_cores(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # As in a worker whose share is one core.

    def threads(model, x, y):
        return json.loads(model[-1].get_metadata()["params"])["system_options"]["thread_count"]

    model = pytest.importorskip("catboost").CatBoostRegressor(
        2, verbose=0, allow_writing_files=False
    )
    search = ASOCSearchCV(make_pipeline(model), n_iter=1, cv=2, scoring=threads)
    assert search.fit(X, Y).best_score_ == 1
    assert "thread_count" not in search.best_estimator_[-1].get_params()


def test_the_data_is_sent_once_and_a_large_option_leaves_no_file_for_each_fit(tmp_path):
    pickled, log = [], tmp_path / "log"

    class Text:
        def __reduce__(self):
            pickled.append(self)
            return str, ()

    class Logging(Stub):
        def fit(self, rows, y, texts, numbers):
            path = Path(mapped_file(numbers))
            large = [each for each in path.parent.iterdir() if each.stat().st_size > 1e6]
            assert large == [path]
            with log.open("a") as file:
                print(path, file=file)
            return self

    space = {"value": [np.array([letter * 400_000]) for letter in "abc"]}  # 1.6 MB each.
    search = ASOCSearchCV(Logging(), space, n_iter=3, n_jobs=2, refit=False, error_score="raise")
    search.fit(*ROWS, texts=pd.DataFrame([Text()]), numbers=np.zeros(400_000)[::2])
    files = log.read_text().splitlines()
    assert len(pickled) == 1
    assert (len(files), len(set(files))) == (15, 1)
    assert not os.path.exists(files[0])


def test_scikit_learns_callbacks_see_the_fits_of_other_processes(tmp_path, monkeypatch):
    pytest.importorskip("sklearn.callback")
    SimulatedProcesses(monkeypatch)

    class Logger:
        def setup(self, estimator, context): ...
        def teardown(self, estimator, context): ...
        def on_fit_task_begin(self, estimator, context): ...

        def on_fit_task_end(self, estimator, context):
            with (tmp_path / context.task_name).open("a") as file:
                print(type(estimator).__name__, file=file)

    ASOCSearchCV(Ridge(), n_iter=3, cv=2, n_jobs=2).set_callbacks(Logger()).fit(X, Y)
    assert (tmp_path / "candidate-split-evaluation").read_text().split() == ["ASOCSearchCV"] * 6


def test_what_cannot_be_sent_to_a_process_is_reported():
    lock = threading.Lock()
    search = ASOCSearchCV(Ridge(), n_jobs=2, scoring=lambda *_: lock.locked())
    with pytest.raises(TypeError, match="cannot pickle"):
        search.fit(X, Y)
