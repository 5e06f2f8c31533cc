"""`ASOC` takes the lists and scipy.stats distributions that `ASOCSearchCV` takes."""

import math
import pickle

import numpy as np
import pytest
from helpers import STRATEGIES, run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.linear_model import Ridge

from asoc_plugins import ASOC, Choice, Float, Int, minimize
from asoc_plugins.optuna import to_study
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
    for changed in {"batch": [1, 2, 3, 4]}, {"shift": stats.norm(3, scale=1)}:
        with pytest.raises(ValueError, match="another space"):
            minimize(loss, SPACE | changed, 12, checkpoint=path)


@pytest.mark.parametrize(
    "spec", [stats.rv_histogram(([1, 3], [0, 1, 2])), stats.truncnorm(0, math.inf), stats.Normal()]
)
def test_any_distribution_is_saved_and_goes_on_the_same(tmp_path, spec):
    optimizer = ASOC({"x": spec}, seed=0)
    run(optimizer, lambda point: point["x"], 6)
    optimizer.save(tmp_path / "state.json")
    assert ASOC.load(tmp_path / "state.json").ask(3) == optimizer.ask(3)


def test_proposals_follow_the_distribution():
    points = ASOC({"x": stats.expon(scale=5), "u": stats.Uniform(a=2, b=3)}, seed=0).ask(1)
    assert points == [{"x": pytest.approx(5 * math.log(2)), "u": 2.5}]
    points = ASOC({"x": stats.lognorm(2)}, seed=0, strategy="paper").ask(2000)
    assert stats.kstest([point["x"] for point in points], stats.lognorm(2).cdf).statistic < 0.04


@pytest.mark.parametrize(
    "point",
    [{"batch": "17"}, {"shift": math.inf}, {"shift": "3"}, {"huge": 0.5}, {"depth": 2**60 + 1}],
)
def test_a_value_that_they_cannot_hold_is_refused(point):
    optimizer = ASOC(SPACE, seed=0)
    before = optimizer.__getstate__()
    with pytest.raises((TypeError, ValueError), match=f"parameter '{next(iter(point))}'"):
        optimizer.tell_many([{"batch": 17}, point], [1.0, 1.0])
    assert optimizer.__getstate__() == before


WHOLE, REAL = st.integers(-(2**53), 2**53), st.floats(allow_nan=False, allow_infinity=False)
KINDS = [  # Each with what may be told for it.
    (Float(-1, 1), REAL),
    (Float(1e-3, 1, log=True), st.floats(1e-300, 1e300)),
    (Float(0, 1, step=0.1), REAL),
    (Int(-(2**53), 2**53, step=3), WHOLE),
    (Choice(["a", 2.5, None]), st.sampled_from(["a", 2.5, None])),
    ([16, 32, 64], st.integers()),
    ([16, 32], st.integers() | REAL.filter(lambda x: x not in (16, 32))),
    ([0.5, 2, 3.5, math.inf], st.integers() | REAL.filter(lambda x: x != 2)),
    (range(5, 2**70, 7), st.integers(-(2**80), 2**80)),
    (stats.norm(), REAL),
    (stats.expon(scale=100), REAL),
    (stats.beta(1, 0.1), REAL),
    (stats.uniform(), REAL),
    (stats.geom(0.01), st.integers()),
    (stats.randint(0, 9), WHOLE),
]


@pytest.mark.parametrize(("spec", "values"), KINDS, ids=range(len(KINDS)))
@settings(max_examples=5)
@given(data=st.data(), strategy=st.sampled_from(STRATEGIES))
def test_what_is_proposed_can_be_told_and_what_is_told_comes_back(
    tmp_path_factory, spec, values, data, strategy
):
    optimizer = ASOC({"x": spec}, seed=0, strategy=strategy, pool_size=2)
    told = data.draw(st.lists(values, min_size=1, max_size=4))
    for loss, value in enumerate(told):
        optimizer.tell({"x": value}, loss)
    told += [point["x"] for point in run(optimizer, lambda point: 9.0, 4)]
    optimizer.save(path := tmp_path_factory.getbasetemp() / "told.json")
    found = {
        "history": [each.point["x"] for each in optimizer.history],
        "file": [each.point["x"] for each in ASOC.load(path).history],
        "frame": optimizer.to_dataframe()["x"].tolist(),
        "study": [trial.params["x"] for trial in to_study(optimizer).trials],
    }
    assert {k: repr(v) for k, v in found.items()} == dict.fromkeys(found, repr(told))
    assert repr(optimizer.best.point["x"]) == repr(told[0])


def test_equal_numbers_of_two_types_stay_two_values():
    optimizer = minimize(lambda p: p["x"], {"x": [0.5, 1, 1.0, 2]}, 4, seed=0).optimizer
    assert sorted(map(repr, optimizer.to_dataframe()["x"])) == ["0.5", "1", "1.0", "2"]
    assert len({trial.params["x"] for trial in to_study(optimizer).trials}) == 4


@pytest.mark.parametrize(
    ("spec", "sign", "strategy", "budget"),
    [(stats.beta(1, 0.1), -1, "auto", 30), (stats.expon(), 1, "fast", 300)],
)
def test_an_optimum_at_the_end_of_a_distribution_brings_no_repeat(spec, sign, strategy, budget):
    result = minimize(lambda p: sign * p["x"], {"x": spec}, budget, seed=0, strategy=strategy)
    values = {each.point["x"] for each in result.optimizer.history}
    assert len(values) == budget
    assert spec.support()[0] < min(values) < max(values) < spec.support()[1]


def test_integers_at_the_limit_lie_on_their_steps():
    points = ASOC({"k": Int(-(2**53), 2**53, step=3)}, seed=0, strategy="fast").ask(200)
    assert all(point["k"] in range(-(2**53), 2**53 + 1, 3) for point in points)


@pytest.mark.parametrize("strategy", ["fast", "paper"])
def test_reading_the_best_changes_no_point(strategy):
    def points(look):
        space = {"a": stats.uniform(), "b": stats.loguniform(1e-3, 1)}
        optimizer = ASOC(space, seed=0, strategy=strategy, pool_size=5)
        return run(optimizer, lambda p: (look(optimizer), p["a"] - p["b"])[1], 200)

    assert points(lambda optimizer: optimizer.best) == points(id)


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
