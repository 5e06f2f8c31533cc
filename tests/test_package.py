"""The package as a user meets it: built, installed and imported, with its examples."""

import os
import re
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
WITHOUT_HOSTS = """
import sys
sys.modules.update(optuna=None, sklearn=None, nevergrad=None, matplotlib=None)
import asoc_plugins
print(asoc_plugins.minimize(sum, [(0, 1)], 12, seed=0).fun)
for host in "optuna", "nevergrad", "sklearn", "plot":
    try:
        __import__(f"asoc_plugins.{host}")
    except ImportError as error:
        print(f"asoc-plugins[{host}]" in str(error))
"""
ONE_ADAPTER_AFTER_ANOTHER = """
import sys
import asoc_plugins.optuna
assert "sklearn" not in sys.modules
assert "ASOCImportanceEvaluator" in dir(asoc_plugins.optuna)

sys.modules["sklearn"] = None
import asoc_plugins.nevergrad

del sys.modules["sklearn"]
import asoc_plugins.sklearn
assert not {"lightgbm", "xgboost", "catboost"} & sys.modules.keys()
"""


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)


def test_the_core_needs_no_host_and_an_adapter_names_its_extra():
    assert python("-c", WITHOUT_HOSTS).stdout.split() == ["0.0", *["True"] * 4]


def test_the_other_adapters_need_no_scikit_learn_and_none_imports_a_booster():
    result = python("-c", ONE_ADAPTER_AFTER_ANOTHER)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    ("example", "least"),
    [
        ("search_with_sklearn", 0.93),
        ("minimize_with_nevergrad", 0.35),
        ("tune_again", 0.98),
    ],
)
def test_an_example_finds_a_good_model(example, least, capsys):
    """`test_dask.py` runs the example that needs a cluster."""
    runpy.run_path(str(ROOT / "examples" / f"{example}.py"), run_name="__main__")
    assert float(re.search(r"Held-out \w+: (\S+)", capsys.readouterr().out)[1]) > least


def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert (tmp_path / "site" / "asoc_plugins" / "py.typed").exists()
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    where = "from importlib.util import find_spec; print(find_spec('asoc_plugins').origin)"
    assert str(tmp_path) in python("-c", where, **outside).stdout

    result = python(ROOT / "examples" / "tune_with_optuna.py", "--trials", "6", **outside)
    assert "6/6" in result.stderr
    assert "gamma = " in result.stdout
    assert "6 finished" in result.stdout
    assert float(re.search(r"Held-out accuracy: (\S+)", result.stdout)[1]) > 0.95
