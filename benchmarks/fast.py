"""`strategy="fast"` on cheap objectives: results beside pycma, a million evaluations, 1,000-D.

    python benchmarks/fast.py

Exits 1 if it hits fewer BBOB targets than pycma, takes over 0.6 of pycma's CPU time or more than
cmaes' for an ask and a tell, or slows down by half or passes 200 MB in a million evaluations.
"""

import argparse
import math
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from harness import FIRST_SEED, spread, table

from asoc_plugins import ASOC, minimize

DIMENSION, BUDGET, CHECKPOINTS = 10, 10_000, (1_000, 3_333, 10_000)
TARGETS = np.logspace(2, -8, 51)


def with_asoc(objective, seed):
    minimize(objective, [(-5, 5)] * DIMENSION, BUDGET, seed=seed, strategy="fast")


def with_pycma(objective, seed):
    """Doubling restarts, without bounds: handling them would only add to its time."""
    import cma

    rng = np.random.default_rng(seed)
    options = {"verbose": -9, "seed": seed + 1, "maxfevals": BUDGET}
    cma.fmin2(objective, lambda: rng.uniform(-4, 4, DIMENSION), 2, options, restarts=9)


def bbob_run(search, function, seed):
    """The shares of the targets hit at the checkpoints, and CPU microseconds per evaluation."""
    import cma  # noqa: F401 (So that the import is not timed.)
    import cocoex

    problem, losses = cocoex.BareProblem("bbob", function, DIMENSION, 1), []

    def objective(x):
        losses.append(problem(x))
        return losses[-1]

    start = time.process_time()
    search(objective, seed)
    cost = 1e6 * (time.process_time() - start) / len(losses)
    gaps = [min(losses[:count]) - problem.best_value() for count in CHECKPOINTS]
    return [*(np.mean(gap <= TARGETS) for gap in gaps), cost]


def compare(seeds):
    searches = {'"fast"': with_asoc, "pycma": with_pycma}
    jobs = [
        (s, f, seed)
        for f in range(1, 25)
        for seed in range(FIRST_SEED, FIRST_SEED + seeds)
        for s in searches.values()
    ]
    ours, theirs = means = np.reshape(spread(bbob_run, jobs), (-1, 2, 4)).mean(axis=0)
    rows = [
        [name, *(f"{share:.1%}" for share in row[:-1]), f"{row[-1]:.0f}"]
        for name, row in zip(searches, means, strict=True)
    ]
    print(table(["Targets hit", *(f"{n:,}" for n in CHECKPOINTS), "CPU µs per evaluation"], rows))
    return (ours[:-1] >= theirs[:-1]).all() and ours[-1] <= 0.6 * theirs[-1]


def one_at_a_time(turns=40, steps=200):
    """CPU microseconds for an ask and a tell. The two take turns."""
    from cmaes import CMA

    box, times = np.array([(-5.0, 5.0)] * DIMENSION), np.zeros(2)
    for turn in range(turns):
        if turn % 10 == 0:  # Before cmaes has converged.
            ours = ASOC(box, seed=turn, strategy="fast")
            theirs = CMA(np.zeros(DIMENSION), 2.0, bounds=box, seed=turn)
        marks = [time.process_time()]
        for _ in range(steps):
            x = ours.ask()
            ours.tell(x, math.sin(x[0]) + x @ x)
        marks.append(time.process_time())
        for _ in range(steps // theirs.population_size):
            generation = [theirs.ask() for _ in range(theirs.population_size)]
            theirs.tell([(x, math.sin(x[0]) + x @ x) for x in generation])
        times += np.diff([*marks, time.process_time()])
    times *= 1e6 / (turns * steps)
    print('An ask and a tell: {:.0f} µs with "fast", and {:.0f} with cmaes\n'.format(*times))
    return times[0] <= times[1]


def rastrigin(points):
    return ((points - 1) ** 2 + 10 - 10 * np.cos(2 * np.pi * points)).sum(axis=1)


def long_run(budget):
    """CPU microseconds per evaluation, and the whole process's peak memory in MB."""
    start = time.process_time()
    minimize(rastrigin, [(-5, 5)] * DIMENSION, budget, seed=0, strategy="fast", vectorized=True)
    cost = 1e6 * (time.process_time() - start) / budget
    unit = 1 if sys.platform == "darwin" else 1024
    return cost, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def growth():
    budgets = 100_000, 1_000_000
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        short, long = results = list(pool.map(long_run, budgets))
    rows = [
        [f"{n:,}", f"{r[0]:.1f}", f"{r[1]:.0f}"] for n, r in zip(budgets, results, strict=True)
    ]
    print(table(["Evaluations", "CPU µs per evaluation", "Peak MB"], rows))
    return long[0] <= 1.5 * short[0] and long[1] < 200


def wide_run(strategy, dimension, budget):
    optimum = np.random.default_rng(0).uniform(0.1, 0.9, dimension)
    start = time.process_time()
    result = minimize(
        lambda x: ((x - optimum) ** 2).sum(),
        [(0, 1)] * dimension,
        budget,
        seed=0,
        strategy=strategy,
    )
    cost = 1e3 * (time.process_time() - start) / budget
    share = result.fun / ((0.5 - optimum) ** 2).sum()
    return f'"{strategy}"', f"{dimension:,}", f"{budget:,}", f"{share:.2g}", f"{cost:.2g}"


def many_dimensions():
    jobs = [
        ("auto", 200, 1_000),
        ("fast", 200, 1_000),
        ("fast", 200, 20_000),
        ("fast", 1_000, 100_000),
    ]
    header = ["Strategy", "Parameters", "Evaluations", "Loss over the centre's", "CPU ms each"]
    print(table(header, spread(wide_run, jobs)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    met = [growth(), one_at_a_time(), compare(parser.parse_args().seeds)]
    many_dimensions()
    sys.exit(0 if all(met) else 1)
