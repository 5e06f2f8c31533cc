"""Costs, budgets of cost and limits of time. Time is simulated, so nothing here waits."""

import math
import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import bowl, floats, optimized, params
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from asoc_plugins import ASOC, Float, minimize
from asoc_plugins.optuna import ASOCSampler, to_study
from asoc_plugins.sklearn import ASOCSearchCV

SQUARE = [(0, 1)] * 2


class Clock:
    now = 1000.0

    def __call__(self):
        return Clock.now


@pytest.fixture
def clock(monkeypatch):
    Clock.now = 1000.0
    for name in "time", "monotonic", "perf_counter":
        monkeypatch.setattr(time, name, Clock())
    monkeypatch.setattr("joblib.parallel.DEFAULT_BACKEND", "sequential")
    return lambda: Clock.now - 1000


def price(x):
    """The second parameter changes the cost a hundredfold, and the loss hardly at all."""
    return 100 ** x[1] / 10


def loss(x):
    return abs(x[0] - 0.3) ** 1.5 + (1 - x[1]) / 1000


def slow(x):
    Clock.now += price(x)
    return loss(x)


def costs(optimizer):
    return [each.cost for each in optimizer.history]


def test_costs_are_in_the_history_the_frame_the_study_and_the_file(tmp_path):
    optimizer = ASOC(SQUARE, seed=0)
    optimizer.tell(optimizer.ask(), 1.0)
    assert "cost" not in optimizer.to_dataframe()
    optimizer.tell(optimizer.ask(), 1.0, cost=0)
    optimizer.tell_many(optimizer.ask(2), [1, 2], costs=[2.5, None])
    optimizer.report(point := optimizer.ask(), 0, 1.0, cost=4)
    optimizer.tell(point, 1.0)
    optimizer.save(tmp_path / "state.json")
    expected = [None, 0, 2.5, None, 4]
    assert costs(optimizer) == costs(ASOC.load(tmp_path / "state.json")) == expected
    assert [trial.user_attrs.get("cost") for trial in to_study(optimizer).trials] == expected
    np.testing.assert_array_equal(optimizer.to_dataframe()["cost"], np.array(expected, float))


def test_a_parameter_that_is_named_cost_gets_a_prefix():
    frame = minimize(lambda p: p["cost"], {"cost": Float(5, 6)}, 3).optimizer.to_dataframe()
    assert list(frame) == ["param_cost", "loss", "cost"]
    assert frame["param_cost"].min() >= 5


@pytest.mark.parametrize("cost", [-1, math.inf, math.nan, "3"])
def test_a_bad_cost_is_refused_and_changes_nothing(cost):
    optimizer = ASOC(SQUARE, seed=0, max_cost=5)
    point, before = optimizer.ask(), pickle.dumps(optimizer)
    for call in (
        lambda: optimizer.tell(point, 1.0, cost=cost),
        lambda: optimizer.tell_many([point], [1.0], costs=[cost]),
        lambda: optimizer.report(point, 0, 1.0, cost=cost),
        lambda: ASOC(SQUARE, max_cost=cost),
        lambda: optimized(
            lambda t: t.set_user_attr("cost", cost) or 0, 1, sampler=ASOCSampler(max_cost=5)
        ),
    ):
        with pytest.raises((TypeError, ValueError), match="cost"):
            call()
    assert pickle.dumps(optimizer) == before


def test_under_a_budget_the_default_cost_is_the_seconds_since_the_ask(clock):
    optimizer = ASOC(SQUARE, seed=0, max_cost=100)
    first = optimizer.ask()
    Clock.now += 2
    second = optimizer.ask()
    Clock.now += 3
    optimizer.tell_many([second, first, [0.1, 0.1]], [1, 2, 3])
    assert costs(optimizer) == [3, 5, None]


def spend(budget, cost_of=price, **options):
    optimizer, spent = ASOC(SQUARE, **options), 0
    while spent < budget and len(optimizer.history) < 30:
        x = optimizer.ask()
        optimizer.tell(x, loss(x), cost=cost_of(x))
        spent += cost_of(x)
    return optimizer


def test_a_budget_buys_more_evaluations_where_they_are_cheap():
    aware, blind = (
        [len(spend(20, seed=s, max_cost=m).history) for s in range(3)] for m in (20, None)
    )
    assert min(aware) > 1.5 * max(blind)


@pytest.mark.parametrize("cost_of", [lambda x: 0, lambda x: float(x[1] > 0.5), lambda x: 1e-300])
def test_costs_of_zero_work(cost_of):
    assert spend(20, cost_of, seed=0, max_cost=20).best.loss < 0.01


def test_a_stopped_evaluation_does_not_make_its_place_look_cheap():
    optimizer = ASOC(SQUARE, seed=0, max_cost=26)
    for x in [0.1, 0.1], [0.5, 0.3], [0.9, 0.5], [0.6, 0.9], [0.1, 1.0], [0.8, 0.0]:
        optimizer.tell(x, loss(x) - x[1], cost=price(x))
    optimizer.tell_many([[0.3, 0.95], [0.35, 1.0]], [math.nan] * 2, costs=[1e-3] * 2)
    assert price(optimizer.ask()) < 1.3 * (26 - sum(costs(optimizer)))


def test_optuna_reads_the_cost_from_the_user_attribute():
    def objective(trial):
        trial.set_user_attr("cost", price(x := floats(trial, 2)))
        return loss(x)

    aware, blind = (
        optimized(objective, 12, sampler=ASOCSampler(seed=0, max_cost=m)) for m in (20, None)
    )
    totals = [sum(t.user_attrs["cost"] for t in study.trials) for study in (aware, blind)]
    assert totals[0] < 22 < totals[1]
    assert params(optimized(objective, 12, sampler=ASOCSampler(seed=0, max_cost=1e9))) == params(
        blind
    )


@pytest.mark.parametrize("vectorized", [False, True])
def test_minimize_keeps_its_limit_and_uses_most_of_it(clock, vectorized):
    objective = (lambda points: list(map(slow, points))) if vectorized else slow
    result = minimize(objective, SQUARE, None, max_time=60, seed=0, vectorized=vectorized)
    assert 45 < clock() < 63
    assert sum(costs(result.optimizer)) == pytest.approx(clock())
    assert (result.message, result.fun < 0.01) == ("The time is up.", True)
    assert "pending" not in repr(result.optimizer)


@pytest.mark.parametrize("strategy", ["auto", "fast"])
def test_with_workers_nothing_starts_that_would_end_late(clock, strategy):
    def objective(x):
        Clock.now += 4
        return bowl(x)

    with ThreadPoolExecutor(1) as executor:
        result = minimize(objective, SQUARE, max_time=30, executor=executor, strategy=strategy)
    assert (result.nfev, clock()) == (7, 28)


def test_a_limit_that_will_not_end_the_search_changes_no_point(clock):
    plain, limited = (minimize(slow, SQUARE, 15, seed=0, max_time=t) for t in (None, 1000))
    assert limited.optimizer.history == plain.optimizer.history


def test_there_is_always_a_result(clock):
    with pytest.warns(UserWarning, match="Nothing was tuned"):
        assert minimize(slow, SQUARE, max_time=1e-3).nfev == 1


def test_a_search_without_any_end_is_refused():
    with pytest.raises(ValueError, match="budget is None, so give max_time or patience"):
        minimize(bowl, SQUARE, None)
    with pytest.raises(ValueError, match="n_iter is None, so give max_time or patience"):
        searched(n_iter=None)
    assert minimize(lambda x: 1.0, SQUARE, patience=5).nfev == 6
    assert len(searched(n_iter=None, patience=3, scoring=lambda *_: 1).cv_results_["params"]) == 4


class Slow(BaseEstimator):
    def __init__(self, a=0.5, b=0.3, trap=0):
        self.a, self.b, self.trap = a, b, trap

    def fit(self, X, y):
        Clock.now += price([self.a, self.b]) * len(X) / 100 + self.trap * (self.a != 0.5)
        self.is_fitted_ = True
        return self

    def score(self, X, y):
        return -loss([self.a, self.b])


def searched(model=None, **options):
    search = ASOCSearchCV(model or Slow(), {"a": Float(0, 1), "b": Float(0, 1)}, random_state=0)
    return search.set_params(**options).fit(np.zeros((100, 1)), np.zeros(100))


@pytest.mark.parametrize("options", [{}, {"race": True}, {"batch_size": 3}, {"refit": False}])
def test_a_search_ends_within_its_limit_with_the_refit(clock, options):
    search = searched(n_iter=None, max_time=100, **options)
    assert 75 < clock() < 105
    assert search.best_score_ > -0.01


def test_the_clock_is_checked_between_folds(clock):
    """Every candidate but the first takes 30 s a fold, which nothing could foresee."""
    search = searched(Slow(trap=30), n_iter=None, max_time=60)
    assert search.cv_results_["n_splits_scored"].tolist()[:2] == [5, 1]
    assert (search.best_index_, clock() < 70) == (0, True)


class SlowStep(BaseEstimator):
    def fit(self, X, y):
        Clock.now += 10
        return self

    def transform(self, X):
        return X


def test_a_resumed_search_prepares_no_more_folds_than_it_has_time_for(clock):
    model = Pipeline([("step", SlowStep()), ("model", Slow(b=0))])
    search = searched(model, param_distributions={"model__a": Float(0, 1)}, n_iter=3)
    before = clock()
    search.set_params(warm_start=True, n_iter=None, max_time=25)
    search.fit(np.zeros((100, 1)), np.zeros(100))
    assert clock() - before < 25 + 10  # The check of the best is too long to count.


def test_a_limit_that_will_not_end_a_search_changes_none_of_its_results(clock):
    plain, limited = (searched(n_iter=12, max_time=t).cv_results_ for t in (None, 1e4))
    assert limited.keys() == plain.keys()
    assert (limited["params"], limited["split4_test_score"].tolist()) == (
        plain["params"],
        plain["split4_test_score"].tolist(),
    )


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_point_that_raises_what_is_caught_is_a_failure(tmp_path, vectorized):
    def objective(x):
        if np.max(x[..., 0]) > 0.6:
            raise MemoryError
        return ((x - 0.3) ** 2).sum(axis=-1)

    options = {"seed": 0, "vectorized": vectorized, "checkpoint": tmp_path / "run.json"}
    with pytest.raises(MemoryError):
        minimize(objective, SQUARE, 30, catch=KeyError, **options)
    result = minimize(objective, SQUARE, 30, catch=[KeyError, MemoryError], **options)
    failed = [math.isnan(each.loss) for each in result.optimizer.history]
    assert failed == [each.point[0] > 0.6 for each in result.optimizer.history]
    assert (result.nfev, any(failed), result.fun < 0.01) == (30, True, True)


@pytest.mark.parametrize("catch", [KeyboardInterrupt, "ValueError", [ValueError()]])
def test_catch_takes_only_kinds_of_error(catch):
    with pytest.raises(TypeError, match="catch must be a subclass of Exception"):
        minimize(bowl, SQUARE, 1, catch=catch)


def test_each_point_of_a_batch_gets_its_own_reported_cost_in_any_order():
    optimizer = ASOC(SQUARE, seed=0, strategy="fast", max_cost=1e6)
    points = optimizer.ask(30)
    for cost, point in enumerate(points):
        optimizer.report(point, 0, 1.0, cost=cost)
    order = np.random.default_rng(0).permutation(30)
    optimizer.tell_many([points[i] for i in order], np.ones(30))
    assert [each.cost for each in optimizer.history] == order.tolist()


def test_listed_numbers_that_come_back_as_float32_keep_their_costs():
    optimizer = ASOC({"x": [0.1, 0.2, 0.3], "y": [0.001, 0.01, 0.1]}, seed=0)
    points = optimizer.ask(9)
    for cost, point in enumerate(points):
        optimizer.report(point, 0, 1.0, cost=cost)
    optimizer.tell_many([{k: np.float32(v) for k, v in p.items()} for p in points], np.ones(9))
    assert [each.cost for each in optimizer.history] == list(range(9))
    assert [each.point for each in optimizer.history] == list(points)
