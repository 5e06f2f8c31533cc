"""Every host on a real Dask cluster, with workers that die."""

import os
import re
import runpy
import signal
import sys
import uuid
from pathlib import Path

import dask
import distributed
import joblib
import nevergrad as ng
import numpy as np
import pytest
from helpers import told
from scipy.optimize import rosen
from scipy.stats import loguniform
from sklearn.datasets import load_diabetes
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import Ridge
from sklearn.model_selection import ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import asoc_plugins.nevergrad
from asoc_plugins import Choice, minimize
from asoc_plugins.sklearn import ASOCSearchCV

pytestmark = pytest.mark.xdist_group("dask")
SQUARE = [(0, 2)] * 2


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 3, "host": "127.0.0.1", "silence_logs": 50}
    # By default, a worker that is down again 15 seconds after a death is never restarted, and data
    # for one that has just died waits 30 seconds.
    config = {"deploy.lost-worker-timeout": "1h", "comm.timeouts.connect": "5s"}
    config["worker.multiprocessing-method"] = "forkserver"  # A killed worker is back sooner.
    with (
        dask.config.set({f"distributed.{name}": value for name, value in config.items()}),
        distributed.LocalCluster(dashboard_address="127.0.0.1:0", **options) as started,
    ):
        yield started


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as connected:
        connected.wait_for_workers(2)
        yield connected


@pytest.mark.parametrize(
    "wrap", [lambda c: c, lambda c: c.get_executor()], ids=["client", "executor"]
)
def test_minimize_keeps_every_thread_of_the_cluster_busy(client, wrap, tmp_path):
    def objective(x):
        import time

        (tmp_path / uuid.uuid4().hex).touch()
        for _ in range(3000):  # None ends until six have begun.
            if len(os.listdir(tmp_path)) >= 6:
                return float(((x - 0.6) ** 2).sum())
            time.sleep(0.01)
        raise TimeoutError

    result = minimize(objective, SQUARE, 50, seed=0, executor=wrap(client))
    assert result.nfev == len(os.listdir(tmp_path)) == 50
    assert result.fun < 1e-3


def test_a_repeated_point_is_really_evaluated_again(client, tmp_path):
    def objective(point):
        (tmp_path / uuid.uuid4().hex).touch()
        return point["task"][0](point["task"][1]) + np.random.default_rng().random()

    space = {"task": Choice([(abs, -1), (abs, -5)])}  # Dask must not take these for its own tasks.
    result = minimize(objective, space, 20, noisy=True, executor=client)
    assert len(os.listdir(tmp_path)) == 20
    assert result.x == {"task": (abs, -1)}


def test_a_worker_that_is_killed_mid_trial_loses_nothing(client, tmp_path):
    def objective(x):
        if x.tolist() == [1, 1] and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return rosen(x)

    result = minimize(objective, SQUARE, 20, seed=0, executor=client)
    assert (tmp_path / "killed").exists()
    assert (result.nfev, result.fun) == (20, 0)


def test_only_the_point_that_kills_its_workers_counts_as_a_failure(client):
    def objective(x):
        import time

        time.sleep(0.05)  # So that others are running on the same worker.
        if x.tolist() == [1, 1]:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.1)
        return rosen(x)

    client.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0))
    try:
        result = minimize(objective, SQUARE, 20, seed=0, executor=client)
    finally:
        client.run_on_scheduler(
            lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 3)
        )
    assert result.nfev == 20
    assert [row for row, loss in told(result.optimizer) if loss == "nan"] == [[1, 1]]


def test_an_exception_on_a_worker_passes_on_with_the_results(client):
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(lambda x: 1 / float(x[0] - 1), SQUARE, 6, seed=0, executor=client)
    assert caught.value.asoc_result.nfev == 5


def test_nevergrad_runs_on_the_cluster(client):
    parametrization = ng.p.Array(shape=(2,), lower=0, upper=1)
    parametrization.random_state.seed(0)
    optimizer = asoc_plugins.nevergrad.ASOC(parametrization, budget=50, num_workers=4)
    executor = client.get_executor(pure=False)
    best = optimizer.minimize(lambda x: ((x - 0.3) ** 2).sum(), executor, batch_mode=False)
    assert best.value == pytest.approx([0.3, 0.3], abs=0.03)


def test_a_scikit_learn_search_gives_the_same_results_through_joblib(client):
    def search():
        options = {"n_iter": 12, "cv": 3, "batch_size": 2, "n_jobs": -1, "random_state": 0}
        found = ASOCSearchCV(Ridge(), {"alpha": loguniform(1e-4, 10)}, **options)
        return found.fit(*load_diabetes(return_X_y=True)).cv_results_["mean_test_score"]

    with joblib.parallel_config("sequential"):
        local = search()
    with joblib.parallel_config("dask"), distributed.get_task_stream() as stream:
        assert search() == pytest.approx(local)
    assert stream.data


@pytest.mark.usefixtures("client")
def test_the_example_finds_a_good_model(cluster, monkeypatch, capsys):
    example = str(Path(__file__).parents[1] / "examples" / "minimize_on_a_cluster.py")
    monkeypatch.setattr(sys, "argv", [example, cluster.scheduler_address])
    runpy.run_path(example, run_name="__main__")
    assert float(re.search(r"Held-out accuracy: (\S+)", capsys.readouterr().out)[1]) > 0.97


def test_a_pipeline_with_large_prepared_folds_races_on_the_cluster(client):
    x, y = load_diabetes(return_X_y=True)
    data, space = (np.tile(x, (30, 2)), np.tile(y, 30)), {"ridge__alpha": loguniform(1, 1e6)}
    search = ASOCSearchCV(make_pipeline(StandardScaler(), Ridge()), space, n_iter=6, cv=3)
    local = search.set_params(race=True, random_state=0).fit(*data).cv_results_
    with joblib.parallel_config("dask"):
        table = search.set_params(n_jobs=-1).fit(*data).cv_results_
    assert table["mean_test_score"] == pytest.approx(local["mean_test_score"])


@pytest.mark.filterwarnings("ignore:One or more of the test scores are non-finite")
def test_a_candidate_that_kills_its_workers_fails_alone(client):
    class Fatal(Ridge):
        def fit(self, x, y):
            return os.kill(os.getpid(), signal.SIGKILL) if self.alpha == 2 else super().fit(x, y)

    search = ASOCSearchCV(Fatal(), {"alpha": [1, 2, 3]}, n_iter=3, n_jobs=-1, batch_size=3)
    search.set_params(cv=ShuffleSplit(1, random_state=0), random_state=0)
    with joblib.parallel_config("dask"), pytest.warns(FitFailedWarning, match="1 fits failed"):
        table = search.fit(*load_diabetes(return_X_y=True)).cv_results_
    assert table["param_alpha"][np.isnan(table["mean_test_score"])].tolist() == [2]
