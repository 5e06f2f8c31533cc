"""The sampler learns from the study, whoever wrote it and however often it is reopened."""

import copy
import json
import pickle
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import optuna
import pytest
from helpers import (
    bowl,
    count_distinct,
    float_bowl,
    floats,
    interrupt_at,
    new_study,
    optimized,
    params,
    told,
)
from optuna.distributions import CategoricalDistribution, FloatDistribution
from optuna.samplers import RandomSampler
from optuna.trial import TrialState, create_trial

from asoc_plugins.optuna import ASOCSampler


def test_a_seed_reproduces_a_study_in_another_process(capsys):
    program = """
import optuna
from asoc_plugins.optuna import ASOCSampler
study = optuna.create_study(sampler=ASOCSampler(seed=5))
study.optimize(lambda t: t.suggest_float("x", 0, 1) + len(t.suggest_categorical("c", ["a", "bb"]))
               + t.suggest_float("y", -t.params["x"], 1) ** 2, n_trials=20)
print([t.params for t in study.trials])
"""
    exec(program, {})
    here = capsys.readouterr().out
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == here
    assert here.count("'y'") == 20


@pytest.mark.parametrize("seeds", [(0, 1), (None, None)])
def test_other_seeds_give_other_studies(seeds):
    first, second = (params(optimized(float_bowl, 3, seed)) for seed in seeds)
    assert first != second


@pytest.mark.parametrize(("kind", "before", "after"), [("journal", 3, 30), ("sqlite", 14, 4)])
def test_a_study_resumed_with_the_same_seed_repeats_nothing(request, kind, before, after):
    def objective(trial):
        return bowl(floats(trial, 2))

    storage = request.getfixturevalue(kind)
    optimized(objective, before, 7, storage=storage(), study_name="s")
    study = optimized(objective, after, 7, storage=storage(), study_name="s", load_if_exists=True)
    assert count_distinct(params(study)) == before + after
    assert study.best_value < 1e-3


def test_added_trials_are_learned_from():
    study = new_study()
    study.add_trials(optimized(float_bowl, 40, sampler=RandomSampler(0)).trials)
    study.optimize(float_bowl, n_trials=6)
    assert np.median([trial.value for trial in study.trials[40:]]) < 0.02


def test_added_trials_may_come_from_another_space():
    study = new_study()
    for value, distribution in [
        ("high", CategoricalDistribution(["low", "high"])),
        (-50.0, FloatDistribution(-100, 100)),
    ]:
        study.add_trial(
            create_trial(params={"x0": value}, distributions={"x0": distribution}, value=0.5)
        )
    study.optimize(float_bowl, n_trials=45)
    assert study.best_value < 1e-3


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_enqueued_trials_are_used_and_learned_from():
    study = new_study()
    study.enqueue_trial({"x0": 0.31, "x1": 0.3, "x2": 0.3})
    study.enqueue_trial({"x0": 0.9})
    study.enqueue_trial({"x1": 1e9})
    study.enqueue_trial({"x2": float("inf")})
    study.optimize(float_bowl, n_trials=40)
    assert params(study)[1]["x0"] == 0.9
    assert all(0 <= x <= 1 for point in params(study)[4:] for x in point.values())
    assert study.best_value < study.trials[0].value


def test_a_partly_enqueued_trial_is_completed_to_suit_its_fixed_values():
    def valley(trial):
        x, y = floats(trial, 2)
        return (x - y) ** 2 + 0.1 * (y - 0.2) ** 2

    study = optimized(valley, 40, sampler=RandomSampler(0))
    study.sampler = ASOCSampler(seed=0)
    study.enqueue_trial({"x1": 0.6})
    study.optimize(valley, n_trials=1)
    assert params(study)[-1]["x0"] == pytest.approx(0.6, abs=0.15)


@pytest.mark.parametrize("name", [None, "namesake"])
def test_a_reused_sampler_forgets_the_earlier_study(name):
    sampler = ASOCSampler(seed=0)
    optimized(lambda t: -sum(floats(t, 4)), 12, sampler=sampler, study_name=name)
    reused = optimized(float_bowl, 20, sampler=sampler, study_name=name)
    assert params(reused) == params(optimized(float_bowl, 20))


def integer_bowl(trial):
    return bowl([trial.suggest_int(name, 0, 6) / 6 for name in "ab"])


@pytest.mark.parametrize("objective", [float_bowl, integer_bowl])
def test_equally_seeded_workers_never_collide(journal, objective):
    workers = [new_study(storage=journal(), study_name="s", load_if_exists=True) for _ in range(4)]
    for _ in range(10):
        trials = [study.ask() for study in workers]
        losses = [objective(trial) for trial in trials]
        for study, trial, loss in reversed(list(zip(workers, trials, losses, strict=True))):
            study.tell(trial, loss)
    assert count_distinct(params(workers[0])) == 40


def test_a_worker_avoids_what_another_has_only_begun_to_suggest(journal):
    workers = [new_study(storage=journal(), study_name="s", load_if_exists=True) for _ in range(4)]
    workers[0].optimize(integer_bowl, n_trials=10)
    trials = [study.ask() for study in workers * 5]
    for trial in trials:
        trial.suggest_int("a", 0, 6)
    for trial in trials:
        integer_bowl(trial)
    assert count_distinct(params(workers[0])) == 30


def test_one_saved_sampler_unpickled_for_each_trial_never_collides():
    study, saved = new_study(), pickle.dumps(ASOCSampler(seed=0))
    for _ in range(10):
        running = []
        for _ in range(4):
            study.sampler = pickle.loads(saved)
            trial = study.ask()
            running.append((trial, float_bowl(trial)))
        for trial, loss in reversed(running):
            study.tell(trial, loss)
    assert count_distinct(params(study)) == 40
    assert study.best_value < 0.01


def test_threads_share_a_sampler_beside_an_abandoned_trial(journal):
    def objective(trial):
        k = trial.suggest_int("k", 0, 9)
        time.sleep(0.002)
        choice = trial.suggest_categorical("choice", ["a", "b", "c"])
        time.sleep(0.002)
        return bowl([k / 10, trial.suggest_float("x", 0, 1)]) + (choice != "b")

    study = new_study(storage=journal())
    study.ask().suggest_int("k", 0, 9)
    study.optimize(objective, n_trials=80, n_jobs=4)
    assert [t.state for t in study.trials] == [TrialState.RUNNING] + [TrialState.COMPLETE] * 80
    assert count_distinct(params(study)) == 81
    assert study.best_value < 1e-3


def winding(trial):
    x = trial.suggest_float("x", 0, 1)
    y = trial.suggest_float("y", -x, 1) if trial.suggest_categorical("on", [0, 1]) else 1
    trial.report(x + y, 0)
    if x > 0.8:
        raise optuna.TrialPruned
    return bowl([x, y])


@pytest.mark.parametrize(
    ("strategy", "objective", "before"),
    [
        ("auto", winding, 0),
        ("auto", winding, 15),
        ("auto", float_bowl, 110),
        ("fast", float_bowl, 0),
        ("fast", winding, 110),
        ("paper", winding, 15),
        ("paper", float_bowl, 110),
    ],
)
def test_a_copied_study_goes_on_as_the_original_does(strategy, objective, before):
    study = optimized(objective, before, sampler=ASOCSampler(strategy=strategy, seed=3))
    pending = study.ask()
    floats(pending, 3 if objective is float_bowl else 0)
    copies = [pickle.loads(pickle.dumps(study)), copy.deepcopy(study)]
    for each in [study, *copies]:
        each.optimize(objective, n_trials=5)
        each.tell(pending.number, 0.5)
        each.optimize(objective, n_trials=5)
    assert [params(each) for each in copies] == [params(study)] * 2


def test_what_is_stored_with_a_trial_is_small_plain_json(journal):
    optimized(lambda t: bowl(floats(t, 30)), 12, storage=journal(), study_name="s")
    for trial in optuna.load_study(storage=journal(), study_name="s").trials:
        assert trial.system_attrs == {"asoc:plan": trial.params}
        assert len(json.dumps(trial.system_attrs, allow_nan=False)) < 2000


@pytest.mark.parametrize(
    ("options", "message"),
    [({"seed": -1}, "seed"), ({"strategy": "best"}, "strategy"), ({"pool_size": 1}, "pool_size")],
)
def test_bad_options_are_refused_at_once(options, message):
    with pytest.raises(ValueError, match=message):
        ASOCSampler(**options)


def test_a_waiting_trial_is_not_anticipated_and_all_are_learned_from():
    study = new_study()
    study.optimize(integer_bowl, n_trials=1)
    for _ in range(4):
        study.enqueue_trial({"a": 2})
    for b in range(3):
        study.enqueue_trial({"a": 2, "b": b})
    study.optimize(integer_bowl, n_trials=48)
    assert count_distinct(params(study)) == 49


def test_ctrl_c_in_the_sampler_neither_loses_a_trial_nor_counts_one_twice():
    start = optimized(float_bowl, 4)
    for line in range(0, 700, 13):
        study = copy.deepcopy(start)
        with suppress(KeyboardInterrupt), interrupt_at(line):
            study.optimize(float_bowl, n_trials=1)
        study.optimize(float_bowl, n_trials=1)
        expected = [t.value for t in study.trials[:-1] if t.value is not None]
        assert [loss for _, loss in told(study.sampler) if loss != "nan"] == expected
