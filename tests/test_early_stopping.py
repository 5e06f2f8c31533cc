"""The stopping rule, through `ASOC.report` and through `ASOCPruner`."""

import math
import pickle

import numpy as np
import optuna
import pytest
from helpers import bowl, floats, optimized, told
from optuna.samplers import RandomSampler
from optuna.trial import TrialState

from asoc_plugins import ASOC, Choice, Float
from asoc_plugins.optuna import ASOCPruner, ASOCSampler

DENSE, SPARSE = range(30), range(999, 30_000, 1000)


def trainings(host, curve, count=30, final=lambda losses: losses[-1]):
    """For each: its point, how many of the reports of `curve(x)` it made, and if it finished."""
    log = []

    def train(x, report):
        reports = curve(x)
        made = next((i for i, r in enumerate(reports.items(), 1) if report(*r)), None)
        log.append((x, made or len(reports), made is None))
        return None if made else final(list(reports.values()))

    if host == "core":
        optimizer = ASOC([(0, 1)] * 2, seed=0)
        for x in (optimizer.ask() for _ in range(count)):
            if (loss := train(x, lambda *r, x=x: optimizer.report(x, *r))) is not None:
                optimizer.tell(x, loss)
        return log
    sign = -1 if host == "maximize" else 1

    def objective(trial):
        def report(step, loss):
            trial.report(sign * loss, step)
            return trial.should_prune()

        if (loss := train(np.array(floats(trial, 2)), report)) is None:
            raise optuna.TrialPruned
        return sign * loss

    sampler = RandomSampler(0) if host == "random sampler" else None
    direction = "maximize" if sign < 0 else "minimize"
    optimized(objective, count, sampler=sampler, pruner=ASOCPruner(), direction=direction)
    return log


def learning(x, steps=range(30)):
    return {step: bowl(x) + 2 / (1 + i) for i, step in enumerate(steps)}


def best_finished(log):
    return min(bowl(x) for x, _, finished in log if finished)


@pytest.mark.parametrize(
    ("host", "steps"),
    [
        ("core", DENSE),
        ("core", SPARSE),
        ("optuna", SPARSE),
        ("maximize", DENSE),
        ("random sampler", DENSE),
    ],
)
def test_poor_trainings_stop_and_the_best_finishes(host, steps):
    log = trainings(host, lambda x: learning(x, steps))
    assert all(made <= 15 for x, made, _ in log[12:] if bowl(x) > 0.2)
    assert sum(not finished for *_, finished in log) >= 5
    assert best_finished(log) == min(bowl(x) for x, *_ in log)
    assert best_finished(log) < (0.05 if host == "random sampler" else 1e-3)


@pytest.mark.parametrize(
    ("host", "kind"), [("core", "noise"), ("core", "constant"), ("optuna", "noise until the end")]
)
def test_reports_that_predict_nothing_stop_nothing(host, kind):
    rng, exact = np.random.default_rng(0), []

    def curve(x):
        exact.append(bowl(x))
        losses = np.ones(20) if kind == "constant" else rng.random(20)
        return dict(enumerate([*losses, bowl(x)] if kind == "noise until the end" else losses))

    assert all(finished for *_, finished in trainings(host, curve, 40, lambda _: exact[-1]))


@pytest.mark.parametrize("host", ["core", "random sampler"])
def test_slow_starters_survive(host):
    """The better a training ends, the worse it looks in its first third."""

    def curve(x):
        early = np.exp(-((np.arange(30) / 10) ** 2))
        return dict(enumerate(early * (2 - bowl(x)) + (1 - early) * bowl(x)))

    log = trainings(host, curve, 40)
    assert best_finished(log) == min(bowl(x) for x, *_ in log)
    assert min(made for _, made, _ in log) in range(9, 25)


@pytest.mark.parametrize("host", ["core", "random sampler"])
def test_folds_of_unequal_difficulty(host):
    log = trainings(host, lambda x: dict(enumerate(bowl(x) + np.r_[3, 0, 5, 1, 2])), 40, np.mean)
    assert best_finished(log) == min(bowl(x) for x, *_ in log)
    assert all(made == 1 for x, made, _ in log[15:] if bowl(x) > 0.1)
    assert any(made == 1 for _, made, _ in log)


@pytest.mark.parametrize("host", ["core", "random sampler"])
def test_curves_of_unequal_length(host):
    log = trainings(host, lambda x: learning(x, range(20 + int(40 * x[0]))), 40)
    assert sum(not finished for *_, finished in log) >= 5
    assert best_finished(log) < 0.1


def taught():
    """An optimizer that has seen ten whole curves, of which that at 0.3 is the best."""
    optimizer = ASOC([(0, 1)], seed=0)
    for x in np.linspace(0.9, 0.3, 10):
        for step, loss in learning(x).items():
            assert not optimizer.report([x], step, loss)
        optimizer.tell([x], loss)
    return optimizer


def stops_at(optimizer, point, reports):
    return next(
        (step for step, loss in reports.items() if optimizer.report(point, step, loss)), None
    )


def test_a_diverged_training_stops_but_one_nan_does_not():
    optimizer = taught()
    assert stops_at(optimizer, [0.31], learning(0.3) | {8: math.nan}) is None
    assert stops_at(optimizer, [0.32], learning(0.3) | dict.fromkeys(range(8, 30), math.nan)) == 10
    assert stops_at(optimizer, [0.33], dict.fromkeys(range(30), math.inf)) < 10


def test_a_stopped_point_is_told_once_and_is_never_the_best():
    optimizer = taught()
    step = stops_at(optimizer, [1], learning(1))
    assert optimizer.report([1], step + 1, -5.0)
    assert told(optimizer)[10:] == [([1.0], "nan")]
    assert optimizer.best.point == pytest.approx([0.3])


def test_a_result_without_its_inactive_parameters_keeps_its_curve():
    optimizer = ASOC({"kind": Choice(["a", "b"]), "x": Float(0, 1)}, seed=0)
    assert stops_at(optimizer, {"kind": "b", "x": 0.5}, learning(0.3)) is None
    optimizer.tell({"kind": "b"}, learning(0.3)[29])
    assert stops_at(optimizer, {"kind": "a", "x": 0.5}, learning(2)) < 15


def test_running_curves_are_saved_and_may_interleave(tmp_path):
    optimizer, curves = taught(), {0.95: learning(0.95), 0.31: learning(0.3)}
    curves[0.95] |= dict.fromkeys(range(1, 30), math.nan)
    for step in range(3):
        assert not any(optimizer.report([x], step, curve[step]) for x, curve in curves.items())
    optimizer.save(tmp_path / "state.json")
    for twin in ASOC.load(tmp_path / "state.json"), pickle.loads(pickle.dumps(optimizer)):
        assert twin.__getstate__() == optimizer.__getstate__()
        assert [twin.report([x], 3, curve[3]) for x, curve in curves.items()] == [True, False]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.5], -1, 1.0), "step must be at least 0"),
        (([0.5], 0.5, 1.0), "step must be a whole number"),
        (([0.5], 10**400, 1.0), "step is .* above the limit"),
        (([0.5], 0, "1"), "loss must be a real number"),
        (([0.5, 0.5], 0, 1.0), "point has length 2"),
    ],
)
def test_a_bad_report_is_refused(arguments, message):
    optimizer = ASOC([(0, 1)], seed=0)
    before = optimizer.__getstate__()
    with pytest.raises((TypeError, ValueError), match=message):
        optimizer.report(*arguments)
    assert optimizer.__getstate__() == before


def test_reports_need_one_objective():
    optimizer = ASOC([(0, 1)], seed=0)
    optimizer.tell([0.5], [1, 2])
    with pytest.raises(ValueError, match="report needs one objective"):
        optimizer.report([0.1], 0, 1.0)


def objective(trial, shift=0):
    x = floats(trial, 2)
    trial.set_user_attr("excess", x[0] - 0.2)
    for step, loss in learning(x).items():
        trial.report(loss + shift, step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return loss + shift


def is_pruned(study, x, shift=0):
    study.enqueue_trial({"x0": x, "x1": x})
    study.optimize(lambda trial: objective(trial, shift), 1)
    return study.trials[-1].state == TrialState.PRUNED


def test_the_pruner_reads_threads_resumed_studies_and_each_study_by_itself(tmp_path):
    storage = optuna.storages.journal.JournalFileBackend(str(tmp_path / "log"))
    shared = {"study_name": "s", "storage": optuna.storages.JournalStorage(storage)}
    pruner = ASOCPruner()
    optuna.create_study(pruner=pruner, sampler=ASOCSampler(seed=0), **shared).optimize(
        objective, 12, n_jobs=3
    )
    assert is_pruned(optuna.load_study(pruner=pickle.loads(pickle.dumps(pruner)), **shared), 1.0)
    assert not is_pruned(optuna.create_study(study_name="s", pruner=pruner), 1.0, shift=5)


def test_an_infeasible_trial_sets_no_mark():
    sampler = ASOCSampler(seed=0, constraints_func=lambda trial: [trial.user_attrs["excess"]])
    study = optuna.create_study(sampler=sampler, pruner=ASOCPruner())
    assert [is_pruned(study, x) for x in (0.3, 0.0, 1.0)] == [False, False, True]
