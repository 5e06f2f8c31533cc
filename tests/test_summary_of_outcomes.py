"""What a summary and `plot.effects` say of failed and stopped results, and of branches."""

import math

import numpy as np
import optuna
import pytest
from helpers import floats, optimized
from matplotlib.figure import Figure
from optuna.samplers import RandomSampler
from optuna.trial import TrialState

from asoc_plugins import ASOC, Float, Int, minimize, plot, summarize
from asoc_plugins.optuna import ASOCImportanceEvaluator, to_study


def at_random(space, loss, count, seed=0):
    optimizer = ASOC(space, seed=seed, strategy="paper")
    points = optimizer.ask(count)
    optimizer.tell_many(points, list(map(loss, points)))
    return optimizer


def panels(source):
    return {axes.get_xlabel(): axes for axes in plot.effects(source, figure=Figure()).axes}


def drawn(axes, label):
    return [each for each in axes.get_children() if each.get_label() == label]


@pytest.mark.parametrize("seed", range(2))
def test_shares_are_over_the_region_that_runs_and_the_rest_is_shown(seed):
    def loss(p):
        if p["size"] > 50:
            raise MemoryError("too large")
        return p["size"] / 50 + 2 * p["x"]

    result = minimize(
        loss,
        {"size": Int(1, 100), "x": Float(0, 1)},
        40,
        seed=seed,
        catch=Exception,
        strategy="paper",
    )
    summary, sizes = summarize(result), [o.point["size"] for o in result.optimizer.history]
    failed = [size for size in sizes if size > 50]
    count = len(failed)
    assert f"{count} x MemoryError: too large" in str(summary)
    assert summary.importances == pytest.approx({"x": 0.8, "size": 0.2}, abs=0.07)
    axes = panels(result)["size"]
    x, y = axes.lines[0].get_data()
    assert (np.isnan(y[x > 60]).all(), np.isnan(y[x < 40]).any()) == (True, False)
    assert len(drawn(axes, "Failed")[0].get_offsets()) == count


def test_like_reasons_count_as_one():
    def loss(x):
        if x[0] > 0.7:
            raise MemoryError(f"cannot allocate {x[0]:.2f} GB")
        return x[0]

    grid = [[x] for x in np.linspace(0, 1, 30)]
    result = minimize(loss, [(0, 1)], 30, start_points=grid, catch=MemoryError, seed=0)
    assert "9 x MemoryError: cannot allocate 0.72 GB (or similar)" in str(summarize(result))


def test_infeasible_results_are_drawn_apart():
    optimizer, points = ASOC([(0, 1)], seed=0), np.linspace(0, 1, 20)[:, None]
    optimizer.tell_many(points, points[:, 0], constraints=0.25 - points)
    axes = panels(optimizer)["x[0]"]
    assert [len(drawn(axes, x)[0].get_offsets()) for x in ("Infeasible", "Result")] == [5, 15]


def test_the_best_is_feasible_where_a_pruned_trial_leads():
    study = optuna.create_study()
    for loss, excess, state in (0, 1, "COMPLETE"), (2, 0, "COMPLETE"), (1, 0, "PRUNED"):
        trial = optuna.trial.create_trial(
            state=TrialState[state],
            value=loss,
            params={"x": loss},
            distributions={"x": optuna.distributions.FloatDistribution(0, 2)},
            system_attrs={"constraints": [excess]},
        )
        study.add_trial(trial)
    assert str(summarize(study)).split()[:3] == ["Best", "loss", "2,"]


def test_infinite_losses_are_not_said_to_have_failed():
    report = str(
        summarize(at_random([(0, 1)] * 2, lambda x: math.inf if x[0] < 0.3 else x[1], 40))
    )
    assert ", 0 failed" in report


@pytest.mark.parametrize("best", [0.96, 1])
def test_a_best_result_among_failures_keeps_its_curve_and_gets_no_advice_to_widen(best):
    optimizer, points = ASOC([(0, 1)] * 2, seed=0), np.random.default_rng(0).random((80, 2))
    losses = -points[:, 0] + (points[:, 1] - 0.5) ** 2
    optimizer.tell_many(points, np.where(points[:, 0] > 0.7, math.nan, losses))
    optimizer.tell([best, 0.5], -best)
    summary = summarize(optimizer)
    assert summary.at_bounds == {}
    assert np.isfinite(panels(optimizer)["x[1]"].lines[0].get_ydata()).all()


def test_a_curve_ends_where_evaluations_fail_at_both_ends():
    optimizer = at_random([(0, 1)] * 5, lambda x: x[0] if 0.2 < x[0] < 0.8 else math.nan, 60)
    x, y = panels(optimizer)["x[0]"].lines[0].get_data()
    assert x[np.isfinite(y)][[0, -1]] == pytest.approx([0.2, 0.8], abs=0.05)


def test_every_result_is_drawn_even_if_it_is_off_the_scale_or_not_in_the_model():
    def objective(trial):
        level = sum(floats(trial, 2)) + 1000 * (trial.number == 51)
        for step in range(3):
            trial.report(loss := level + 0.5**step, step)
            if trial.number % 3:
                raise optuna.TrialPruned
        return loss

    axes = panels(optimized(objective, 210, sampler=RandomSampler(0)))["x0"]
    counts = [
        len(drawn(axes, x)[0].get_offsets()) for x in ("Stopped (estimate)", "Off the scale")
    ]
    assert counts == [140, 1]


def test_an_option_that_failed_once_and_was_then_avoided_has_no_share_or_curve():
    optimizer = ASOC({"kind": ["good", "bad"], "x": Float(0, 1)}, seed=0)
    optimizer.tell_many([{"kind": "good", "x": x / 19} for x in range(20)], np.arange(20.0))
    optimizer.tell({"kind": "bad", "x": 0.5}, math.nan)
    summary = summarize(optimizer)
    assert summary.importances == {"x": 1}
    assert np.isnan(panels(optimizer)["kind"].lines[0].get_ydata().astype(float)).tolist() == [
        False,
        True,
    ]


def test_an_option_that_is_always_pruned_counts_for_where_it_was_heading():
    def objective(trial):
        is_slow = trial.suggest_categorical("rule", ["slow", "fast"]) == "slow"
        level = 3 * is_slow + trial.suggest_float("x", 0, 1)
        for step in range(6):
            trial.report(loss := level + 0.5**step, step)
            if is_slow:
                raise optuna.TrialPruned
        return loss

    study = optimized(objective, 30, sampler=RandomSampler(1))
    summary, pruned = summarize(study), len(study.get_trials(states=[TrialState.PRUNED]))
    assert summary.importances["rule"] == pytest.approx(27 / 28, abs=0.03)
    assert f"{pruned} stopped early" in str(summary)


def test_a_trial_that_is_pruned_before_any_report_was_stopped_and_has_no_loss():
    def objective(trial):
        x, y = floats(trial, 2)
        if x > 0.5:
            raise optuna.TrialPruned
        return x + y

    study = optimized(objective, 40, sampler=RandomSampler(0))
    summary, pruned = summarize(study), len(study.get_trials(states=[TrialState.PRUNED]))
    assert f"{40 - pruned} finished, {pruned} stopped early, 0 failed" in str(summary)
    assert summary.importances == pytest.approx({"x1": 0.8, "x0": 0.2}, abs=0.07)
    assert [t.state for t in to_study(study).trials] == [t.state for t in study.trials]


def net(trial):
    layers = trial.suggest_int("layers", 1, 2)
    second = trial.suggest_float("second", 0, 1) if layers == 2 else 0
    return trial.suggest_float("first", 0, 1) ** 2 + (layers - 1) * (0.3 + second / 2)


def test_each_branch_has_its_count_and_best_and_a_panel_is_drawn_inside_its_own():
    study = optimized(net, 40, sampler=RandomSampler(0))
    summary, axes = summarize(study), panels(study)
    for layers in 1, 2:
        own = [trial for trial in study.trials if trial.params["layers"] == layers]
        best = min(own, key=lambda trial: trial.value)
        assert f"layers = {layers}: {len(own)} tried, best loss {best.value:.4g}" in str(summary)
    x, y = axes["second"].lines[0].get_data()
    assert y == pytest.approx(best.params["first"] ** 2 + 0.3 + x / 2, abs=0.02)
    assert axes["second"].get_title().endswith("\nwhere layers = 2")


def test_a_parent_with_many_values_has_a_branch_for_each_range():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        return x + (trial.suggest_float("y", 0, 1) if x > 0.5 else 0)

    study = optimized(objective, 9, sampler=RandomSampler(3))
    low = [trial.params["x"] for trial in study.trials if "y" not in trial.params]
    assert f"x from {min(low):.4g} to {max(low):.4g}: {len(low)} tried" in str(summarize(study))


def test_a_parameter_that_was_added_or_dropped_midway():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        if trial.number < 20:
            return x + trial.suggest_float("dropped", 0, 1)
        return x + 2 * trial.suggest_float("added", 0, 1) + 3

    summary = summarize(optimized(objective, 50, sampler=RandomSampler(0)))
    assert summary.importances == pytest.approx({"added": 0.8, "x": 0.2}, abs=0.05)


@pytest.mark.parametrize("directions", [["minimize"], ["minimize", "maximize"]])
def test_a_study_without_trials(directions):
    study = optuna.create_study(directions=directions)
    assert "0 finished, 0 stopped early, 0 failed" in str(summarize(study))
    assert ASOCImportanceEvaluator().evaluate(study) == {}
