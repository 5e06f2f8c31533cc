"""How busy `minimize` keeps 16 Dask workers, with an objective that sleeps for uneven times.

    python benchmarks/cluster.py

Exits 1 if they are busy less than 90% of the time from the call to its return.
"""

import sys
import time

import numpy as np
from distributed import Client, get_worker

from asoc_plugins import minimize

WORKERS, BUDGET, SLEEPS = 16, 800, (0.2, 2.0)


def objective(x):
    seconds = np.random.default_rng().uniform(*SLEEPS)
    time.sleep(seconds)
    get_worker().log_event("slept", seconds)
    return float(((x - 0.3) ** 2).sum())


def main():
    options = {"n_workers": WORKERS, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with Client(**options) as client:
        minimize(sum, [(0, 1)], 4 * WORKERS, executor=client)  # Has the workers do their imports.
        start = time.perf_counter()
        minimize(objective, [(0, 1)] * 10, BUDGET, seed=0, executor=client)
        wall = time.perf_counter() - start
        slept = sum(seconds for _, seconds in client.get_events("slept"))
    share = slept / (WORKERS * wall)
    print(f"{WORKERS} workers, {BUDGET} evaluations in {wall:.0f} s: busy {share:.1%} of the time")
    return share >= 0.9


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
