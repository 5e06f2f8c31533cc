"""Equal steps need not mean equal progress. benchmarks/astray.py measures whole searches."""

import math
import warnings

import numpy as np
import optuna
import pytest
from helpers import bowl, floats, optimized
from optuna.samplers import RandomSampler
from optuna.trial import TrialState
from sklearn.datasets import load_digits
from sklearn.metrics import log_loss
from sklearn.neural_network import MLPClassifier

from asoc_plugins import ASOC, Choice, Float, Int
from asoc_plugins.optuna import ASOCPruner, ASOCSampler

SPACE = {"x": Float(0, 9), "size": Int(1, 999), "name": Choice(["short", "long"])}


class Core:
    """Each host `train`s a point through its reports, and says at which one it was stopped."""

    def __init__(self, request):
        self.optimizer = ASOC(SPACE, seed=0)

    def train(self, point, reports, final, *, may_stop=True):
        for count, (step, loss) in enumerate(reports, 1):
            if self.optimizer.report(point, step, loss):
                assert may_stop
                return count
        return self.optimizer.tell(point, final)


class InMemory:
    def __init__(self, request, storage=None):
        self.study = optuna.create_study(
            pruner=ASOCPruner(), sampler=RandomSampler(0), storage=storage
        )

    def train(self, point, reports, final, *, may_stop=True):
        self.study.enqueue_trial(point)
        trial = self.study.ask()
        trial.suggest_float("x", 0, 9), trial.suggest_int("size", 1, 999)
        trial.suggest_categorical("name", ["short", "long"])
        for count, (step, loss) in enumerate(reports, 1):
            trial.report(loss, step)
            if trial.should_prune():
                assert may_stop
                self.study.tell(trial, state=TrialState.PRUNED)
                return count
        self.study.tell(trial, final)
        return None


def in_sqlite(request):
    return InMemory(request, request.getfixturevalue("sqlite")())


@pytest.fixture(params=[Core, InMemory])
def host(request):
    return request.param(request)


def training(x, size, steps, name="long"):
    """It ends at `x`. Its progress is the share of its reports that it has made."""
    shares = np.arange(1, len(steps) + 1) / len(steps)
    losses = (x + 3 * np.exp(-8 * shares)).tolist()
    return {"x": x, "size": size, "name": name}, list(zip(steps, losses, strict=True)), losses[-1]


STEPS = {
    "batches": lambda size: range(6000 // size, 21 * (6000 // size), 6000 // size),
    "seconds": lambda size: (
        np.random.default_rng(size).integers(size, 2 * size, 20).cumsum().tolist()
    ),
    "epochs": range,
    "every so many batches": lambda size: range(100, 100 * (1200 // size) + 1, 100),
    "a fixed total": lambda size: range(1200 % size + size, 1201, size),
}


@pytest.mark.parametrize("steps", STEPS.values(), ids=STEPS)
def test_trainings_are_compared_at_equal_progress(host, steps):
    for place, size in enumerate([20, 30, 24, 40, 12, 30, 60, 15, 20, 10]):
        host.train(*training(2 - place / 10, size, steps(size)), may_stop=False)
    for size in 10, 60:
        assert host.train(*training(1.1 - size / 1000, size, steps(size))) is None
        assert host.train(*training(8.0, size, steps(size))) <= 0.4 * len(steps(size))


def test_trainings_that_skip_reports_are_compared_at_the_same_step(host):
    def skipping(x, steps):
        point, reports, final = training(x, 1, range(24))
        return point, [reports[step] for step in steps], final

    host.train(*skipping(0.3, [1, 2, 3, 8, 11, 13, 15, 17, 18, 19, 20, 21]), may_stop=False)
    host.train(*skipping(0.2, [1, 7, 8, 10, 11, 12, 15, 16, 17, 18, 19, 20, 22]), may_stop=False)
    assert host.train(*skipping(0.1, range(24))) is None
    assert host.train(*skipping(8.0, range(24))) <= 12


def test_a_length_that_an_option_sets_is_learned(host):
    lengths = {"short": 10, "long": 50}
    for place, name in enumerate(["short", *[*lengths] * 4]):
        host.train(
            *training(2 - place / 10 + (name == "long") / 20, 1, range(lengths[name]), name)
        )
    assert host.train(*training(0.9, 1, range(50))) is None
    assert host.train(*training(8.0, 1, range(50))) <= 20


def test_a_first_training_of_few_batches_does_not_condemn_longer_ones(host):
    steps = STEPS["every so many batches"]
    host.train(*training(2.0, 120, steps(120)))
    assert host.train(*training(1.9, 10, steps(10))) is None


def test_nothing_is_stopped_while_the_lengths_have_no_known_cause(host):
    for place, length in enumerate([20, 33, 25, 47, 12, 38, 60, 15]):
        losses = 2 - place / 10 + np.linspace(1, 0, length) ** 1.5
        point = {"x": float(place), "size": 1, "name": "long"}
        host.train(point, enumerate(losses.tolist()), losses[-1])
    assert host.train(*training(8.5, 1, range(30))) is None


def taught(host, steps=range(30)):
    for place in range(10):
        host.train(*training(2 - place / 10, 1, steps), may_stop=False)
    return host


@pytest.mark.parametrize("spikes", [[4], [9], [15], [19, 20]])
def test_bad_reports_stop_nothing_that_was_leading(host, spikes):
    point, reports, final = training(1.0, 1, range(30))
    reports = [(step, loss + 5 * (step in spikes)) for step, loss in reports]
    assert taught(host).train(point, reports, final) is None


def test_a_curve_that_ends_best_by_falling_later_is_not_stopped(host):
    point, reports, _ = training(1.0, 1, range(30))
    late = [(step, 1 + 1.8 * (loss - 1)) for step, loss in reports]
    assert taught(host).train(point, late, late[-1][1]) is None


def test_a_finished_point_that_is_evaluated_again_is_not_stopped(host):
    point, reports, final = training(2.0, 1, range(30))
    assert taught(host).train(point, [(step, loss + 9) for step, loss in reports], final) is None


def test_folds_that_each_report_from_step_zero():
    def folds(x):
        point, reports, final = training(x, 1, range(10))
        return (
            point,
            [(step, loss + hard) for hard in (4, 2, 0) for step, loss in reports],
            final + 2,
        )

    host = Core(None)
    for place in range(12):
        host.train(*folds(2 - place / 10), may_stop=False)
    assert host.train(*folds(0.8)) is None
    assert host.train(*folds(8.0)) <= 10


def test_a_restarted_job_replaces_its_reports():
    point, reports, final = training(1.0, 1, range(30))
    host = taught(Core(None))
    assert host.train(point, [(0, 50.0), (1, 40.0), *reports], final) is None
    point, reports, final = training(8.0, 1, range(30))
    assert host.train(point, [(0, -9.0), (1, -9.0), *reports], final) < 12


@pytest.mark.parametrize(
    ("make", "average", "most"),
    [(Core, np.mean, 2), (Core, np.median, 3), (InMemory, np.median, 3), (in_sqlite, np.mean, 2)],
)
def test_folds_in_any_order_are_compared_fold_by_fold(make, average, most, request):
    host, rng = make(request), np.random.default_rng(0)
    difficulty = rng.uniform(0, 20, 8)

    def folds(x):
        reports = [(fold, x + difficulty[fold]) for fold in rng.permutation(8).tolist()]
        return {"x": x, "size": 1, "name": "long"}, reports, x + average(difficulty)

    for place in range(12):
        host.train(*folds(2 - place / 10), may_stop=False)
    assert host.train(*folds(3.0)) <= most


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("average", [np.mean, np.median])
def test_the_sampler_learns_from_trials_that_were_pruned_on_shuffled_folds(average):
    difficulty, weights = np.random.default_rng(0).uniform(0, 20, 20), np.linspace(0.99, 1.01, 20)

    def objective(trial):
        loss = bowl(floats(trial))
        for fold in np.random.default_rng(trial.number).permutation(20).tolist():
            trial.report(loss * weights[fold] + difficulty[fold], fold)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss + average(difficulty)

    study = optimized(objective, 30, pruner=optuna.pruners.WilcoxonPruner())
    assert sum(trial.state == TrialState.PRUNED for trial in study.trials) > 10
    assert study.best_value - average(difficulty) < 1e-3  # Random search leaves 0.03.


def test_the_pruner_follows_a_drift():
    def objective(trial):
        loss = (
            bowl(floats(trial, 2), 0.2) if trial.number < 30 else bowl(floats(trial, 2), 0.8) + 5
        )
        for step in range(20):
            trial.report(loss + math.exp(-step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    study = optimized(
        objective, 80, sampler=ASOCSampler(seed=0, drifting=True), pruner=ASOCPruner()
    )
    assert min(t.value for t in study.trials[30:] if t.state == TrialState.COMPLETE) < 5.01
    assert any(trial.state == TrialState.PRUNED for trial in study.trials[45:])


def test_a_stopped_repeat_is_not_taken_for_drift():
    optimizer, rng = (
        ASOC({"k": Int(0, 5)}, seed=0, noisy=True, drifting=True),
        np.random.default_rng(0),
    )
    for _ in range(130):
        point, noise = optimizer.ask(), rng.normal(0, 0.3)
        losses = point["k"] + noise + np.exp(-np.arange(10.0))
        if not any(optimizer.report(point, *report) for report in enumerate(losses)):
            optimizer.tell(point, losses[-1])
        assert optimizer.best is not None
    assert optimizer.best.point == {"k": 0}


def test_workers_that_share_a_point_each_get_a_result():
    optimizer = ASOC({"c": Choice([0, 1, 2])}, seed=0, noisy=True)
    for _ in range(10):
        running = optimizer.ask(4)
        for step in range(10):
            running = [
                p for p in running if not optimizer.report(p, step, 5 * p["c"] + math.exp(-step))
            ]
        for point in running:
            optimizer.tell(point, 5 * point["c"] + math.exp(-9))
    assert len(optimizer.history) == 40


X, Y = load_digits(return_X_y=True)
TRAIN, VALID = (X[:300] / 16, Y[:300]), (X[300:600] / 16, Y[300:600])


def with_lightgbm(trial, rate, prunes):
    lightgbm, integration = map(pytest.importorskip, ["lightgbm", "optuna_integration"])
    callbacks = [lightgbm.early_stopping(5, verbose=False)]
    callbacks += [integration.LightGBMPruningCallback(trial, "binary_logloss")] * prunes
    settings = {"objective": "binary", "learning_rate": rate, "verbose": -1, "num_threads": 1}
    settings["min_data_in_leaf"] = trial.suggest_int("leaf", 2, 140, log=True)
    train, valid = (lightgbm.Dataset(x, y > 4) for x, y in (TRAIN, VALID))
    booster = lightgbm.train(settings, train, 80, [valid], callbacks=callbacks)
    return booster.best_score["valid_0"]["binary_logloss"]


def with_xgboost(trial, rate, prunes):
    xgboost, integration = map(pytest.importorskip, ["xgboost", "optuna_integration"])
    callbacks = [integration.XGBoostPruningCallback(trial, "valid-logloss")] * prunes
    settings = {"objective": "binary:logistic", "eta": rate, "nthread": 1}
    settings["min_child_weight"] = trial.suggest_float("leaf", 0.1, 35, log=True)
    train, valid = (xgboost.DMatrix(x, y > 4, nthread=1) for x, y in (TRAIN, VALID))
    options = {"early_stopping_rounds": 5, "verbose_eval": False, "callbacks": callbacks}
    return xgboost.train(settings, train, 80, evals=[(valid, "valid")], **options).best_score


def with_partial_fit(trial, rate, prunes):
    batch, epochs = (
        trial.suggest_categorical("batch", [30, 75, 150]),
        trial.suggest_int("epochs", 5, 12),
    )
    net = MLPClassifier([16], learning_rate_init=rate / 5, batch_size=batch, random_state=0)
    for epoch in range(1, epochs + 1):
        loss = log_loss(
            VALID[1], net.partial_fit(*TRAIN, classes=range(10)).predict_proba(VALID[0])
        )
        trial.report(loss, epoch * 300 // batch)
        if prunes and trial.should_prune():
            raise optuna.TrialPruned
    return loss


@pytest.mark.parametrize("train", [with_lightgbm, with_xgboost, with_partial_fit])
def test_real_trainings_are_stopped_and_a_good_one_finishes(train):
    """Both studies try the same points."""

    def study(prunes):
        def objective(trial):
            return train(trial, trial.suggest_float("rate", 3e-3, 1, log=True), prunes)

        with warnings.catch_warnings(action="ignore"):
            return optimized(objective, 20, sampler=RandomSampler(0), pruner=ASOCPruner())

    pruned, whole = study(True), study(False)
    assert sum(trial.state == TrialState.PRUNED for trial in pruned.trials) >= 4
    assert pruned.best_value <= 1.05 * whole.best_value


def test_optunas_reports_are_judged_alike_in_whatever_order_a_storage_returns_them():
    def verdicts(order):
        study, pruner, found = optuna.create_study(), ASOCPruner(), []
        for place in range(20):
            x, epochs = place * 7 % 20 / 10, 10 + place * 11 % 30
            point, reports, final = training(x, epochs, range(100, 100 * epochs, 100))
            ranges = {"size": optuna.distributions.IntDistribution(1, 99)}
            common = {"params": {"size": point["size"]}, "distributions": ranges}
            half = dict(order(reports[: epochs // 2]))
            running = optuna.create_trial(
                state=TrialState.RUNNING, intermediate_values=half, **common
            )
            found.append(pruner.prune(study, running))
            whole = dict(order(reports))
            study.add_trial(optuna.create_trial(value=final, intermediate_values=whole, **common))
        return found

    in_order = verdicts(list)
    assert verdicts(lambda reports: sorted(reports, key=lambda pair: pair[0] % 700)) == in_order
    assert 0 < sum(in_order) < 19
