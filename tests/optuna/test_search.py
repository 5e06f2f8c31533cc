"""What the sampler proposes, on the kinds of objective that trip tuners up."""

import math

import numpy as np
import pytest
from helpers import STRATEGIES, bowl, count_distinct, floats, new_study, optimized, params
from optuna.samplers import PartialFixedSampler, RandomSampler
from optuna.trial import TrialState

from asoc_plugins.optuna import ASOCSampler


def grid(high):
    return lambda t: bowl([t.suggest_int("a", 0, high) / high, t.suggest_int("b", 0, high) / high])


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_no_integer_pair_repeats(strategy):
    study = optimized(grid(9), 100, sampler=ASOCSampler(seed=0, strategy=strategy))
    assert count_distinct(params(study)) == 100


def test_a_small_space_is_covered_and_then_repeats():
    tried = params(optimized(grid(2), 20))
    assert (count_distinct(tried[:9]), len(tried)) == (9, 20)


def scaled_axes(trial):
    return [1 + math.log10(trial.suggest_float("rate", 1e-6, 1, log=True)) / 6, *floats(trial, 4)]


def test_values_do_not_pile_up_on_the_bounds():
    study = optimized(lambda trial: bowl(scaled_axes(trial)), 150)
    values = np.array([scaled_axes(trial) for trial in study.trials])
    assert np.mean(np.abs(values - 0.5) > 0.495) < 0.05


def test_an_optimum_in_a_corner_is_reached_without_repeats():
    corner = np.array([0, 1, 0, 1, 1])
    study = optimized(lambda trial: bowl(scaled_axes(trial), corner), 150)
    assert np.abs(scaled_axes(study.best_trial) - corner).max() < 0.02
    assert count_distinct(params(study)) == 150


def test_the_search_leaves_a_failing_region():
    def objective(trial):
        x, y = floats(trial, 2)
        if x > 0.6 and trial.number % 2:
            raise MemoryError
        return math.nan if x > 0.6 else bowl([x, y], np.array([0.55, 0.5]))

    study = optimized(objective, 60, catch=MemoryError)
    assert np.mean([t.state == TrialState.FAIL for t in study.trials[-30:]]) < 0.25
    assert study.best_value < 0.01
    assert count_distinct(params(study)) == 60


def test_the_search_recovers_after_its_first_trials_all_fail():
    def objective(trial):
        loss = bowl(floats(trial, 2))
        return math.nan if trial.number < 20 else loss

    study = optimized(objective, 80)
    assert count_distinct(params(study)) == 80
    assert study.best_value < 0.01


def test_failures_that_strike_at_random_do_not_derail_the_search():
    def objective(trial):
        loss = bowl(floats(trial, 4))
        return math.nan if trial.number % 4 == 3 else loss

    assert optimized(objective, 60).best_value < 1e-3


def walled(penalty, sign=1):
    def objective(trial):
        x, y = trial.suggest_float("x", -1, 1), trial.suggest_float("y", -1, 1)
        return sign * (penalty if x < 0 else bowl([x / 2, y / 2], np.array([0.25, 0])))

    return objective


@pytest.mark.parametrize("penalty", [math.inf, 1e300, 1e6])
def test_a_huge_penalty_does_no_harm_in_either_direction(penalty):
    study = optimized(walled(penalty), 50)
    assert study.best_value < 1e-4
    assert all(-1 <= value <= 1 for point in params(study) for value in point.values())
    assert params(optimized(walled(penalty, -1), 50, direction="maximize")) == params(study)


def test_one_loss_of_minus_infinity_does_not_trap_the_search():
    def objective(trial):
        loss = walled(math.inf)(trial)
        return -math.inf if trial.number == 3 else loss

    values = np.array([trial.value for trial in optimized(objective, 80).trials])
    assert values[np.isfinite(values)].min() < 1e-4


def test_a_changed_range_is_obeyed_and_explored():
    def objective(trial):
        low, high = (0, 1) if trial.number < 40 else (0, 3) if trial.number < 100 else (2, 3)
        x, y = trial.suggest_float("x", low, high), trial.suggest_float("y", 0, 1)
        assert low <= x <= high
        return (x - 1.6) ** 2 + (y - 0.5) ** 2

    trials = optimized(objective, 120).trials
    random = optimized(objective, 120, sampler=RandomSampler(0)).trials
    assert min(abs(t.params["x"] - 1.6) for t in trials[40:100]) < 0.05
    for phase in (slice(80, 100), slice(100, 120)):
        losses = [np.median([t.value for t in run[phase]]) for run in (trials, random)]
        assert losses[0] < losses[1]
    assert min(t.value for t in trials[100:]) < 0.4**2 + 0.01


def test_an_abandoned_trial_does_not_bring_back_its_old_range():
    study = new_study()
    study.ask().suggest_float("x", 0, 1)
    study.optimize(lambda trial: bowl(trial.suggest_float("x", 5, 9), 7), n_trials=60)
    trial = study.ask()
    assert 5 <= trial.relative_params["x"] == trial.suggest_float("x", 5, 9) <= 9


def layered(trial):
    depth = trial.suggest_int("depth", 1, 3)
    widths = [trial.suggest_float(f"width{i}", 0, 1) for i in range(depth)]
    low = trial.suggest_float("lo", 0, 1)
    high = trial.suggest_float("hi", low, 2)
    assert high >= low
    return 0.2 * (3 - depth) + bowl(widths, 0.8) + bowl([low, high / 2], np.array([0.3, 0.6]))


def test_conditional_parameters_are_learned():
    late = params(optimized(layered, 80))[-30:]
    misses = [abs(width - 0.8) for p in late for name, width in p.items() if "width" in name]
    assert np.median(misses) < 0.05  # Uniform draws miss by 0.3.


def test_an_optimum_on_a_moving_bound_is_found():
    def shares(trial):
        a = trial.suggest_float("a", 0, 1)
        b = trial.suggest_float("b", 0, 1 - a)
        c = trial.suggest_float("c", 0, max(1 - a - b, 0))
        return bowl([a, b, c], 0.5)

    assert optimized(shares, 60).best_value < 1 / 12 + 1e-3


def branches(trial):
    model = trial.suggest_categorical("model", ["plain", "tree", "svm"])
    if model == "tree":
        return trial.suggest_int("depth", 1, 6) / 10
    if model == "plain":
        return 0.35
    if trial.suggest_categorical("kernel", ["linear", "poly", "rbf"]) == "linear":
        return 0.2
    return abs(trial.suggest_float("gamma", 0, 0.4, step=0.1) - 0.3)


def triangle(trial):
    a = trial.suggest_int("a", 0, 5)
    return abs(a - 2) - trial.suggest_int("b", 0, a)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("objective", "size"), [(branches, 18), (triangle, 21)])
def test_a_conditional_grid_is_covered_before_any_repeat(objective, size, seed):
    assert count_distinct(params(optimized(objective, size, seed))) == size


def test_parameters_may_come_and_go_during_a_study():
    def objective(trial):
        other = "old" if trial.number < 30 else "new"
        loss = bowl([trial.suggest_float("x", 0, 1), trial.suggest_float(other, 0, 1)])
        return loss + (other == "old")

    assert optimized(objective, 70).best_value < 1e-3


def test_a_choice_is_learned_and_keeps_its_type_across_a_reload(journal):
    choices = [None, "auto", 3, 0.5, False]

    def objective(trial):
        choice = trial.suggest_categorical("choice", choices)
        assert any(choice is c or (type(choice), choice) == (type(c), c) for c in choices)
        return (choice is not None) + bowl(floats(trial, 1))

    optimized(objective, 40, storage=journal(), study_name="s")
    study = optimized(objective, 40, storage=journal(), study_name="s", load_if_exists=True)
    assert np.mean([point["choice"] is None for point in params(study)[-30:]]) > 0.5


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
def test_tuples_of_unequal_length_and_nan_are_choices():
    choices = [(8,), (8, 4), (), math.nan]
    study = optimized(lambda t: float(t.suggest_categorical("layers", choices) != (8, 4)), 4)
    assert {repr(point["layers"]) for point in params(study)} == set(map(repr, choices))


def test_choices_that_optuna_cannot_tell_apart_count_once():
    study = optimized(lambda t: float(t.suggest_categorical("c", [1, True, 2, 1.0, 3])), 3)
    assert sorted(point["c"] for point in params(study)) == [1, 2, 3]


@pytest.mark.parametrize("sign", [1, -1])
def test_extreme_ranges_give_valid_values(sign):
    def objective(trial):
        seed = trial.suggest_int("seed", -(2**63), 2**63 - 1)
        wide = trial.suggest_float("wide", -1e308, 1e308)
        tiny = trial.suggest_float("tiny", 1e-300, 1e300, log=True)
        assert type(seed) is int
        assert -(2**63) <= seed < 2**63
        assert abs(wide) <= 1e308
        assert 1e-300 <= tiny <= 1e300
        return sign * (seed / 2**63 + wide / 1e308 + math.log(tiny) / 700)

    assert optimized(objective, 30).best_value < -2.9


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("order", ["ab", "ba"])
def test_the_free_parameters_suit_the_value_that_is_fixed_in_this_trial(order):
    def objective(trial):
        point = {name: trial.suggest_float(name, 0, 1) for name in order}
        return (point["a"] - point["b"]) ** 2

    study = optimized(objective, 40, sampler=RandomSampler(0))
    sampler = ASOCSampler(seed=0)
    for a in 0.1, 0.9, 0.2, 0.8:
        study.sampler = PartialFixedSampler({"a": a}, sampler)
        study.optimize(objective, n_trials=1)
        assert params(study)[-1]["b"] == pytest.approx(a, abs=0.15)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("low", "high", "options"),
    [
        (0, 2**63 - 1, {}),
        (1, 2**63 - 1, {"log": True}),
        (5, 5 + 7 * 2**60, {"step": 7}),
        (2**62 + 1, 2**62 + 1 + 30 * 10**6, {"step": 10**6}),
    ],
)
def test_integers_beyond_a_floats_reach_are_distinct_and_on_their_steps(low, high, options, sign):
    values = []

    def objective(trial):
        values.append(trial.suggest_int("n", low, high, **options))
        return sign * (values[-1] - low) / (high - low)

    study = optimized(objective, 20)
    assert len(set(values)) == count_distinct(params(study)) == 20
    assert all(n in range(low, high + 1, options.get("step", 1)) for n in values)
    assert study.best_value < min(sign, 0) + 0.05


def test_many_parameters_are_drawn_in_the_first_trial_and_learned_afterwards():
    def objective(trial):
        return sum(trial.suggest_categorical(f"use{i}", [0, 1]) for i in range(48))

    study = optimized(objective, 60)
    assert 12 < study.trials[0].value < 36
    assert study.best_value < 12


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_the_free_parameters_are_searched_around_a_fixed_one():
    sampler = PartialFixedSampler({"b": 9}, ASOCSampler(seed=0))
    assert count_distinct(params(optimized(grid(9), 10, sampler=sampler))) == 10
