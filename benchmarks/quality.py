"""Thresholds on the search's quality that take several seeds, or a long run, to judge.

OMP_NUM_THREADS=1 python -m pytest benchmarks/quality.py

`make test` does not collect this file. It has a short test of each mechanism, on one seed.
"""

import math

import nevergrad as ng
import numpy as np
import optuna
import pytest
from helpers import SEEDS, bowl, count_distinct, floats, new_study, optimized, params, run
from optuna import pruners
from optuna.samplers import RandomSampler
from optuna.trial import TrialState
from paper_functions import FUNCTIONS
from test_contract import SQUARE, search, square_loss  # noqa: F401 (`search` is a fixture.)

import asoc_plugins.nevergrad
from asoc_plugins import ASOC, Choice, Float, Int, minimize, summarize

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.filterwarnings("ignore:Bounds are .* sigma away")


def shares(trial):
    left, found = 1.0, []
    for name in "abcde":
        found.append(trial.suggest_float(name, 0, left))
        left -= found[-1]
    return np.array([*found, left])


def test_shares_of_what_is_left_are_never_zero():
    even = [optimized(lambda trial: -np.log(shares(trial)).sum(), 50, seed) for seed in range(3)]
    assert np.median([study.best_value for study in even]) < 6 * math.log(6) + 0.5
    for study in [*even, optimized(lambda trial: -shares(trial)[0], 40, seed=2)]:
        assert min(shares(trial).min() for trial in study.trials) > 0


@pytest.mark.parametrize(("count", "tpe"), [(1, 0.14), (3, 10)])
def test_a_forgotten_log_scale_is_learned(count, tpe):
    def objective(trial):
        values = [trial.suggest_float(f"c{i}", 1e-5, 1e5) for i in range(count)]
        return sum(math.log10(c / 30) ** 2 for c in values)

    assert np.median([optimized(objective, 50, seed).best_value for seed in SEEDS]) < tpe / 10


def test_a_wide_positive_range_may_still_be_linear():
    losses = [minimize(bowl, [(1e-9, 1)] * 3, 50, seed=seed).fun for seed in SEEDS]
    assert np.median(losses) < 1e-4


def test_a_kink_is_followed_to_its_bottom():
    def loss(point):
        return abs(point["rate"] - 0.01) + abs(point["depth"] - 6) + (point["loss"] == "l1")

    space = {"rate": Float(1e-5, 1, log=True), "depth": Int(1, 12), "loss": Choice(["l1", "l2"])}
    losses = [minimize(loss, space, 100, seed=seed).fun for seed in SEEDS]
    assert np.median(losses) < 2e-4  # Random search leaves 0.01.


@pytest.mark.skipif(optuna.__version__ < "5", reason="needs trial.set_constraint")
def test_the_constraints_of_pruned_trials_lead_to_the_feasible_region():
    def objective(trial):
        x = floats(trial, 6)
        trial.set_constraint("sum", sum(x) - 1)
        if sum(x) > 1:
            raise optuna.TrialPruned
        return bowl(x, 0.1)

    studies = [optimized(objective, 80, seed) for seed in SEEDS]
    assert np.median([sum(t.value is not None for t in s.trials) for s in studies]) >= 60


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


@pytest.mark.parametrize("crashing", [crashes_in_nevergrad, crashes_in_optuna])
def test_a_region_whose_points_are_never_told_is_left(crashing):
    crashes, loss = np.median([crashing(seed) for seed in SEEDS], axis=0)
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

    repeats = [80 - count_distinct(params(optimized(objective, 80, seed))) for seed in SEEDS]
    assert np.median(repeats) < 5  # Random search has 14.


def test_an_added_parameter_is_tuned_although_the_value_that_it_replaces_was_good():
    def objective(trial):
        added = trial.suggest_float("added", 0, 1) if trial.number >= 40 else 0.78
        return bowl(floats(trial, 2)) + (added - 0.8) ** 2

    for seed in range(3):
        assert optimized(objective, 65, seed).best_value < 1e-5  # The old trials reach 4e-4.


def test_a_parameter_that_is_added_after_the_search_has_converged_is_tuned_too():
    def objective(trial):
        x, y = floats(trial, 2)
        added = trial.suggest_float("added", 0, 1) - 0.5 if trial.number >= 50 else 0
        return (x - 0.4 - 2 * added) ** 2 + (y - 0.6) ** 2 + (added - 0.2) ** 2

    for seed in range(4):
        assert optimized(objective, 80, seed).best_value < 0.01  # Without it, 0.04 is the least.


@pytest.mark.parametrize("own_parameters", [True, False])
def test_an_option_that_only_wins_once_tuned_is_found(own_parameters):
    def objective(trial):
        kind = trial.suggest_categorical("kind", [*"abcd"])
        x = [trial.suggest_float(kind * own_parameters + name, 0, 1) for name in "xy"]
        distance = bowl(np.subtract(x, [0.7, 0.25]), 0)
        return min(4 * distance, 1) if kind == "c" else 0.2 + (kind != "a") / 20 + distance / 10

    winners = [optimized(objective, 80, seed).best_params["kind"] for seed in range(5)]
    assert winners.count("c") >= 4


PRUNERS = {
    "median": pruners.MedianPruner,
    "percentile": lambda: pruners.PercentilePruner(25),
    "halving": pruners.SuccessiveHalvingPruner,
    "hyperband": lambda: pruners.HyperbandPruner(max_resource=9),
    "threshold": lambda: pruners.ThresholdPruner(upper=1.2),
    "patient": lambda: pruners.PatientPruner(pruners.MedianPruner(), 1, min_delta=0),
    "wilcoxon": pruners.WilcoxonPruner,
    "nop": pruners.NopPruner,
}


def training(trial, sign=1):
    loss = bowl(floats(trial))
    for step in range(9):
        trial.report(sign * (loss + max(1 - step / 3, step / 100)), step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return sign * loss


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("name", PRUNERS)
def test_the_optimum_is_found_under_every_pruner(name):
    studies = [
        optimized(training, 50, seed, pruner=PRUNERS[name](), study_name="s") for seed in range(3)
    ]
    assert np.median([study.best_value for study in studies]) < 1e-3  # Random search: 0.02.
    pruned = [t for study in studies for t in study.trials if t.state == TrialState.PRUNED]
    assert bool(pruned) == (name != "nop")


def erratic(trial, always=False):
    x = trial.suggest_float("x", 0, 1)
    if trial.number % 4 == 3:
        raise optuna.TrialPruned
    loss = bowl([x, trial.suggest_float("y", 0, 1)])
    trial.set_user_attr("loss", loss)
    for step in range(5):
        trial.report(math.nan if (trial.number + step) % 11 == 0 else loss + 1 / (1 + step), step)
        if trial.should_prune():
            raise optuna.TrialPruned
    if always:
        raise optuna.TrialPruned
    return loss


@pytest.mark.parametrize("always", [False, True])
@pytest.mark.filterwarnings("ignore:All-NaN slice:RuntimeWarning:optuna")
def test_early_and_nan_prunes_still_beat_random_search(always):
    def best(seed, sampler=None):
        study = optimized(lambda trial: erratic(trial, always), 60, seed, sampler)
        assert {t.state for t in study.trials} <= {TrialState.COMPLETE, TrialState.PRUNED}
        assert count_distinct(params(study)) == 60
        return min(trial.user_attrs.get("loss", math.inf) for trial in study.trials)

    random = np.median([best(seed, RandomSampler(seed)) for seed in SEEDS])
    assert np.median([best(seed) for seed in SEEDS]) < random / 10


def test_the_search_leaves_a_failing_region():
    def objective(trial):
        x, y = floats(trial, 2)
        if x > 0.6 and trial.number % 2:
            raise MemoryError
        return math.nan if x > 0.6 else bowl([x, y], np.array([0.55, 0.5]))

    studies = [optimized(objective, 120, seed, catch=MemoryError) for seed in SEEDS]
    shares = [np.mean([t.state == TrialState.FAIL for t in s.trials[-50:]]) for s in studies]
    assert np.median(shares) < 0.25
    assert all(s.best_value < 0.01 and count_distinct(params(s)) == 120 for s in studies)


def test_failures_that_strike_at_random_do_not_derail_the_search():
    def objective(trial):
        loss = bowl(floats(trial, 4))
        return math.nan if trial.number % 4 == 3 else loss

    assert np.median([optimized(objective, 60, seed).best_value for seed in SEEDS]) < 1e-3


def layered(trial):
    depth = trial.suggest_int("depth", 1, 3)
    widths = [trial.suggest_float(f"width{i}", 0, 1) for i in range(depth)]
    low = trial.suggest_float("lo", 0, 1)
    high = trial.suggest_float("hi", low, 2)
    assert high >= low
    return 0.2 * (3 - depth) + bowl(widths, 0.8) + bowl([low, high / 2], np.array([0.3, 0.6]))


def test_conditional_parameters_are_learned():
    misses = []
    for seed in range(5):
        late = params(optimized(layered, 150, seed))[-40:]
        misses.append(np.median([abs(point.get("width2", 0) - 0.8) for point in late]))
    assert np.median(misses) < 0.05  # Uniform draws miss by 0.3.


def test_an_optimum_on_a_moving_bound_is_found():
    def shares(trial):
        a = trial.suggest_float("a", 0, 1)
        b = trial.suggest_float("b", 0, 1 - a)
        c = trial.suggest_float("c", 0, max(1 - a - b, 0))
        return bowl([a, b, c], 0.5)

    assert np.median([optimized(shares, 60, seed).best_value for seed in SEEDS]) < 1 / 12 + 1e-3


def test_a_choice_is_learned():
    def objective(trial):
        choice = trial.suggest_categorical("choice", [None, "auto", 3, 0.5, False])
        return (choice is not None) + bowl(floats(trial, 1))

    studies = [optimized(objective, 80, seed) for seed in SEEDS]
    shares = [np.mean([p["choice"] is None for p in params(study)[-30:]]) for study in studies]
    assert np.median(shares) > 0.5


def test_points_that_were_never_asked_give_a_warm_start():
    def median_loss(seed, told):
        optimizer = ASOC([(0, 1)] * 5, seed=seed)
        optimizer.tell_many(told, map(bowl, told))
        asked = run(optimizer, bowl, 20)
        assert count_distinct([*told, *asked]) == len(told) + 20
        return np.median([bowl(x) for x in asked[1:]])

    rng = np.random.default_rng(0)
    told = np.vstack([rng.random((25, 5)), rng.normal(0.3, 0.05, (5, 5))])
    warm, cold = ([median_loss(seed, points) for seed in SEEDS] for points in (told, []))
    assert np.median(warm) < np.median(cold)


def bowls(points, optimum=0.3):
    return ((points - optimum) ** 2).sum(axis=1)


@pytest.mark.parametrize(
    ("strategy", "dimension", "budget", "share"),
    [("fast", 1000, 15_000, 0.5), ("auto", 200, 300, 0.8)],
)
def test_many_dimensions_still_make_progress(strategy, dimension, budget, share):
    space = [(0, 1)] * dimension
    result = minimize(bowls, space, budget, seed=0, strategy=strategy, vectorized=True)
    assert result.fun < share * dimension * 0.2**2  # The loss at the centre.
    assert result.optimizer.model.covariance.shape == (dimension, dimension)


def noisy(objective, spread, seed, log=None):
    rng = np.random.default_rng(seed)

    def draw(x):
        loss = objective(x) + spread * rng.standard_normal()
        if log is not None:
            log.append((loss, objective(x)))
        return loss

    return draw


@pytest.mark.parametrize(("strategy", "steps", "seeds"), [("auto", 300, 3), ("fast", 3000, 5)])
def test_best_is_the_best_estimate_and_not_the_luckiest_draw(strategy, steps, seeds):
    estimated, luckiest = [], []
    for seed in range(seeds):
        objective = noisy(bowl, 0.1, seed, log := [])
        result = minimize(objective, [(0, 1)] * 3, steps, seed=seed, strategy=strategy, noisy=True)
        assert result.fun == pytest.approx(bowl(result.x), abs=0.07)
        estimated.append(bowl(result.x))
        luckiest.append(min(log)[1])
    assert np.median(estimated) < np.median(luckiest)
    assert np.median(estimated) < 0.015


def test_mild_noise_does_not_derail_a_search_that_was_not_told_of_it():
    found = []
    for seed in range(5):
        result = minimize(noisy(bowl, 0.005, seed), [(0, 1)] * 5, 100, seed=seed)
        found.append(bowl(result.x))
    assert np.median(found) < 0.005  # Random search leaves 0.08.


def corner(x):
    return bowl(x, 1)


def is_feasible(trial):
    return sum(trial.params.values()) <= 1


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
def test_optuna_trials_may_set_constraints():
    def objective(trial):
        x = floats(trial, 2)
        trial.set_constraint("sum", sum(x) - 1)
        if trial.number > 20:
            trial.set_constraint("added later", x[0] - 0.9)
        return corner(x)

    for seed in range(3):
        study = optimized(objective, 150, seed)
        assert is_feasible(study.best_trial)
        assert study.best_value < 0.53
        assert np.mean([is_feasible(trial) for trial in study.trials[100:]]) >= 0.5


def test_a_reloaded_search_builds_on_what_it_knew(search):  # noqa: F811
    """For about one seed in five no new point lands near the best, so the median is judged."""
    runs = [search(lambda p: square_loss(p) ** 0.5, SQUARE, 25, 5, seed=s) for s in range(5)]
    assert np.median([min(map(square_loss, points[25:])) for points in runs]) < 1e-3
    assert list(map(count_distinct, runs)) == [30] * 5


@pytest.mark.parametrize("seed", range(2))
def test_a_parameter_that_the_search_puts_on_its_bound_at_once_has_its_share(seed):
    result = minimize(lambda x: (x[0] + 0.5) ** 2 + 2 * x[1], [(0, 1)] * 4, 40, seed=seed)
    true = {"x[0]": 0.504, "x[1]": 0.496, "x[2]": 0, "x[3]": 0}
    assert summarize(result).importances == pytest.approx(true, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_range_that_holds_the_search_back_gets_a_wider_one(seed):
    def loss(p):
        inner = (p["inside"] - 0.4) ** 2 - p["subsample"]
        return inner + (p["x"] - 1.5) ** 2 + math.log10(p["rate"] * 1e4) ** 2 / 8 - p["depth"] / 9

    space = dict.fromkeys(["x", "inside", "idle", "subsample"], Float(0, 1))
    space |= {"rate": Float(1e-3, 1, log=True), "depth": Int(2, 8)}
    summary = summarize(minimize(loss, space, 50, seed=seed))
    assert summary.at_bounds == {"x": "high", "rate": "low", "depth": "high"}
    for_x = "range of x seems too narrow at its high end: try 0 to 2"
    for advice in for_x, "try 0.0001 to 1", "try 2 to 14":
        assert advice in str(summary)


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.name)
def test_nothing_lies_below_the_known_minimum_of_a_function_of_the_paper(function):
    found = minimize(function, function.bounds, 3000, seed=0, strategy="fast", vectorized=True)
    assert found.fun >= function(np.array(function.argmin, dtype=float)) - 1e-6
