"""`ASOCSearchCV(checkpoint=...)`."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from helpers import FIXTURES, count_distinct
from sklearn.datasets import load_diabetes
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import Lasso, Ridge
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline

from asoc_plugins import Float
from asoc_plugins.sklearn import ASOCSearchCV

X, Y = load_diabetes(return_X_y=True)
KILLED = """
import os, sys
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold
from asoc_plugins.sklearn import ASOCSearchCV

class Logged(Ridge):
    def fit(self, X, y):
        print(self.alpha, flush=True)
        Logged.left = getattr(Logged, "left", int(sys.argv[2])) - 1
        return super().fit(X, y) if Logged.left else os.kill(os.getpid(), 9)

options = {"cv": KFold(3, shuffle=True), "refit": False, "checkpoint": sys.argv[1]}
ASOCSearchCV(Logged(), n_iter=9, **options).fit(*load_diabetes(return_X_y=True))
"""


def test_a_killed_search_goes_on_and_scores_nothing_twice(tmp_path, monkeypatch, capsys):
    path = str(tmp_path / "search.json")
    first = subprocess.run(
        [sys.executable, "-c", KILLED, path, "16"], capture_output=True, text=True
    )
    assert first.returncode == -signal.SIGKILL
    monkeypatch.setattr(sys, "argv", ["-c", path, "0"])  # With 0, no fit kills the process.
    exec(KILLED, {"__name__": "__main__"})
    before, (checked, *after) = first.stdout.split()[:15], capsys.readouterr().out.split()
    assert checked in before
    assert (len(set(before)), len(after), set(before) & set(after)) == (5, 4 * 3, set())
    assert os.listdir(tmp_path) == ["search.json"]


def search_of(path, **options):
    """With estimators as options, several metrics, folds that no seed repeats, and a race."""
    space = {"model": [Ridge(), Lasso()], "model__alpha": Float(1e-3, 10, log=True)}
    scoring, cv = ["r2", "neg_median_absolute_error"], KFold(3, shuffle=True)
    search = ASOCSearchCV(
        Pipeline([("model", Ridge())]), space, scoring=scoring, refit="r2", cv=cv
    )
    return search.set_params(race=True, return_train_score=True, checkpoint=path, **options)


def test_the_table_comes_back_whole_and_the_folds_are_the_same(tmp_path):
    first = search_of(tmp_path / "s", n_iter=8).fit(X, Y)
    again = search_of(str(tmp_path / "s"), n_iter=8).fit(X, Y)
    assert repr(again.cv_results_) == repr(first.cv_results_)
    assert again.predict(X).tolist() == first.predict(X).tolist()
    twin = {
        "model": first.best_params_["model"],
        "model__alpha": first.best_params_["model__alpha"] * (1 + 1e-9),
    }
    table = search_of(tmp_path / "s", n_iter=10, start_points=[twin]).fit(X, Y).cv_results_
    assert count_distinct(table["params"]) == 10
    assert table["split0_test_r2"][8] == pytest.approx(table["split0_test_r2"][first.best_index_])


@pytest.mark.filterwarnings("ignore:One or more of the test scores are non-finite")
def test_a_failed_candidate_is_kept(tmp_path):
    search = ASOCSearchCV(Ridge(), {"alpha": [-1, 1]}, n_iter=2, cv=2, checkpoint=tmp_path / "s")
    with pytest.warns(FitFailedWarning):
        search.fit(X, Y)
    assert np.isnan(search.fit(X, Y).cv_results_["mean_test_score"]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("data", "change", "message"),
    [
        ((X + 1, Y), {}, "had another X"),
        ((X, Y), {"cv": 4}, "had another cv"),
        ((X, Y), {"scoring": ["r2"]}, "had another scoring"),
        ((X, Y), {"estimator": Ridge()}, "another estimator .Pipeline"),
        (
            (X, Y),
            {"param_distributions": {"model": [Lasso(tol=1)]}},
            "an option that the space now lacks: .*Ridge",
        ),
    ],
)
def test_another_search_is_refused_and_the_file_stays(tmp_path, data, change, message):
    search_of(path := tmp_path / "s", n_iter=2).fit(X, Y)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"checkpoint .*{message}"):
        search_of(path, n_iter=3, **change).fit(*data)
    assert (path.read_bytes(), os.listdir(tmp_path)) == (before, ["s"])


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("candidates", [{"position": 0, "params": {}, "status": "finished", "fits": []}]),
        ("folds", [[1, 2]]),
        ("setup", []),
        ("candidates", [1, 2]),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, field, value):
    search_of(path := tmp_path / "s", n_iter=2).fit(X, Y)
    path.write_text(json.dumps(json.loads(path.read_text()) | {field: value}))
    with pytest.raises(ValueError, match="is damaged"):
        search_of(path).fit(X, Y)


def test_a_checkpoint_of_format_4_goes_on(tmp_path):
    (tmp_path / "s").write_bytes((FIXTURES / "v4" / "search-checkpoint.json").read_bytes())
    stored = json.loads((tmp_path / "s").read_text())["candidates"]
    search = ASOCSearchCV(Ridge(), n_iter=5, cv=2, checkpoint=tmp_path / "s")
    table = search.fit(np.arange(16.0).reshape(8, 2), np.arange(8.0)).cv_results_
    assert table["param_alpha"].tolist()[:-1] == [each["alpha"]["value"] for each in stored]


def test_a_checkpoint_keeps_the_patience_used_and_warm_start_gives_it_again(tmp_path):
    search = ASOCSearchCV(Ridge(), n_iter=99, patience=3, cv=2, scoring=lambda *_: 1.0)
    search.set_params(checkpoint=tmp_path / "s", random_state=0)
    counts = [
        len(search.set_params(warm_start=is_warm).fit(X, Y).cv_results_["params"])
        for is_warm in (False, False, True)
    ]
    assert counts == [4, 4, 7]
