"""A stored search goes on after an upgrade of Python or of a library."""

import shutil
from functools import singledispatch
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stored_searches
from helpers import FIXTURES
from sklearn import config_context
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer, max_error, mean_pinball_loss
from sklearn.model_selection import KFold
from stored_searches import SPACE, Guess, Row, X, Y

from asoc_plugins.sklearn import ASOCSearchCV
from asoc_plugins.sklearn.resume.old_digests import digests_of_format_2

STORED = sorted([*FIXTURES.glob("*/*-python*.json"), *FIXTURES.glob("*/frame-pandas*.json")])


@pytest.mark.parametrize("stored", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_checkpoint_from_other_versions_goes_on(tmp_path, stored):
    search, x = getattr(stored_searches, stored.stem.partition("-")[0])()
    cv, new = search.cv, []
    search.set_params(n_iter=3, checkpoint=shutil.copy(stored, tmp_path))
    with pytest.raises(ValueError, match="had another cv"):
        search.set_params(cv=KFold(3)).fit(x, Y)
    search.set_params(cv=cv, callback=lambda table: new.append(len(table["params"])))
    with pytest.raises(ValueError, match="had another X"):
        search.fit(x[::-1], Y)
    candidates = search.fit(x, Y).cv_results_["params"]
    assert (new, len(set(map(repr, candidates)))) == ([3], 3)


def test_the_hashes_of_format_2_are_those_of_joblib_in_python_3_11_and_3_14():
    expected = ["0bb0f4e8b0505d64fa637a1ed9c2c1f7", "46bd038ca50e018fea47e4439aef2be5"]
    assert digests_of_format_2(np.arange(4.0)) == expected


def search_of(folder, extra=None, space=SPACE, **options):
    options = {"n_iter": 1, "cv": 2, "checkpoint": folder / "s", "random_state": 0} | options
    return ASOCSearchCV(Guess(extra=extra), space, **options)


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


def test_each_part_of_a_scorer_counts(tmp_path):
    search_of(tmp_path, scoring=make_scorer(mean_pinball_loss)).fit(X, Y)
    with config_context(enable_metadata_routing=True):
        weighted = make_scorer(mean_pinball_loss).set_score_request(sample_weight=True)
    for scorer in [
        make_scorer(max_error),
        make_scorer(mean_pinball_loss, alpha=0.1),
        make_scorer(mean_pinball_loss, greater_is_better=False),
        make_scorer(mean_pinball_loss, response_method=["decision_function", "predict"]),
        weighted,
    ]:
        with pytest.raises(ValueError, match="had another scoring"):
            search_of(tmp_path, scoring=scorer).fit(X, Y)


def decorated(function):
    function.__qualname__ = "decorated"
    return singledispatch(function)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (Path("a"), Path("b")),
        (pd.Index(["a", "b"]), pd.Index(["b", "a"])),
        (decorated(lambda x: x + 1), decorated(lambda x: x + 2)),
    ],
)
def test_another_path_index_or_decorated_function_is_refused(tmp_path, before, after):
    search_of(tmp_path, before).fit(X, Y)
    with pytest.raises(ValueError, match="setting 'extra'"):
        search_of(tmp_path, after).fit(X, Y)


@pytest.mark.parametrize("alpha", [1.0, 2.0])
def test_a_stated_setting_may_become_the_default_or_cease_to_be(tmp_path, monkeypatch, alpha):
    def fit(model):
        options = {"n_iter": 1, "cv": 2, "checkpoint": tmp_path / "s", "random_state": 0}
        return ASOCSearchCV(model, {"tol": [0.1]}, **options).fit(X, Y).cv_results_

    before = fit(Ridge(alpha))
    monkeypatch.setattr(Ridge.__init__, "__defaults__", (2.0,))
    assert fit(Ridge(alpha))["mean_fit_time"] == before["mean_fit_time"]
    with pytest.raises(ValueError, match="setting 'alpha'"):
        fit(Ridge(3.0))


@pytest.mark.parametrize("software", ["Python", "scikit-learn", "pandas"])
@pytest.mark.parametrize("change", [{"cv": 4}, {"space": {"extra": [Row(2)]}}])
def test_a_refusal_names_the_other_version_that_stored_the_search(tmp_path, change, software):
    search_of(tmp_path, space={"extra": [Row(1)]}).fit(X, Y)
    with pytest.raises(ValueError, match=r"this file as its prior$"):
        search_of(tmp_path, **change).fit(X, Y)
    path = tmp_path / "s"
    path.write_text(path.read_text().replace(f'"{software} ', f'"{software} 0.'))
    with pytest.raises(ValueError, match=rf"was stored with {software} 0[\d.]+ An upgrade"):
        search_of(tmp_path, **change).fit(X, Y)


def test_a_refusal_of_format_4_names_an_upgrade_as_a_possible_cause(tmp_path):
    shutil.copy(FIXTURES / "v4" / "rows-python3.11.json", tmp_path / "s")
    with pytest.raises(ValueError, match=r"stored with an earlier release .* An upgrade"):
        search_of(tmp_path).fit(X, Y)
