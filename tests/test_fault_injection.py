"""Put each kind of fault at several steps of a short search, on a simulated clock and workers."""

import itertools
import math
import shutil
from collections import Counter
from contextlib import suppress

import joblib
import numpy as np
import pytest
from distributed import KilledWorker
from simulation import SimulatedBackend, Simulation
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from stubs import Stub

from asoc_plugins import Float, minimize, summarize
from asoc_plugins.sklearn import ASOCSearchCV

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning"),
    pytest.mark.filterwarnings("ignore:One or more of the test scores are non-finite"),
]
SPACE, TIMEOUT, COUNT, MAX_TIME = {"x": Float(0, 1)}, 2.5, 5, 8
REASONS = {
    "failure": "ArithmeticError: injected",
    "hang": "TimeoutError: Still running after timeout=2.5 s.",
    "dead worker": "KilledWorker",
    "fatal point": "RuntimeError: The search crashed 2 times while evaluating this point.",
    "kill": None,
    "interrupt": None,
}


class Killed(BaseException):
    """Leaves a run whose files have been copied as a kill would leave them."""


class WorkerDeath(BaseException):
    """Passes the library's handlers of errors, on its way to the simulated worker."""


class Run:
    """One search, started again until it ends. The call numbered `step` gets the `fault`.

    The point of that call keeps the fault, unless it is a kill or an interrupt.
    """

    def __init__(self, folder, fault, step):
        self.folder, self.fault, self.step = folder / "0", fault, step
        self.folder.mkdir(parents=True)
        self.calls, self.culprit, self.told = itertools.count(), None, {}
        self.started_again, self.struck = [], 0
        self.is_resuming, self.checked = False, None  # A resume first checks one stored point.

    def work(self, x):
        if self.is_resuming and x in self.told and self.checked in (None, x):
            self.checked = x
            return (x - 0.3) ** 2
        self.is_resuming = False
        Run.current, is_step = self, next(self.calls) == self.step
        self.started_again += [x] * (x in self.told)
        self.culprit = x if is_step else self.culprit
        Simulation.current.spend(0.5 + x)
        if is_step or (x == self.culprit and REASONS[self.fault]):
            self.struck += 1
            self.strike()
        return (x - 0.3) ** 2

    def strike(self):
        if self.fault == "hang":
            return Simulation.current.spend(1e6)
        if self.fault in ("kill", "fatal point"):
            copy = self.folder.with_name(str(self.struck))
            self.folder = shutil.copytree(
                self.folder, copy, ignore=shutil.ignore_patterns("*.lock")
            )
        errors = {"failure": ArithmeticError("injected"), "dead worker": WorkerDeath}
        raise (errors | {"interrupt": KeyboardInterrupt}).get(self.fault, Killed)

    def hear(self, results):
        assert self.told.keys() <= results.keys()
        self.told = results


class Cluster(Simulation):
    def submit(self, call):
        def dying():
            try:
                return call()
            except WorkerDeath:
                raise KilledWorker("task", type("Worker", (), {"address": "here"}), 3) from None

        return super().submit(dying)


def by_minimize(run, count, **limits):
    """The loss and the error of each point."""

    def results(result):
        return {each.point["x"]: (each.loss, each.error) for each in result.optimizer.history}

    options = {"executor": Simulation.current, "catch": ArithmeticError, "seed": 0} | limits
    options |= {"checkpoint": run.folder / "run", "callback": lambda r: run.hear(results(r))}
    result = minimize(lambda point: run.work(point["x"]), SPACE, count, **options)
    assert result.nfev == len(results(result))
    return results(result)


class Model(Stub):
    def fit(self, X, y):
        self.loss_ = Run.current.work(self.x)
        return self

    def score(self, X, y):
        return -self.loss_


def by_search(run, count, model=None, space=SPACE, **limits):
    (column,) = (f"param_{name}" for name in space)

    def results(table):
        errors = table.get("error", itertools.repeat(None))
        rows = zip(table[column].tolist(), -table["mean_test_score"], errors, strict=False)
        return {x: (loss, error) for x, loss, error in rows}

    def hear(table):
        """A candidate that the clock has cut short may get its other folds later."""
        folds = table.get("n_splits_scored", np.full(len(table["params"]), 2))
        cut = table[column][folds == 1].tolist()
        run.hear({x: result for x, result in results(table).items() if x not in cut})

    Run.current = run
    search = ASOCSearchCV(model or Model(), space, n_iter=count, cv=2, refit=False, random_state=0)
    search.set_params(checkpoint=run.folder / "run", callback=hear, **limits)
    with joblib.parallel_config(SimulatedBackend(nesting_level=0)):
        table = search.fit(np.zeros((4, 1)), np.zeros(4)).cv_results_
    assert len(table["params"]) == len(results(table))
    return results(table)


def by_raced_pipeline(run, count, **limits):
    model = make_pipeline(FunctionTransformer(), Model())
    return by_search(run, count, model, {"model__x": SPACE["x"]}, race=True, **limits)


@pytest.mark.parametrize("max_time", [None, MAX_TIME])
@pytest.mark.parametrize("fault", REASONS)
@pytest.mark.parametrize(
    ("front_end", "steps"),
    [(by_minimize, [0, 2, 4]), (by_search, [0, 3, 9]), (by_raced_pipeline, [1, 5])],
    ids=["minimize", "search", "raced pipeline"],
)
def test_a_fault_early_or_late_in_a_search(
    tmp_path, monkeypatch, front_end, steps, fault, max_time
):
    for step in steps:
        run, results = Run(tmp_path / str(step), fault, step), None
        for _ in range(3):
            clock = Cluster(monkeypatch, workers=4 if fault == "hang" else 2)
            run.is_resuming, run.checked = True, None
            with suppress(Killed, KeyboardInterrupt):
                count = COUNT if max_time is None else 2 * COUNT
                results = front_end(run, count, max_time=max_time, timeout=TIMEOUT)
            assert clock.now <= (max_time or 10 * COUNT) + 1e-6
            if results is not None:
                break
        assert run.struck, "the fault was never reached"
        assert repr({x: results[x] for x in run.told}) == repr(run.told)  # Nothing is lost.
        assert not run.started_again  # Nothing that was told is evaluated again.
        assert len(results) == count or (len(results) < count and clock.now > max_time - TIMEOUT)
        failures = {x: error for x, (loss, error) in results.items() if math.isnan(loss)}
        # A fold that ran ahead of the race does not count if its candidate is dropped.
        may_be_dropped = front_end is by_raced_pipeline and not failures
        is_dropped = may_be_dropped and run.culprit not in run.told
        assert list(failures) == [run.culprit] * bool(REASONS[fault] and not is_dropped)
        assert all(error.startswith(REASONS[fault]) for error in failures.values())
        assert [path.name for path in run.folder.iterdir()] == ["run"]


@pytest.mark.parametrize("front_end", [by_minimize, by_search])
def test_the_time_limit_ends_a_hang_that_is_no_failure_yet(tmp_path, monkeypatch, front_end):
    run, clock = Run(tmp_path, "hang", step=4), Cluster(monkeypatch, workers=4)
    results = front_end(run, None, max_time=10, timeout=100)
    assert clock.now == pytest.approx(10)
    assert len(results) > 5
    assert not any(error for _, error in results.values())


def test_a_search_ends_if_overdue_calls_hold_every_worker(monkeypatch):
    clock, calls = Simulation(monkeypatch, workers=2), Counter()

    def objective(x):
        calls["all"] += 1
        clock.spend({2: 8, 3: 9}.get(calls["all"], 1 if calls["all"] < 8 else 1e6))
        return x[0]

    with pytest.warns(UserWarning, match="Every worker is still busy"):
        result = minimize(objective, [(0, 1)], 20, executor=clock, timeout=2, seed=0)
    failed = sum(each.error is not None for each in result.optimizer.history)
    assert (result.nfev, failed, clock.now < 40) == (9, 4, True)


def test_a_search_whose_workers_are_held_until_its_limit_has_not_ended_early(monkeypatch):
    clock, seconds = Simulation(monkeypatch), iter([1, 1, 1e6])
    options = {"executor": clock, "timeout": 2, "max_time": 9, "seed": 0}
    result = minimize(lambda x: clock.spend(next(seconds)) or x[0], [(0, 1)], **options)
    assert (result.message, clock.now) == ("The time is up.", pytest.approx(9))


def test_only_the_point_that_hangs_a_vectorized_batch_fails(monkeypatch):
    clock = Simulation(monkeypatch, workers=1)

    def objective(points):
        clock.spend(len(points) * (1 + 4 * (points[:, 0] == 0.25).any()))
        return points[:, 0]

    options = {"strategy": "fast", "vectorized": True, "start_points": [[0.5], [0.25]], "seed": 0}
    result = minimize(objective, [(0, 1)], 3, executor=clock, timeout=2, **options)
    assert [each.point[0] for each in result.optimizer.history if each.error] == [0.25]
    assert result.nfev == 3


def test_the_timeout_fires_although_other_results_are_always_in(monkeypatch):
    class Instant(Simulation):
        def submit(self, call):
            future = super().submit(call)
            self.wait([], 0, None)
            return future

    clock = Instant(monkeypatch, workers=3)
    options = {"executor": clock, "timeout": 2, "callback": lambda _: clock.spend(1), "seed": 0}
    result = minimize(lambda x: clock.spend(1e6 * (x[0] == 0.5)) or x[0], [(0, 1)], 12, **options)
    assert [bool(each.error) for each in result.optimizer.history].index(True) < 6


class Hanging(Stub):
    """With x=0.5 it hangs on the second fold. Any other fit takes 10 s, and scores x - 1."""

    def fit(self, X, y):
        Simulation.current.spend(1e6 if self.x == 0.5 and X[:, 0].tolist() == [0, 1] else 10)
        return self

    def score(self, X, y):
        return self.x - 1


def hanging_search(**options):
    search = ASOCSearchCV(Hanging(), SPACE, cv=2, random_state=0, pre_dispatch=1).set_params(
        **options
    )
    with joblib.parallel_config(SimulatedBackend(nesting_level=0)):
        return search.fit(np.arange(4.0)[:, None], np.zeros(4))


def test_a_candidate_that_has_hung_is_never_the_best_whatever_the_error_score(monkeypatch):
    Simulation(monkeypatch, workers=2)
    search = hanging_search(
        start_points=[{"x": 0.5}, {"x": 0.1}], n_iter=2, timeout=20, error_score=0
    )
    assert (search.best_index_, search.cv_results_["split0_test_score"][0]) == (1, -0.5)
    assert "1 x TimeoutError" in repr(summarize(search))
    Simulation(monkeypatch, workers=2)
    with pytest.raises(ValueError, match="TimeoutError"):
        hanging_search(n_iter=1, timeout=20, error_score=0)


def test_time_is_kept_for_the_refit_while_the_first_candidate_hangs(monkeypatch):
    clock = Simulation(monkeypatch, workers=2)
    with pytest.warns(UserWarning, match="Nothing was tuned"):
        hanging_search(n_iter=None, timeout=1000, max_time=100)
    assert clock.now <= 100


def test_deaths_are_forgotten_once_the_model_is_mended(tmp_path, monkeypatch):
    run, _ = Run(tmp_path, "fatal point", step=0), Simulation(monkeypatch)
    Run.current = run
    for size in 9, 9, 1:
        run.culprit = None if size == 1 else run.culprit
        search = ASOCSearchCV(
            Model(value=size), SPACE, n_iter=1, cv=2, checkpoint=run.folder / "run"
        )
        with suppress(Killed):
            search.fit(np.zeros((4, 1)), np.zeros(4))
    assert (run.struck, search.best_params_) == (2, {"x": 0.5})
