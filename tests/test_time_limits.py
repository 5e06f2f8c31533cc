"""A time limit is used and kept, whatever the candidates cost. Time is simulated."""

from typing import ClassVar

import numpy as np
import pytest
from simulation import SimulatedProcesses, Simulation
from sklearn.model_selection import ShuffleSplit, TimeSeriesSplit
from stubs import Stub

from asoc_plugins import Float, Int, minimize, summarize
from asoc_plugins.sklearn import ASOCSearchCV

ROWS = np.arange(600.0)[:, None], np.zeros(600)
RATE = {"rate": Float(0, 1)}
EPOCHS = RATE | {"epochs": Int(1, 200, log=True)}


@pytest.fixture
def clock(monkeypatch):
    Network.fits.clear()
    return Simulation(monkeypatch)


class Network(Stub):
    """A fit on all the rows takes `seconds` for 200 epochs. The best rate is 0.4."""

    fits: ClassVar = []

    def __init__(self, seconds=1.0, epochs=200, rate=0.95):
        self.seconds, self.epochs, self.rate = seconds, epochs, rate

    def fit(self, X, y):
        Simulation.current.spend(self.seconds * len(X) / 600 * self.epochs / 200)
        Network.fits.append((self.rate, X.sum()))
        return super().fit(X, y)

    def score(self, X, y):
        return -abs(self.rate - 0.4) - 0.01 / self.epochs + X[0, 0] / 1e4


def searched(model, space, max_time, **options):
    search = ASOCSearchCV(
        model, space, n_iter=None, max_time=max_time, cv=5, race=False, random_state=0
    )
    return search.set_params(**options).fit(*ROWS)


@pytest.mark.parametrize("seconds", [13, 40], ids=["half of the time", "more than all"])
@pytest.mark.parametrize("race", [False, True])
def test_a_search_looks_for_cheap_candidates_after_a_dear_first_one(clock, seconds, race):
    search = searched(Network(seconds), EPOCHS, 100, race=race)
    assert 80 < clock.now < 105
    assert search.best_params_["rate"] == pytest.approx(0.4, abs=0.1)


def test_minimize_looks_for_cheap_points_after_a_dear_first_one(clock):
    def objective(point):
        clock.spend(point["epochs"] / 3)
        return abs(point["rate"] - 0.4)

    starts = [{"rate": 0.9, "epochs": 200}]
    result = minimize(objective, EPOCHS, max_time=100, start_points=starts, seed=0)
    assert (90 < clock.now < 105, result.fun < 0.05) == (True, True)


@pytest.mark.parametrize("budget", [None, 40])
def test_a_dear_option_is_remembered_and_does_not_end_the_search(clock, budget):
    def objective(point):
        clock.spend(11 if point["net"] == "deep" else 0.1)
        return abs(point["rate"] - 0.4) - (point["net"] == "deep")

    starts = [{"rate": 0.5, "net": net} for net in ("shallow", "deep")]
    space = RATE | {"net": ["shallow", "deep"]}
    result = minimize(objective, space, budget, max_time=20, start_points=starts, seed=0)
    assert clock.now < 20.2
    assert result.nfev == budget or clock.now > 19.5


def test_the_message_does_not_say_that_the_time_is_up_while_some_is_left(clock):
    result = minimize(lambda x: clock.spend(4) or x[0], [(0, 1)], max_time=11, strategy="fast")
    assert (result.message, clock.now) == ("No further evaluation would finish in time.", 8)


def test_a_start_point_that_is_too_dear_is_passed_over(clock):
    starts = [{"epochs": epochs, "rate": 0.5} for epochs in (2, 4, 200, 199, 3)]
    search = searched(Network(15), EPOCHS, 100, start_points=starts, n_iter=4)
    assert search.cv_results_["param_epochs"].tolist() == [2, 4, 200, 3]


def test_a_fit_too_slow_for_the_limit_is_ended_and_the_search_goes_on(monkeypatch):
    clock, starts = SimulatedProcesses(monkeypatch), [{"seconds": s} for s in (0.1, 600, 0.2)]
    search = searched(Network(), {"seconds": [0.1, 0.2, 600]}, 40, n_iter=3, start_points=starts)
    assert search.cv_results_["param_seconds"].tolist() == [0.1, 0.2]
    assert clock.now <= 40


@pytest.mark.parametrize(
    "options",
    [
        {"cv": 2},
        {"cv": TimeSeriesSplit(5)},
        {"batch_size": 12},
    ],
    ids=["two folds", "growing folds", "large batch"],
)
def test_the_refit_and_each_candidate_of_a_batch_fit_in_the_time(clock, options):
    search = searched(Network(8), RATE, 100, **options)
    assert (70 < clock.now <= 100, search.best_estimator_.rows_) == (True, 600)


@pytest.mark.parametrize(("power", "seconds"), [(0, 1), (1, 8), (1, 50), (1.5, 50), (2, 50)])
def test_small_folds_leave_time_for_a_refit_that_grows_with_up_to_the_square(
    clock, power, seconds
):
    class Growing(Network):
        def fit(self, X, y):
            clock.spend(seconds * (len(X) / 600) ** power + 0.05)
            return self

    cv = ShuffleSplit(3, train_size=0.04, test_size=0.1, random_state=0)
    search = searched(Growing(), RATE, 100, cv=cv)
    assert (45 < clock.now <= 105, len(search.cv_results_["params"]) > 3) == (True, True)


def test_if_no_cross_validation_fits_the_estimator_is_refitted_with_a_warning(clock):
    with pytest.warns(UserWarning, match="Nothing was tuned: no evaluation finished within"):
        search = searched(Network(20), RATE, 100, cv=10)
    assert clock.now <= 100
    assert (search.best_params_, search.best_estimator_.rows_) == ({"rate": 0.95}, 600)
    assert search.best_score_ == search.cv_results_["split0_test_score"][0]
    for line in " 0 finished", "The best score is from only 1 of 10 folds.":
        assert line in repr(summarize(search))


def test_a_first_candidate_that_is_cut_short_wins_while_it_is_ahead(clock):
    search = searched(Network(30, rate=0.4), EPOCHS, 100)
    table = search.cv_results_
    assert (table["n_splits_scored"][0], table["n_splits_scored"].max()) == (1, 5)
    assert (search.best_index_, search.best_score_) == (0, table["split0_test_score"][0])
    assert clock.now <= 100
    assert "from evaluation 1\n" in repr(summarize(search))


@pytest.mark.parametrize("way", ["checkpoint", "warm_start"])
def test_a_leader_that_was_cut_short_gets_only_its_other_folds_later(clock, tmp_path, way):
    leader, loser = {"rate": 0.4, "epochs": 200}, {"rate": 0.7, "epochs": 1}
    options = {way: tmp_path / "s" if way == "checkpoint" else True, "refit": False}
    search = searched(Network(40), EPOCHS, 100, n_iter=4, start_points=[loser, leader], **options)
    assert search.cv_results_["n_splits_scored"][1] == 1
    assert "Evaluation 2 was ahead when it was stopped" in repr(summarize(search))
    table = search.set_params(max_time=1e4).fit(*ROWS).cv_results_
    assert (search.best_params_, len(table["params"])) == (leader, 4)
    checked = 5  # The folds of the finished candidate.
    assert len(Network.fits) - checked == len(set(Network.fits)) == table["n_splits_scored"].sum()


def test_a_limit_that_will_not_end_a_vectorized_search_changes_no_point(clock):
    def objective(points):
        clock.spend(len(points))
        return abs(points[:, 0] - 0.4)

    plain, limited = (
        minimize(objective, [(0, 1)], 25, vectorized=True, seed=0, max_time=t) for t in (None, 30)
    )
    assert limited.optimizer.history == plain.optimizer.history
