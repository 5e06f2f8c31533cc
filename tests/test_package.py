"""The package as a user meets it: built, installed and imported, with its examples."""

import os
import re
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
WITHOUT_SKLEARN = """
import sys
sys.modules["sklearn"] = None
import asoc_plugins.optuna, asoc_plugins.nevergrad
"""


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)


def test_the_core_needs_no_host_and_an_adapter_names_its_extra():
    assert python("-c", WITHOUT_HOSTS).stdout.split() == ["0.0", *["True"] * 4]


def test_the_other_adapters_import_without_scikit_learn():
    result = python("-c", WITHOUT_SKLEARN)
    assert result.returncode == 0, result.stderr


def test_the_optuna_sampler_does_not_wait_for_scikit_learn_to_load():
    program = "import sys, asoc_plugins.optuna as a; print('sklearn' in sys.modules, *dir(a))"
    is_loaded, *names = python("-c", program).stdout.split()
    assert is_loaded == "False"
    assert "ASOCImportanceEvaluator" in names


@pytest.mark.parametrize(
    ("example", "least"),
    [
        ("search_with_sklearn", 0.93),
        ("minimize_with_nevergrad", 0.35),
        ("tune_again", 0.98),
        ("minimize_on_a_cluster", 0.97),
    ],
)
def test_an_example_finds_a_good_model(example, least):
    result = python(ROOT / "examples" / f"{example}.py", check=True)
    assert float(re.search(r"Held-out \w+: (\S+)", result.stdout)[1]) > least


def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert (tmp_path / "site" / "asoc_plugins" / "py.typed").exists()
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    assert str(tmp_path) in python("-c", "import asoc_plugins as a; print(a)", **outside).stdout

    result = python(ROOT / "examples" / "tune_with_optuna.py", "--trials", "15", **outside)
    assert "15/15" in result.stderr
    assert "gamma = " in result.stdout
    assert "15 finished" in result.stdout
    assert float(re.search(r"Held-out accuracy: (\S+)", result.stdout)[1]) > 0.95
