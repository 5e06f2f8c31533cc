"""The recipes of docs/recipes/integrations.md, and the OptunaHub package. Ray is never started."""

import json
import math
import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from helpers import code_of

for package in "lightgbm", "optuna_integration", "optunahub", "ray":
    pytest.importorskip(package)

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "recipes" / "integrations.md"
pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.xdist_group("integrations")]


@pytest.fixture(scope="module")
def recipes():
    names = {}
    exec(code_of(PAGE), names)
    return names


def test_lightgbm_trainings_are_stopped_and_a_good_one_finishes(recipes):
    study = recipes["study"]
    assert sum(len(trial.intermediate_values) for trial in study.trials) < 1700
    assert study.best_value < 3200


def test_optuna_search_cv(recipes):
    assert recipes["search"].best_score_ > 0.48


MLFLOW_RUNS = """
import json
runs = [run.data for run in mlflow.search_runs(output_format="list")]
rows = [[run.tags.get("mlflow.parentRunId"), run.params, run.metrics] for run in runs]
print(json.dumps([search.best_score_, search.best_params_["alpha"], rows]))
"""


@pytest.mark.skipif(not find_spec("mlflow"), reason="needs MLflow")
def test_mlflow_gets_the_winner_and_a_child_for_each_candidate(tmp_path):
    """In another process, since autolog patches scikit-learn."""
    recipe = re.search(r"## MLflow.*?```py\n(.*?)```", PAGE.read_text(), re.DOTALL)[1]
    program = recipe + MLFLOW_RUNS
    local = {
        "MLFLOW_TRACKING_URI": (tmp_path / "runs").as_uri(),  # A database is slow to create.
        "MLFLOW_ALLOW_FILE_STORE": "true",
        "MLFLOW_DISABLE_TELEMETRY": "true",
    }
    options = {"cwd": tmp_path, "env": os.environ | local}
    output = subprocess.check_output([sys.executable, "-c", program], **options)
    score, alpha, runs = json.loads(output.splitlines()[-1])
    ((_, params, metrics),) = [run for run in runs if run[0] is None]
    assert (params["alpha"], metrics["best_cv_score"]) == (str(alpha), score)
    scores = {run[1]["alpha"]: run[2]["mean_test_score"] for run in runs if run[0]}
    assert (len(scores), scores[str(alpha)]) == (10, score)


@pytest.mark.skipif(not find_spec("hydra"), reason="needs Hydra's Optuna sweeper")
def test_hydra_sweeps_with_the_sampler(tmp_path):
    """Each block of the recipe is a file, whose first line names it."""
    for text, name in re.findall(r"```(?:yaml|py)\n(# ([\w/.]+).*?)```", PAGE.read_text(), re.S):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    log = subprocess.check_output(
        [sys.executable, "app.py", "--multirun"], cwd=tmp_path, text=True
    )
    assert "Sampler: ASOCSampler" in log
    assert float(re.search(r"Best value: (\S+)", log)[1]) < 1e-3


def test_rays_searcher_learns_and_is_restored(recipes, tmp_path):
    def run(searcher, numbers):
        losses = []
        for name in map(str, numbers):
            config = searcher.suggest(name)
            losses.append((math.log10(config["rate"]) + 3) ** 2 + abs(config["layers"] - 2))
            searcher.on_trial_complete(name, {"loss": losses[-1]})
        return losses

    searcher, twin = recipes["searcher"], recipes["OptunaSearch"]()
    run(searcher, range(15))
    searcher.save(str(tmp_path / "searcher"))
    twin.restore(str(tmp_path / "searcher"))
    losses = run(searcher, range(15, 25))
    assert run(twin, range(15, 25)) == losses
    assert min(losses) < 0.01
    assert not pytest.importorskip("ray").is_initialized()


def test_the_optunahub_package_runs_its_example(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(code_of(ROOT / "integrations/optunahub/samplers/asoc/README.md"), {})
    assert capsys.readouterr().out == "2.0\n"
