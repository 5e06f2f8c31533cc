"""A checkpoint has one place and one owner."""

import errno
import fcntl
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from helpers import bowl, told

from asoc_plugins import ASOC, Choice, Float, Int, minimize

SQUARE = [(0, 1)] * 2
OWNER = """
import sys
from asoc_plugins import minimize

def objective(x):
    print("evaluating", flush=True)
    return float(sys.stdin.readline())

minimize(objective, [(0, 1)] * 2, 9, checkpoint=sys.argv[1])
"""


def test_an_objective_may_change_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    minimize(lambda x: os.chdir(tmp_path / "elsewhere") or 1, SQUARE, 12, checkpoint="run.json")
    assert len(told(ASOC.load(tmp_path / "run.json"))) == 12
    assert not os.listdir(tmp_path / "elsewhere")


def test_a_second_run_is_refused_until_the_first_is_killed(tmp_path):
    path, link = tmp_path / "run.json", tmp_path / "link.json"
    link.symlink_to(path)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", OWNER, path], **pipes) as owner:
        owner.stdout.readline()
        for name in path, link:
            with pytest.raises(RuntimeError, match=r"run\.json is in use by another run"):
                minimize(pytest.fail, SQUARE, 3, checkpoint=name)
        owner.kill()
    assert minimize(bowl, SQUARE, 3, checkpoint=path).nfev == 3
    assert sorted(os.listdir(tmp_path)) == ["link.json", "run.json"]


def test_a_run_inside_a_run_cannot_share_its_checkpoint(tmp_path):
    options = {"space": SQUARE, "budget": 2, "checkpoint": tmp_path / "run.json"}
    with pytest.raises(RuntimeError, match="in use"):
        minimize(lambda x: minimize(bowl, **options).fun, **options)
    assert minimize(bowl, **options).nfev == 2


@pytest.mark.parametrize("locked", ["file", "folder"])
def test_a_read_only_checkpoint_is_refused_before_any_evaluation(locked):
    user = os.getuid()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "run.json"
        minimize(bowl, SQUARE, 2, checkpoint=path)
        path.chmod(0o444 if locked == "file" else 0o666)
        path.parent.chmod(0o555 if locked == "folder" else 0o777)
        os.setresuid(user or 65534, user or 65534, user)  # Root may write to anything.
        try:
            with pytest.raises(PermissionError, match=r"checkpoint .* is read-only"):
                minimize(pytest.fail, SQUARE, 5, checkpoint=path)
        finally:
            os.setresuid(user, user, user)


def points_of(result):
    return [each.point for each in result.optimizer.history]


def test_start_points_go_by_name_when_the_space_is_in_another_order(tmp_path):
    space, path = {"a": Float(0, 1), "b": [1, 2, 4]}, tmp_path / "run.json"
    starts = [{"a": 0.25, "b": 4}, {"a": 0.5, "b": 3}, {"a": 0.75, "b": 10}]
    minimize(len, space, 2, checkpoint=path, start_points=starts[:2])
    again = minimize(len, dict(reversed(space.items())), 3, checkpoint=path, start_points=starts)
    assert points_of(again) == points_of(minimize(len, space, 3, checkpoint=path)) == starts


@pytest.mark.parametrize(("noisy", "count"), [(True, 3), (False, 1)])
def test_a_repeated_start_point_is_evaluated_each_time_under_noise(tmp_path, noisy, count):
    options = {"start_points": [[0.1, 0.2]] * 3, "noisy": noisy, "checkpoint": tmp_path / "run"}
    for budget in 2, 4:
        result = minimize(bowl, SQUARE, budget, seed=0, **options)
    assert [point.tolist() for point in points_of(result)].count([0.1, 0.2]) == count


def test_a_wider_space_goes_on_with_all_its_results(tmp_path):
    def loss(point):
        return (point["x"] - 1.5) ** 2 + point["size"] / 100 + point["k"] / 10

    space = {"x": Float(0, 1), "size": [16, 32], "k": Int(1, 3), "c": Choice(["a", "b"])}
    wider = {"x": Float(0, 2), "size": [8, 16, 32], "k": Int(0, 3), "c": Choice(["c", "b", "a"])}
    first = minimize(loss, space, 10, seed=0, checkpoint=tmp_path / "run.json")
    second = minimize(loss, wider, 40, seed=0, checkpoint=tmp_path / "run.json")
    assert points_of(second)[:10] == points_of(first)
    assert second.fun < 0.1 < first.fun


def test_a_full_disk_leaves_every_result_on_the_exception(tmp_path):
    limits, calls = resource.getrlimit(resource.RLIMIT_FSIZE), []

    def objective(x):
        calls.append(x)
        if len(calls) == 15:
            resource.setrlimit(resource.RLIMIT_FSIZE, (1, limits[1]))
        return bowl(x)

    try:
        with pytest.raises(OSError, match="too large") as caught:
            minimize(objective, SQUARE, 30, checkpoint=tmp_path / "run.json")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.asoc_result.nfev == 15
    assert len(ASOC.load(tmp_path / "run.json").history) == 14


def refuse(monkeypatch, module, name, code):
    def refusal(*arguments, **options):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(module, name, refusal)


def test_a_file_system_without_syncs_or_modes_works(tmp_path, monkeypatch):
    refuse(monkeypatch, os, "fsync", errno.EINVAL)
    refuse(monkeypatch, os, "chmod", errno.EPERM)
    assert [minimize(bowl, SQUARE, n, checkpoint=tmp_path / "run").nfev for n in (3, 6)] == [3, 6]
    assert os.listdir(tmp_path) == ["run"]


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP])
def test_a_file_system_without_locks_is_refused(tmp_path, monkeypatch, code):
    refuse(monkeypatch, fcntl, "flock", code)
    with pytest.raises(OSError, match="cannot be locked"):
        minimize(pytest.fail, SQUARE, 3, checkpoint=tmp_path / "run")
