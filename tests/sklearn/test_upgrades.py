"""A stored search goes on after an upgrade of Python or of a library."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import stored_searches
from helpers import FIXTURES
from scipy import sparse
from simulation import ticking_clock
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold
from stored_searches import SPACE, Guess, Row, X, Y

from asoc_plugins.sklearn import ASOCSearchCV

STORED = sorted([*FIXTURES.glob("*/*-python*.json"), *FIXTURES.glob("*/frame-pandas*.json")])


@pytest.mark.parametrize("stored", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_checkpoint_from_other_versions_goes_on(tmp_path, monkeypatch, stored):
    ticking_clock(monkeypatch, seconds=5)
    search, x = getattr(stored_searches, stored.stem.partition("-")[0])()
    cv, new = search.cv, []
    search.set_params(n_iter=3, checkpoint=shutil.copy(stored, tmp_path))
    with pytest.raises(ValueError, match="had another cv"):
        search.set_params(cv=KFold(3)).fit(x, Y)
    search.set_params(cv=cv, callback=lambda table: new.append(len(table["params"])))
    with pytest.raises(ValueError, match=r"had another y|has changed"):
        search.fit(x, Y**2)
    candidates = search.fit(x, Y).cv_results_["params"]
    assert (new, len(set(map(repr, candidates)))) == ([3], 3)


def search_of(folder, **options):
    options = {"n_iter": 1, "cv": 2, "checkpoint": folder / "s", "random_state": 0} | options
    return ASOCSearchCV(Guess(), SPACE, **options)


@pytest.mark.parametrize(
    "values",
    [
        ["a", "b"],
        [Row(1), Row(2)],
        [1j, 2j],
        pd.Categorical(["a", "b"]),
        pd.array([1, None], dtype="Int64"),
        pd.arrays.SparseArray([0.0, 1.0]),
        pd.to_datetime(["2020-01-01 00:00:00.000000001", "2020-01-01 00:00:00.000000002"]),
        np.array(["1000-01-01", "3000-01-01"], dtype="datetime64[s]"),
    ],
)
def test_a_change_in_any_kind_of_column_is_refused(tmp_path, values):
    assert_a_change_is_refused(tmp_path, pd.Series(values))


@pytest.mark.parametrize("values", [[[1], [2, 3]], [{"a": 1}, {"a": 2}]])
def test_a_change_in_a_nested_arrow_column_is_refused(tmp_path, values):
    array = pytest.importorskip("pyarrow").array(values)
    assert_a_change_is_refused(tmp_path, pd.Series(pd.arrays.ArrowExtensionArray(array)))


def test_a_change_in_groups_that_are_a_multi_index_is_refused(tmp_path):
    groups, search = pd.MultiIndex.from_product([range(20), [0, 1]]), search_of(tmp_path)
    search.set_params(cv=[(np.arange(20), np.arange(20, 40))]).fit(X, Y, groups=groups)
    search.fit(X, Y, groups=groups.copy())
    with pytest.raises(ValueError, match="had another groups"):
        search.fit(X, Y, groups=groups[::-1])


def assert_a_change_is_refused(folder, values):
    column = values.repeat(20).reset_index(drop=True)
    search = search_of(folder).fit(x := pd.DataFrame({"x": X[:, 0], "other": column}), Y)
    search.fit(x.copy(), Y)
    with pytest.raises(ValueError, match="had another X"):
        search.fit(x.assign(other=column[::-1].reset_index(drop=True)), Y)


def test_the_layout_of_the_data_is_no_change(tmp_path):
    matrix = sparse.csr_matrix(np.c_[X, X])
    search = search_of(tmp_path).fit(matrix[:, ::-1], Y)
    assert len(search.set_params(n_iter=2).fit(matrix.tocsc(), Y).cv_results_["params"]) == 2


@pytest.mark.parametrize("alpha", [1.0, 2.0])
def test_a_stated_setting_may_become_the_default_or_cease_to_be(tmp_path, monkeypatch, alpha):
    def fit(model):
        options = {"n_iter": 1, "cv": 2, "checkpoint": tmp_path / "s", "random_state": 0}
        return ASOCSearchCV(model, {"tol": [0.1]}, **options).fit(X, Y).cv_results_

    before = fit(Ridge(alpha))
    monkeypatch.setattr(Ridge.__init__, "__defaults__", (2.0,))
    monkeypatch.setattr("sklearn.__version__", "9.0")
    assert fit(Ridge(alpha))["mean_fit_time"] == before["mean_fit_time"]
    with pytest.raises(ValueError, match="setting 'alpha'"):
        fit(Ridge(3.0))


def test_hashes_of_other_versions_do_not_count_even_if_the_scores_vary(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "s"
    search = search_of(tmp_path, scoring=lambda *_: rng.normal()).fit(X, Y)
    record = json.loads(path.read_text())
    record["setup"] |= {"versions": "numpy 0.1", "X": "hash numpy 0"}
    path.write_text(json.dumps(record))
    assert len(search.set_params(n_iter=2).fit(X, Y).cv_results_["params"]) == 2


def test_stored_folds_are_not_used_for_more_rows(tmp_path):
    search = search_of(tmp_path, cv=KFold(2, shuffle=True)).fit(X[:20], Y[:20])
    record = json.loads((tmp_path / "s").read_text()) | {"setup": {}}  # As older formats give it.
    (tmp_path / "s").write_text(json.dumps(record))
    with pytest.raises(ValueError, match="another X"):
        search.fit(X, Y)


def test_a_secret_among_the_settings_is_not_written(tmp_path):
    model = Guess(extra="postgres://me:hunter2@db", option={"api_key": "hunter2"})
    search_of(tmp_path).set_params(estimator=model).fit(X, Y)
    assert "hunter2" not in (tmp_path / "s").read_text()
