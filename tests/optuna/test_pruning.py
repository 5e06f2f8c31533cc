"""Pruned trials count for what they showed. benchmarks/quality.py tries every pruner."""

import math

import numpy as np
import optuna
import pytest
from helpers import bowl, count_distinct, floats, new_study, optimized, params
from optuna import pruners
from optuna.distributions import FloatDistribution
from optuna.trial import TrialState, create_trial

PRUNERS = {
    "median": pruners.MedianPruner,
    "hyperband": lambda: pruners.HyperbandPruner(max_resource=9),
    "threshold": lambda: pruners.ThresholdPruner(upper=1.2),
}


def training(trial, sign=1):
    loss = bowl(floats(trial))
    for step in range(9):
        trial.report(sign * (loss + max(1 - step / 3, step / 100)), step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return sign * loss


@pytest.mark.parametrize("name", PRUNERS)
def test_the_optimum_is_found_under_a_pruner(name):
    study = optimized(training, 50, pruner=PRUNERS[name](), study_name="s")
    assert study.best_value < 1e-3  # Random search: 0.02.
    assert study.get_trials(states=[TrialState.PRUNED])


def test_hyperband_does_not_hide_trials_from_the_sampler():
    study = optimized(
        lambda t: t.suggest_int("k", 1, 30), 30, pruner=PRUNERS["hyperband"](), study_name="s"
    )
    assert count_distinct(params(study)) == 30


def test_reports_follow_the_direction():
    down = optimized(training, 40, pruner=pruners.MedianPruner())
    up = optimized(
        lambda t: training(t, -1), 40, pruner=pruners.MedianPruner(), direction="maximize"
    )
    assert params(up) == params(down)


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
    study = optimized(lambda trial: erratic(trial, always), 60)
    assert {t.state for t in study.trials} <= {TrialState.COMPLETE, TrialState.PRUNED}
    assert count_distinct(params(study)) == 60
    best = min(trial.user_attrs.get("loss", math.inf) for trial in study.trials)
    assert best < 5e-4  # A tenth of what random search leaves.


def test_an_early_report_is_not_mistaken_for_a_final_loss():
    """Losses rise with the step here, so every pruned value looks better than any final one."""
    study = new_study()
    for x in np.linspace(0, 1, 21).tolist():
        loss, complete = abs(x - 0.22), x < 0.5
        study.add_trial(
            create_trial(
                state=TrialState.COMPLETE if complete else TrialState.PRUNED,
                value=loss + 10 if complete else loss,
                params={"x0": x},
                distributions={"x0": FloatDistribution(0, 1)},
                intermediate_values={0: loss, 1: loss + 10} if complete else {0: loss},
            )
        )
    assert abs(np.median([floats(study.ask(), 1)[0] for _ in range(5)]) - 0.22) < 0.05
