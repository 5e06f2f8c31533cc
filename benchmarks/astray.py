"""Simulated problems that lead a search or a pruner astray. Each needs many seeds to judge.

python benchmarks/astray.py [--seeds N] [--first-seed N]
"""

import argparse
from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
import optuna
from harness import add_seeds, seeds_of, spread, table
from optuna.pruners import MedianPruner, NopPruner
from optuna.samplers import RandomSampler, TPESampler

from asoc_plugins.core.auto import acquisition, coverage
from asoc_plugins.core.surrogate import gaussian_process
from asoc_plugins.optuna import ASOCPruner, ASOCSampler


def floats(trial, prefix, count):
    return np.array([trial.suggest_float(f"{prefix}{i}", 0, 1) for i in range(count)])


def four_models(trial, rng):
    """Three models that are fair at any setting, and one that beats them at a sixth of its own."""
    model = trial.suggest_categorical("model", range(4))
    distance = ((floats(trial, f"model{model}_", 2) - [0.7, 0.25]) ** 2).sum()
    return min(4 * distance, 1) if model == 2 else 0.2 + model / 20 + distance / 10


def finds_the_best_model(sampler, seed):
    return searched(four_models, sampler, 80, seed).best_params["model"] == 2


def jittery(trial, rng):
    trial.set_user_attr("true", ((floats(trial, "x", 4) - [0.75, 0.2, 0.7, 0.3]) ** 2).sum())
    return trial.user_attrs["true"] + rng.normal(0, 0.1)


def true_loss_under_noise(sampler, seed):
    return searched(jittery, sampler, 60, seed).best_trial.user_attrs["true"]


def failing(trial, rng):
    """The loss falls toward a region in which every trial fails."""
    x = floats(trial, "x", 2)
    return np.nan if x.sum() > 1 else ((x - 1) ** 2).sum()


def failed_trials(sampler, seed):
    return sum(trial.value is None for trial in searched(failing, sampler, 80, seed).trials)


def trials_on_a_plateau(sampler, seed):
    """The loss is level but for a square that takes up a fiftieth of two of five parameters."""

    def plateau(trial, rng):
        corner = np.random.default_rng([10**6, seed]).random(2)  # Unlike any sampler's draws.
        if is_inside := ((floats(trial, "x", 5)[:2] - corner) % 1 < 0.02**0.5).all():
            trial.study.stop()
        return -float(is_inside)

    return len(searched(plateau, sampler, 1000, seed).trials)


def searched(objective, name, trials, seed):
    sampler, change = SAMPLERS[name]
    rng, study = np.random.default_rng(seed), optuna.create_study(sampler=sampler(seed=seed))
    with patch.object(*change) if change else nullcontext():
        study.optimize(lambda trial: objective(trial, rng), trials)
    return study


SAMPLERS = {
    "ASOC": (ASOCSampler, None),
    "Without trials of neglected options": (ASOCSampler, (coverage, "SHARE", 0)),
    "Without learned noise": (ASOCSampler, (gaussian_process, "JITTER", np.inf)),
    "Without the safety margin": (ASOCSampler, (acquisition, "MAX_MISSES", np.inf)),
    "Without Sobol points": (ASOCSampler, (coverage, "MAX_SOBOL", 0)),
    "TPE": (TPESampler, None),
    "Random": (RandomSampler, None),
}


def descent(trial, epochs, updates, annealed):
    """The loss after each epoch of gradient descent, whose noise grows with the learning rate."""
    rate, curvatures = trial.suggest_float("rate", 3e-3, 1, log=True), np.geomspace(3e-3, 1, 12)
    rates = rate * (1 - annealed * np.arange(epochs) / epochs)
    errors, losses = np.ones(len(curvatures)), []
    for now in rates:
        floor = now * updates / 100
        errors = floor + (errors - floor) * np.exp(-2 * updates * now * curvatures)
        losses.append(errors @ curvatures / 3)
    return np.array(losses) + ((floats(trial, "x", 2) - [0.3, 0.8]) ** 2).sum() / 4


def plain(trial, rng):
    return range(25), descent(trial, 25, 20, False), None


def tuned_epochs(trial, rng):
    epochs = trial.suggest_int("epochs", 6, 50)
    return range(epochs), descent(trial, epochs, 20, True), None


def tuned_batch_size(trial, rng):
    updates = 640 // trial.suggest_categorical("batch", [10, 20, 40, 80, 160])
    return range(updates, 26 * updates, updates), descent(trial, 25, updates, True), None


def spikes(trial, rng):
    losses = descent(trial, 25, 20, False)
    return range(25), losses, losses * (1 + (rng.random(25) < 0.15) * rng.exponential(1, 25))


TRAININGS = {
    "Plain epochs": plain,
    "Tuned epochs, annealed": tuned_epochs,
    "Steps that count tuned batches": tuned_batch_size,
    "Spikes": spikes,
}
PRUNERS = {"None": NopPruner, "`ASOCPruner`": ASOCPruner, "`MedianPruner`": MedianPruner}
EPOCHS = 750  # For each search in all.


def loss_with_pruner(training, pruner, seed):
    study = optuna.create_study(sampler=ASOCSampler(seed=seed), pruner=PRUNERS[pruner]())
    rng, spent = np.random.default_rng(seed), []

    def objective(trial):
        steps, losses, seen = TRAININGS[training](trial, rng)
        for step, loss in zip(steps, losses if seen is None else seen, strict=True):
            spent.append(step)
            trial.report(loss, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return losses[-1]

    while len(spent) < EPOCHS:
        study.optimize(objective, 1)
    return study.best_value


def quietly(function, *arguments):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return function(*arguments)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_seeds(parser, 24)
    seeds, rows = seeds_of(parser.parse_args()), []

    def over_seeds(*job):
        return np.array(spread(quietly, [(*job, seed) for seed in seeds]))

    for name in SAMPLERS:
        found = over_seeds(finds_the_best_model, name).sum()
        loss = np.exp(np.log(over_seeds(true_loss_under_noise, name)).mean())
        failed = over_seeds(failed_trials, name).mean()
        # A wait varies much, and is quick to measure, so each seed stands for ten.
        jobs = [(trials_on_a_plateau, name, 10 * seed + i) for seed in seeds for i in range(10)]
        waits = np.array(spread(quietly, jobs))
        wait = f"{waits.mean():.0f} ± {waits.std() / np.sqrt(len(waits)):.0f}"
        rows.append([name, f"{found} of {len(seeds)}", f"{loss:.3f}", f"{failed:.0f}", wait])
    columns = ["Finds the best model", "True loss under noise", "Failed, of 80", "On a plateau"]
    print(table(["", *columns], rows))
    rows = []
    for name in TRAININGS:
        whole, *others = (np.log(over_seeds(loss_with_pruner, name, pruner)) for pruner in PRUNERS)
        errors = [np.std(logs - whole) / np.sqrt(len(seeds)) for logs in others]
        rows.append(
            [
                name,
                *(
                    f"{np.exp(np.mean(logs - whole)):.2f} ± {e:.2f}"
                    for logs, e in zip(others, errors, strict=True)
                ),
            ]
        )
    print(table(["Loss over that with no pruner", *list(PRUNERS)[1:]], rows))


if __name__ == "__main__":
    main()
