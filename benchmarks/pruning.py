"""Stop real LightGBM trainings early: held-out loss against boosting rounds, and a report's cost.

python benchmarks/pruning.py [--seeds N]
"""

import argparse
import time

import lightgbm
import numpy as np
import optuna
from harness import add_seeds, seeds_of, spread, table
from optuna.pruners import HyperbandPruner, MedianPruner, NopPruner
from optuna.samplers import TPESampler
from tasks import public_data

from asoc_plugins import ASOC
from asoc_plugins.optuna import ASOCPruner, ASOCSampler

DATA = "compactiv", "ada", "winequality_white", "satimage", "ccpp", "puma32h"
ROWS = 1000  # To train on, and as many to report on. The rest are held out.
ROUNDS, CHECKPOINTS = 100, (10, 15, 20, 40)  # The latter are whole trainings' worth of rounds.
METHODS = {
    "ASOC, no pruner": (ASOCSampler, NopPruner),
    "ASOC, ASOCPruner": (ASOCSampler, ASOCPruner),
    "ASOC, MedianPruner": (ASOCSampler, MedianPruner),
    "TPE, HyperbandPruner": (TPESampler, lambda: HyperbandPruner(1, ROUNDS)),
}


def suggest(trial):
    return {
        "learning_rate": trial.suggest_float("learning_rate", 1e-3, 1, log=True),
        "num_leaves": trial.suggest_int("num_leaves", 2, 64, log=True),
        "min_data_in_leaf": trial.suggest_int("min_data_in_leaf", 1, 200, log=True),
        "feature_fraction": trial.suggest_float("feature_fraction", 0.1, 1),
        "bagging_fraction": trial.suggest_float("bagging_fraction", 0.2, 1),
        "lambda_l1": trial.suggest_float("lambda_l1", 1e-4, 30, log=True),
        "lambda_l2": trial.suggest_float("lambda_l2", 1e-4, 100, log=True),
    }


def run(method, name, seed):
    """At each checkpoint, the held-out loss of the finished model that validated best."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    x, y = public_data(name)
    is_binary = len(np.unique(y)) == 2
    y = y if is_binary else (y - y.mean()) / y.std()
    train, valid, held_out = np.split(
        np.random.default_rng(seed).permutation(len(y)), [ROWS, 2 * ROWS]
    )
    fixed = {"objective": "binary" if is_binary else "l2", "bagging_freq": 1, "num_threads": 1}
    fixed |= {"verbose": -1, "max_bin": 31, "feature_pre_filter": False}
    training = lightgbm.Dataset(x[train], y[train], params=fixed)
    validation = training.create_valid(x[valid], y[valid], params=fixed)
    spent, best, leaders = 0, np.inf, []

    def objective(trial):
        nonlocal spent, best
        booster = lightgbm.Booster(fixed | suggest(trial), training).add_valid(validation, "valid")
        for step in range(ROUNDS):
            booster.update()
            spent, loss = spent + 1, booster.eval_valid()[0][2]
            trial.report(loss, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        if loss < best:
            best = loss
            leaders.append((spent, booster))
        return loss

    sampler, pruner = METHODS[method]
    study = optuna.create_study(sampler=sampler(seed=seed), pruner=pruner(), study_name=str(seed))
    while spent < ROUNDS * CHECKPOINTS[-1]:
        study.optimize(objective, 1)

    def held_out_loss(rounds):
        p, true = [b for at, b in leaders if at <= rounds][-1].predict(x[held_out]), y[held_out]
        return np.mean(-np.log(np.where(true, p, 1 - p)) if is_binary else (p - true) ** 2)

    return [held_out_loss(ROUNDS * checkpoint) for checkpoint in CHECKPOINTS]


def cost(size=1000):
    """Mean µs to judge a report, after that many finished trainings of that many steps."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study, optimizer = optuna.create_study(pruner=ASOCPruner()), ASOC([(0, 1)], seed=0)
    decay = 1 / np.arange(1, size + 1)
    for x in np.random.default_rng(0).random(size).tolist():
        reports = dict(enumerate((x + decay).tolist()))
        study.add_trial(optuna.create_trial(value=x + decay[-1], intermediate_values=reports))
    # Each beats the last, so none stops. There are fewer of these, to save setting-up time.
    for x in np.linspace(1, 0.01, 40).tolist():
        for step in range(size):
            optimizer.report([x], step, x + decay[step])
        optimizer.tell([x], x + decay[step])
    trial, times = study.ask(), np.zeros(2)
    for step, loss in enumerate(decay.tolist()):
        trial.report(loss - 1, step)
        marks = [time.process_time()]
        trial.should_prune()
        marks.append(time.process_time())
        optimizer.report([0], step, loss)
        times += np.diff([*marks, time.process_time()])
    return 1e6 * times / size


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_seeds(parser, 4)
    parser.add_argument("--only", nargs="+", choices=METHODS, default=list(METHODS))
    arguments = parser.parse_args()
    methods = list(dict.fromkeys(["ASOC, no pruner", *arguments.only]))
    jobs = [(m, name, seed) for name in DATA for seed in seeds_of(arguments) for m in methods]
    logs = np.log(spread(run, jobs)).reshape(-1, len(methods), len(CHECKPOINTS))
    logs -= logs[:, :1, -1:]
    means, errors = np.exp(logs.mean(axis=0)), logs.std(axis=0) / np.sqrt(len(logs))
    rows = [
        [method, *(f"{m:.3f} ± {e:.3f}" for m, e in zip(*cells, strict=True))]
        for method, *cells in zip(methods, means, errors, strict=True)
    ]
    print(table(["Rounds", *(f"{ROUNDS * n:,}" for n in CHECKPOINTS)], rows))
    print("A report takes {:.0f} µs with ASOCPruner, and {:.0f} with ASOC.report".format(*cost()))


if __name__ == "__main__":
    main()
