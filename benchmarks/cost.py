"""What the sampler costs through Optuna, with 10 floats and an instant objective.

    python benchmarks/cost.py

Exits 1 if it takes more CPU time than TPE over 100 trials or 0.4 of TPE's over 1,000, if trial
10,000 costs over 1.5 times trial 1,000, if reopening those trials takes two seconds, if the search
keeps more than 1.3 cores busy, or if a budget adds a third to a trial or twenty priors double it.
"""

import sys
import time
import tracemalloc

import numpy as np
import optuna
from harness import table
from optuna.samplers import RandomSampler, TPESampler

from asoc_plugins import minimize
from asoc_plugins.optuna import ASOCSampler

SEEDS = 5


def loss(x):
    """Not a quadratic, which would be solved at once."""
    return float((np.abs(np.asarray(x) - 0.3) ** 1.5).sum())


def trial_times(study, trials):
    """CPU milliseconds of each whole trial."""
    times = []
    for _ in range(trials):
        start = time.process_time()
        trial = study.ask()
        study.tell(trial, loss([trial.suggest_float(f"x{i}", 0, 1) for i in range(10)]))
        times.append(1e3 * (time.process_time() - start))
    return np.array(times)


def in_turns(studies, trials):
    """Each study's mean. They take turns, so that a change in the machine's speed hits all."""
    return np.mean([[trial_times(s, 20).mean() for s in studies] for _ in range(trials // 20)], 0)


def beside_tpe(trials, seed):
    samplers = ASOCSampler(seed=seed), TPESampler(seed=seed)
    return in_turns([optuna.create_study(sampler=sampler) for sampler in samplers], trials)


def with_extras():
    """A trial's time under a budget and with twenty priors, over that with neither.

    Then the seconds that those priors take once, with a study of 10,000 trials among them.
    """
    priors = [optuna.create_study(sampler=RandomSampler(seed)) for seed in range(20)]
    for study, trials in zip(priors, [10_000, *[100] * 19], strict=True):
        trial_times(study, trials)
    start = time.process_time()
    studies = [
        optuna.create_study(sampler=ASOCSampler(seed=0, **options))
        for options in ({}, {"max_cost": 30}, {"prior": priors})
    ]
    for study in studies:
        trial_times(study, 5)
    once = time.process_time() - start
    plain, *others = in_turns(studies, 80)
    return *(each / plain for each in others), once


def reopened(study, trials):
    """The seconds and the MB that a new sampler takes for its first trial after so many."""
    twin = optuna.create_study()
    twin.add_trials(study.get_trials(deepcopy=False)[:trials])
    twin.sampler = ASOCSampler(seed=0)
    seconds = trial_times(twin, 1)[0] / 1e3
    twin.sampler = ASOCSampler(seed=0)
    tracemalloc.start()
    trial_times(twin, 1)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return seconds, held / 1e6


def cores_used():
    cpu, wall = time.process_time(), time.perf_counter()
    minimize(loss, [(0, 1)] * 70, 300, seed=0)
    return (time.process_time() - cpu) / (time.perf_counter() - wall)


def main():
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    beside_tpe(20, 0)  # Takes the one-off costs out of what follows.
    short = np.mean([beside_tpe(100, seed) for seed in range(SEEDS)], axis=0)
    long = beside_tpe(1000, 0)
    young, old = (optuna.create_study(sampler=ASOCSampler(seed=0)) for _ in range(2))
    trial_times(young, 500)
    trial_times(old, 9500)
    early, late = in_turns([young, old], 1000)
    rows = [
        ["The first 100", *(f"{ms:.1f}" for ms in short)],
        ["The first 1,000", *(f"{ms:.1f}" for ms in long)],
        ["500 to 1,500", f"{early:.1f}", ""],
        ["9,500 to 10,500", f"{late:.1f}", ""],
    ]
    print(table(["Mean CPU ms per trial", "ASOCSampler", "TPESampler"], rows))
    for trials in 1000, 10_000:
        seconds, held = reopened(old, trials)
        print(f"Reopening {trials:,} trials: {seconds:.2f} s, and the sampler holds {held:.1f} MB")
    print(f"Over TPE's time: {short[0] / short[1]:.2f} at 100, {long[0] / long[1]:.2f} at 1,000")
    extras, cores = with_extras(), cores_used()
    print("A budget takes {:.2f} times as long, twenty priors {:.2f} and {:.1f} s".format(*extras))
    print(f"CPU time over wall time with 70 floats: {cores:.2f}")
    is_cheap = (
        short[0] <= short[1] and long[0] <= 0.4 * long[1] and extras[0] <= 4 / 3 and extras[1] <= 2
    )
    return is_cheap and late <= 1.5 * early and seconds < 2 and cores <= 1.3


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
