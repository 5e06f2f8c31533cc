"""Objectives that lead a model-based search astray. benchmarks/quality.py has more seeds."""

import math

import nevergrad as ng
import numpy as np
import optuna
import pytest
from helpers import bowl, count_distinct, floats, new_study, optimized, params, run
from scipy.stats import loguniform, uniform
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression

import asoc_plugins.nevergrad
from asoc_plugins import ASOC, Choice, Float, Int, minimize
from asoc_plugins.optuna import ASOCSampler
from asoc_plugins.sklearn import ASOCSearchCV


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_scikit_learn_gets_no_end_of_a_distribution():
    space = {"C": uniform(0, 4), "tol": loguniform(1e-3, 1)}
    search = ASOCSearchCV(LogisticRegression(), space, n_iter=20, cv=2, random_state=0)
    search.set_params(error_score="raise", scoring=lambda model, x, y: model.tol - model.C)
    results = search.fit(*load_iris(return_X_y=True)).cv_results_
    assert 0 < min(results["param_C"]) < 1e-4
    assert 0.999 < max(results["param_tol"]) < 1


@pytest.mark.parametrize(
    ("strategy", "low"), [("auto", 0), ("auto", 1e9), ("fast", 1e9), ("paper", 0)]
)
def test_optuna_approaches_an_end_but_never_gets_it(strategy, low):
    high = low + 1

    def objective(trial):
        return trial.suggest_float("x", low, high) - trial.suggest_float("y", low, high)

    study = optimized(objective, 100, sampler=ASOCSampler(seed=0, strategy=strategy))
    assert all(low < value < high for point in params(study) for value in point.values())
    assert study.best_value < (-1 + 1e-6 if strategy == "auto" else -0.9)


def shares(trial):
    left, found = 1.0, []
    for name in "abcde":
        found.append(trial.suggest_float(name, 0, left))
        left -= found[-1]
    return np.array([*found, left])


def test_shares_of_what_is_left_are_never_zero():
    study = optimized(lambda trial: -shares(trial)[0], 40, seed=2)
    assert min(shares(trial).min() for trial in study.trials) > 0


def test_a_plateau_is_covered_evenly():
    points = run(ASOC([(0, 1)] * 2, seed=0), lambda x: 1.0, 65)
    counts, *_ = np.histogram2d(*np.transpose(points), bins=4, range=[(0, 1)] * 2)
    assert 3 <= counts.min() <= counts.max() <= 6


def test_a_forgotten_log_scale_is_learned():
    study = optimized(lambda t: math.log10(t.suggest_float("c", 1e-5, 1e5) / 30) ** 2, 50)
    assert study.best_value < 0.014  # A tenth of TPE's.


def test_a_wide_positive_range_may_still_be_linear():
    assert minimize(bowl, [(1e-9, 1)] * 3, 50, seed=0).fun < 1e-4


def test_a_kink_is_followed_to_its_bottom():
    def loss(point):
        return abs(point["rate"] - 0.01) + abs(point["depth"] - 6) + (point["loss"] == "l1")

    space = {"rate": Float(1e-5, 1, log=True), "depth": Int(1, 12), "loss": Choice(["l1", "l2"])}
    assert minimize(loss, space, 100, seed=0).fun < 2e-4  # Random search leaves 0.01.


@pytest.mark.skipif(optuna.__version__ < "5", reason="needs trial.set_constraint")
def test_the_constraints_of_pruned_trials_lead_to_the_feasible_region():
    def objective(trial):
        x = floats(trial, 6)
        trial.set_constraint("sum", sum(x) - 1)
        if sum(x) > 1:
            raise optuna.TrialPruned
        return bowl(x, 0.1)

    late = optimized(objective, 40).trials[20:]
    assert np.mean([trial.value is not None for trial in late]) >= 0.75  # At random: 1 in 720.


def crashes_in_nevergrad(seed):
    parametrization = ng.p.Array(shape=(2,), lower=0, upper=1)
    parametrization.random_state.seed(seed)
    optimizer = asoc_plugins.nevergrad.ASOC(parametrization)
    for candidate in (optimizer.ask() for _ in range(60)):
        x, y = candidate.value
        if x <= 0.6:
            optimizer.tell(candidate, -x + (y - 0.5) ** 2)
    return 60 - optimizer.num_tell, optimizer.recommend().loss


def crashes_in_optuna(seed):
    study = new_study(seed)
    for trial in (study.ask() for _ in range(60)):
        x, y = floats(trial, 2)
        if x <= 0.6:
            study.tell(trial, -x + (y - 0.5) ** 2)
    return sum(trial.value is None for trial in study.trials), study.best_value


@pytest.mark.parametrize("search", [crashes_in_nevergrad, crashes_in_optuna])
def test_a_region_whose_points_are_never_told_is_left(search):
    crashes, loss = search(seed=0)
    assert crashes <= 24  # As for random search.
    assert loss < -0.58


@pytest.mark.parametrize(
    "unit", [lambda n: n // 4, lambda n: n * n // 1000], ids=["linear", "not"]
)
def test_a_step_that_another_parameter_sets_brings_few_repeats(unit):
    def objective(trial):
        first = trial.suggest_int("first", 64, 256, step=16)
        q = unit(first)
        second, third = trial.suggest_int("second", q, 3 * q, step=q), trial.suggest_int("k", 1, 5)
        return bowl([first / 256, second / (3 * q), third / 5], 0.6)

    assert 80 - count_distinct(params(optimized(objective, 80))) < 5  # Random search has 14.


def test_the_points_of_a_killed_job_are_not_taken_for_crashes():
    def objective(trial):
        return bowl([trial.suggest_float(name, -5, 5) for name in "xyz"], 1)

    study = optimized(objective, 25)
    for _ in range(8):
        objective(study.ask())
    study.optimize(objective, 60)
    assert study.best_value < 1e-8


@pytest.mark.parametrize("own_parameters", [True, False])
def test_an_option_that_only_wins_once_tuned_keeps_getting_trials(own_parameters):
    """benchmarks/astray.py counts how often it is then found."""

    def objective(trial):
        kind = trial.suggest_categorical("kind", [*"abcd"])
        x = [trial.suggest_float(kind * own_parameters + name, 0, 1) for name in "xy"]
        return 0.9 + bowl(x) if kind == "c" else 0.3 + bowl(x) / 10 + (kind != "a") / 10

    kinds = [point["kind"] for point in params(optimized(objective, 80))]
    assert 8 <= kinds.count("c") <= 16 < kinds.count("a")


def test_an_added_parameter_is_tuned_although_the_value_that_it_replaces_was_good():
    def objective(trial):
        added = trial.suggest_float("added", 0, 1) if trial.number >= 40 else 0.78
        return bowl(floats(trial, 2)) + (added - 0.8) ** 2

    assert optimized(objective, 65).best_value < 1e-5  # The old trials reach 4e-4.


def test_a_parameter_that_is_added_after_the_search_has_converged_is_tuned_too():
    def objective(trial):
        x, y = floats(trial, 2)
        added = trial.suggest_float("added", 0, 1) - 0.5 if trial.number >= 50 else 0
        return (x - 0.4 - 2 * added) ** 2 + (y - 0.6) ** 2 + (added - 0.2) ** 2

    assert optimized(objective, 80).best_value < 0.01  # Without it, 0.04 is the least.


def test_an_option_that_is_broken_used_up_or_not_feasible_takes_few_trials():
    def objective(trial):
        kind = trial.suggest_categorical("kind", ["good", "broken", "plain", "banned"])
        if kind == "plain":
            return 1.0
        loss = np.abs(np.array(floats(trial)) - 0.3).sum()
        return math.nan if kind == "broken" else loss

    sampler = ASOCSampler(seed=0, feasible=lambda point: point["kind"] != "banned")
    study = optimized(objective, 70, sampler=sampler)
    assert [point["kind"] for point in params(study)].count("good") > 55
    assert study.best_value < 0.05


def test_noise_that_nobody_declared_is_seen_through():
    """One result far from the optimum is a stroke of luck. Proposals still go to the optimum."""
    rng, optimizer = np.random.default_rng(0), ASOC([(0, 1)] * 2, seed=0)
    points = np.vstack([rng.random((50, 2)), rng.normal(0.7, 0.01, (15, 2))])
    optimizer.tell_many(points, [bowl(x) + rng.normal(0, 0.1) for x in points])
    optimizer.tell([0.7, 0.7], -0.3)
    proposed = run(optimizer, lambda x: bowl(x) + rng.normal(0, 0.1), 20)
    assert np.median([bowl(x) for x in proposed]) < 0.1 < bowl([0.7, 0.7])


def test_a_slow_training_that_falls_steadily_toward_a_lower_end_is_spared():
    def is_stopped(end):
        optimizer = ASOC([(0, 1)], seed=0)
        for step in range(40):
            optimizer.report([0.0], step, loss := 0.3 + np.exp(-step / 2))
        optimizer.tell([0.0], loss)
        return any(optimizer.report([1.0], t, end + np.exp(-t / 12)) for t in range(40))

    assert (is_stopped(0.1), is_stopped(0.5)) == (False, True)
