"""A resumed run evaluates its stored best again, and goes on only if that is still true."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from simulation import Simulation
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge
from stubs import Stub

from asoc_plugins import ASOC, Float, minimize, summarize
from asoc_plugins.sklearn import ASOCSearchCV

SPACE, ROWS = {"x": Float(0, 1)}, (np.arange(6.0)[:, None], np.zeros(6))


class Model(Stub):
    loss = None

    def score(self, X, y):
        return -Model.loss(self.x)


def by_minimize(loss, count, **options):
    result = minimize(lambda point: loss(point["x"]), SPACE, count, seed=0, **options)
    return result.nfev, result.x["x"]


def by_search(loss, count, **options):
    Model.loss, folds = loss, [([0, 1], [2, 3])]
    search = ASOCSearchCV(Model(), SPACE, n_iter=count, cv=folds, random_state=0, **options)
    return len(search.fit(*ROWS).cv_results_["params"]), search.best_params_["x"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


@pytest.fixture(params=[by_minimize, by_search])
def run(request, path):
    return lambda loss, count, **more: request.param(loss, count, checkpoint=path, **more)


def bowl(x):
    return np.cosh(x - 0.3)


def test_a_resume_costs_one_evaluation_of_the_best(run):
    (_, best), calls = run(bowl, 5), []
    assert run(lambda x: calls.append(x) or bowl(x) * (1 + 1e-9), 7)[0] == 7
    assert (calls[0], len(calls)) == (best, 3)


@pytest.mark.parametrize("factor", [1.0001, 0.5, np.nan])
def test_an_edit_is_refused_and_the_file_stays_and_serves_as_a_prior(run, path, factor):
    run(bowl, 5)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=r"its best gave -?1\.0.*prior='.*run\.json'"):
        run(lambda x: factor * bowl(x), 7)
    assert (path.read_bytes(), os.listdir(path.parent)) == (before, [path.name])
    assert by_minimize(bowl, 3, prior=str(path))[0] == 3


def test_noise_is_no_edit_and_a_change_far_beyond_it_is(run):
    rng = np.random.default_rng(0)
    for count in 30, 31, 32:
        assert run(lambda x: rng.normal(), count)[0] == count
    with pytest.raises(ValueError, match="has changed"):
        run(lambda x: rng.normal() + 30, 33)


def test_a_rare_lucky_score_is_not_taken_for_an_edit(run):
    values = iter([0.9] + [1.0] * 20 + [0.9])
    assert [run(lambda x: next(values), 3)[0] for _ in range(2)] == [3, 3]


def test_every_objective_and_constraint_is_checked(path):
    def run(second, limit):
        outcome = {"loss": [1, second], "constraints": [limit]}
        return minimize(lambda x: outcome, SPACE, 2, checkpoint=path).nfev

    assert run(2, -1) == run(2, -1) == 2
    for edit in (3, -1), (2, 1):
        with pytest.raises(ValueError, match="has changed"):
            run(*edit)


def test_a_drifting_objective_may_change(path):
    assert [
        by_minimize(lambda x, n=n: n, n, drifting=True, checkpoint=path)[0] for n in (2, 4)
    ] == [2, 4]


def test_a_long_check_takes_none_of_the_time_limit(run, monkeypatch):
    clock = Simulation(monkeypatch)
    counts = [run(lambda x: clock.spend(4) or bowl(x), None, max_time=10)[0] for _ in range(2)]
    assert counts == [2, 4]


def test_a_job_that_is_often_interrupted_gets_on_and_is_checked_at_the_end(run, monkeypatch):
    clock = Simulation(monkeypatch)

    def interrupted():
        calls = iter([1])
        return lambda x: clock.spend(60) or bowl(x) * (next(calls, None) or stop())

    def stop():
        raise KeyboardInterrupt

    for _ in range(4):  # The first and the third get a result.
        with suppress(KeyboardInterrupt):
            run(interrupted(), 9)
    calls = []
    with pytest.raises(ValueError, match="has changed"):
        run(lambda x: calls.append(x) or 9 + x, 6)
    assert (len(set(calls[:5])), len(set(calls[4:]))) == (5, 1)  # Four new points, and the check.


def test_a_stored_point_that_is_now_forbidden_cannot_win(run, path):
    assert run(bowl, 8)[1] < 0.6
    assert run(bowl, 10, feasible=lambda point: point["x"] > 0.6)[1] > 0.6
    assert float(re.search(r"x = (\S+)", repr(summarize(path)))[1]) > 0.6


@pytest.mark.parametrize(
    "options", [{"ensemble": True}, {"refit": lambda table: table["mean_test_score"].argmax()}]
)
def test_a_forbidden_candidate_is_neither_blended_nor_shown_to_refit(options):
    search = ASOCSearchCV(Ridge(), {"alpha": Float(0.1, 9)}, warm_start=True, random_state=0)
    search.set_params(n_iter=5, **options).fit(*(data := load_diabetes(return_X_y=True)))
    best = (
        search.set_params(n_iter=7, feasible=lambda x: x["alpha"] > 5).fit(*data).best_estimator_
    )
    assert min(each.alpha for each in getattr(best, "members", [best])) > 5
    with pytest.raises(ValueError, match="No candidate with a score passes feasible"):
        search.set_params(feasible=lambda x: x["alpha"] < 0).fit(*data)


def test_a_copy_of_the_file_at_any_moment_has_every_result(run, path):
    counts = []

    def look(_):
        lines = shutil.copy(path, path.with_name("copy")) and path.read_text().splitlines()
        assert all(map(json.loads, lines))
        counts.append(
            int(re.search(r"(\d+) finished", repr(summarize(path.with_name("copy"))))[1])
        )

    run(bowl, 4, callback=look)
    assert (counts, json.loads(path.read_text())["version"]) == ([1, 2, 3, 4], 6)


def test_a_checkpoint_that_is_moved_away_is_written_again(run, path):
    assert run(bowl, 3, callback=lambda _: path.unlink())[0] == 3
    assert "3 finished" in repr(summarize(path))


def test_rounding_near_zero_is_no_change(path):
    minimize(lambda x: x[0] ** 2, [(0, 1)], 9, start_points=[[0]], checkpoint=path)
    assert minimize(lambda x: x[0] ** 2 + 1e-16, [(0, 1)], 9, checkpoint=path).fun == 0


def test_a_damaged_line_before_the_last_is_refused(path):
    by_minimize(bowl, 2, checkpoint=path)
    path.write_text(path.read_text() + '{"rows": [\n{}\n')
    with pytest.raises(ValueError, match="truncated or damaged"):
        ASOC.load(path)


JOB = """
from asoc_plugins import minimize

def objective(x):
    print(flush=True)
    return sum(range(10**12))  # No handler in Python could run meanwhile.

minimize(objective, [(0, 1)], 1, start_points=[[0.25]], checkpoint="run.json")
"""


def test_a_run_that_is_told_to_terminate_ends_at_once_and_blames_no_point(path):
    for _ in range(2):
        command = [sys.executable, "-c", JOB]
        with subprocess.Popen(command, cwd=path.parent, stdout=subprocess.PIPE) as job:
            job.stdout.readline()
            job.terminate()
            assert job.wait(60) == -signal.SIGTERM
    assert minimize(sum, [(0, 1)], 1, checkpoint=path).fun == 0.25
    assert os.listdir(path.parent) == [path.name]
