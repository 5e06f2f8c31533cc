"""`ASOC` takes the lists and scipy.stats distributions that `ASOCSearchCV` takes."""

import pickle

import numpy as np
import pytest
from helpers import run
from scipy import stats
from sklearn.linear_model import Ridge

from asoc_plugins import ASOC, minimize
from asoc_plugins.sklearn import ASOCSearchCV

SPACE = {
    "rate": stats.loguniform(1e-4, 1),
    "share": stats.uniform(0, 1),
    "shift": stats.norm(3, scale=2),
    "depth": stats.randint(1, 9),
    "count": stats.poisson(4),
    "batch": [256, 16, 64, 32],
    "pair": [16, 32],
    "kind": ["a", None, (1, 2)],
    "huge": range(0, 2**70, 2),
    "grid": np.array([0.1, 0.2, 0.4]),
}


def loss(p):
    return np.log10(p["rate"] * 100) ** 2 + p["share"] + (p["shift"] - 4) ** 2 + p["batch"] / 64


def test_points_come_in_the_users_values_and_come_back_the_same():
    optimizer = ASOC(SPACE, seed=0)
    points = run(optimizer, loss, 60)
    assert [observation.point for observation in optimizer.history] == points
    assert all(0 < p["share"] < 1 and p["huge"] % 2 == 0 and p["depth"] < 9 for p in points)
    assert {p["pair"] for p in points} == {16, 32}
    assert {p["batch"] for p in points} <= set(SPACE["batch"])
    assert optimizer.best.loss < 0.4
    assert not optimizer.__getstate__()["search"]["running"]


def test_they_are_saved_and_a_checkpoint_knows_them_again(tmp_path):
    path = tmp_path / "state.json"
    optimizer = minimize(loss, SPACE, 8, checkpoint=path).optimizer
    twins = ASOC.load(path), pickle.loads(pickle.dumps(optimizer))
    assert run(twins[0], loss, 4) == run(twins[1], loss, 4) == run(optimizer, loss, 4)
    assert minimize(loss, SPACE, 10, checkpoint=path).nfev == 10
    for changed in {"batch": [1, 2, 3, 4]}, {"shift": stats.norm(3, scale=5)}:
        with pytest.raises(ValueError, match="another space"):
            minimize(loss, SPACE | changed, 12, checkpoint=path)


def test_a_distribution_of_ones_own_needs_pickle(tmp_path):
    optimizer = ASOC({"x": stats.rv_histogram(([1, 3], [0, 1, 2]))}, seed=0)
    with pytest.raises(TypeError, match=r"'x' has a distribution .* pickle"):
        optimizer.save(tmp_path / "state.json")
    assert pickle.loads(pickle.dumps(optimizer)).ask() == optimizer.ask()


@pytest.mark.parametrize("point", [{"batch": 17}, {"shift": 1e3}, {"shift": "3"}, {"huge": 0.5}])
def test_a_value_that_they_cannot_hold_is_refused(point):
    optimizer = ASOC(SPACE, seed=0)
    with pytest.raises((TypeError, ValueError), match=f"parameter '{next(iter(point))}'"):
        optimizer.tell(point, 1.0)
    assert not optimizer.history


@pytest.mark.filterwarnings(
    "ignore:The total space", "ignore::sklearn.exceptions.FitFailedWarning"
)
@pytest.mark.parametrize(
    ("spec", "advice"),
    [
        ((1e-2, 1e3), r"Float\(0.01, 1000.0\)"),
        ((1e-2, 1e3, "log-uniform"), r"Float\(0.01, 1000.0, log=True\)"),
        ((1, 20), r"Int\(1, 20\)"),
    ],
)
def test_in_the_search_a_tuple_stays_options_and_warns(spec, advice):
    search = ASOCSearchCV(Ridge(), {"alpha": spec}, n_iter=1, cv=2)
    with pytest.warns(UserWarning, match=advice):
        assert search.fit(np.eye(4), np.arange(4)).best_params_["alpha"] in spec
