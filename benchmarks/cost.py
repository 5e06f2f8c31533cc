"""What the sampler costs: time per trial beside TPE, its growth, and the cores that it uses.

    python benchmarks/cost.py

Exits 1 if a trial near 3,000 takes over three times as long as one near 300, or if the search
keeps more than 1.3 cores busy.
"""

import sys
import time

import numpy as np
import optuna

from asoc_plugins import minimize
from asoc_plugins.optuna import ASOCSampler


def bowl(x):
    return float(((np.asarray(x) - 0.3) ** 2).sum())


def trial_times(sampler, trials):
    """CPU milliseconds of each whole trial, with 10 floats and an instant objective."""
    study, times = optuna.create_study(sampler=sampler), []
    for _ in range(trials):
        start = time.process_time()
        trial = study.ask()
        study.tell(trial, bowl([trial.suggest_float(f"x{i}", 0, 1) for i in range(10)]))
        times.append(1e3 * (time.process_time() - start))
    return np.array(times)


def cores_used():
    cpu, wall = time.process_time(), time.perf_counter()
    minimize(bowl, [(0, 1)] * 70, 300, seed=0)
    return (time.process_time() - cpu) / (time.perf_counter() - wall)


def main():
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    trial_times(ASOCSampler(seed=0), 20)  # Takes the one-off costs out of what follows.
    ours = trial_times(ASOCSampler(seed=0), 3000)
    tpe = trial_times(optuna.samplers.TPESampler(seed=0), 1000)
    for count in (100, 1000):
        means = ours[:count].mean(), tpe[:count].mean()
        print(f"Mean of {count} trials: ASOC {means[0]:.1f} ms, TPE {means[1]:.1f} ms")
    early, late = np.median(ours[200:400]), np.median(ours[-200:])
    print(f"ASOC's median near trial 300: {early:.1f} ms; near trial 3,000: {late:.1f} ms")
    cores = cores_used()
    print(f"CPU time over wall time with 70 floats: {cores:.2f}")
    return late > 3 * early or cores > 1.3


if __name__ == "__main__":
    sys.exit(int(main()))
