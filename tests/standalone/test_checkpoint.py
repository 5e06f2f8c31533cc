"""A checkpoint has one place and one owner."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from helpers import bowl, told

from asoc_plugins import ASOC, minimize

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
