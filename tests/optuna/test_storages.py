"""Optuna workers in separate processes, which share nothing but a storage and a seed."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import optuna
import optuna_worker as worker
import pytest
from helpers import bowl, count_distinct, floats, new_study, params
from optuna.trial import TrialState

PROXY = """
import sys, optuna
storage = optuna.storages.InMemoryStorage()
optuna.storages.run_grpc_proxy_server(storage, host="127.0.0.1", port=int(sys.argv[1]))
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def process(*arguments, **options):
    with subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **options) as child:
        try:
            yield child
        finally:
            child.kill()


@contextmanager
def grpc_proxy(folder):
    if not hasattr(optuna.storages, "GrpcStorageProxy"):
        pytest.skip("the gRPC proxy needs Optuna 4.2")
    port = free_port()
    with process("-c", PROXY, port, stderr=subprocess.DEVNULL):
        for _ in range(600):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        yield f"grpc:{port}"


@contextmanager
def postgresql(_):
    """A throwaway server on loopback. It refuses to run as root."""
    places = [os.environ["PATH"], *map(str, Path("/usr/lib/postgresql").glob("*/bin"))]
    control = shutil.which("pg_ctl", path=os.pathsep.join(places))
    if control is None:
        pytest.skip("PostgreSQL's server is not installed (no pg_ctl found)")
    user, port = "nobody" if os.geteuid() == 0 else None, free_port()
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(*arguments):
            command = [control, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        run("init", "-o", "--auth=trust --username=asoc --no-sync --no-locale")
        run("start", "-l", f"{folder}/log", "-o", f"-h 127.0.0.1 -p {port} -k {folder} -F")
        try:
            yield f"postgresql+psycopg2://asoc@127.0.0.1:{port}/postgres"
        finally:
            run("stop", "-m", "immediate")


@contextmanager
def journal_file(folder):
    yield f"journal:{folder / 'journal.log'}"


@contextmanager
def sqlite_file(folder):
    yield f"sqlite:///{folder / 'study.db'}?timeout=60"


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("server", [journal_file, sqlite_file, grpc_proxy, postgresql])
def test_workers_share_a_search_and_outlive_one_that_is_killed(server, tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with server(tmp_path) as address, worker.opened(address) as storage:
        grid, smooth = worker.join(storage)
        with process(worker.__file__, address, **pipes) as other:
            assert other.stdout.readline() == "ready\n"
            other.stdin.close()
            worker.work(grid, smooth)
            assert other.wait(120) == -signal.SIGKILL
        smooth.optimize(worker.bowl, 2)
        assert count_distinct(params(grid)) == len(grid.trials) == 14
        assert count_distinct(params(smooth)) == len(smooth.trials) == 11
        finished = smooth.get_trials(states=[TrialState.COMPLETE])
        assert len(finished) == 10
        assert all(list(t.system_attrs["constraints"]) == worker.excess(t) for t in finished)
        if server is journal_file:  # The others take too long for each trial.
            smooth.optimize(worker.bowl, 35)
            assert 0.02 <= smooth.best_value < 0.025  # The constraint excludes anything better.


def test_two_workers_that_publish_the_same_point_at_once_part_ways(journal, monkeypatch):
    """The second plans its whole trial between the first one's reading and writing."""

    def ask(study):
        return study.ask({"k": optuna.distributions.IntDistribution(0, 9)}).params["k"]

    storage = journal()
    first = new_study(study_name="s", storage=storage)
    second = new_study(study_name="s", storage=journal(), load_if_exists=True)
    for k in (0, 1, 2, 3, 5, 6, 7, 9):
        first.enqueue_trial({"k": k})
        first.optimize(lambda trial: abs(trial.suggest_int("k", 0, 9) - 4), 1)
    write, taken = storage.set_trial_system_attr, []

    def late_write(*arguments):
        if not taken:
            taken.append(ask(second))
        write(*arguments)

    monkeypatch.setattr(storage, "set_trial_system_attr", late_write)
    assert (ask(first), *taken) == (8, 4)


@pytest.mark.parametrize("joins_late", [False, True])
def test_two_workers_do_not_both_take_the_minimum_of_the_quadratic(
    journal, monkeypatch, joins_late
):
    """If the second joins late, the first has seen no sign of another worker when it plans."""
    space = {f"x{i}": optuna.distributions.FloatDistribution(0, 1) for i in range(2)}
    storage, taken = journal(), []
    first = new_study(study_name="s", storage=storage)
    second = new_study(study_name="s", storage=journal(), load_if_exists=True)
    points = np.random.default_rng(0).random((12, 2))
    for x in sorted(points, key=bowl, reverse=True):
        point = dict(zip(space, x, strict=True))
        first.add_trial(optuna.create_trial(params=point, distributions=space, value=bowl(x)))
    trial, other = first.ask(), None if joins_late else second.ask()
    write = storage.set_trial_system_attr

    def late_write(*arguments):
        if not taken:
            taken.append(floats(other or second.ask(), 2))
        write(*arguments)

    monkeypatch.setattr(storage, "set_trial_system_attr", late_write)
    assert floats(trial, 2) != taken[0] == pytest.approx([0.3, 0.3])


def test_an_abandoned_trial_beside_the_optimum_holds_nothing_up():
    study = new_study()
    for x in (0.3, 0.301, 0.299):
        study.enqueue_trial({"x0": x, "x1": 0.3})
        floats(study.ask(), 2)
    study.optimize(lambda trial: bowl(floats(trial, 2)), 60)
    assert study.best_value < 1e-7
