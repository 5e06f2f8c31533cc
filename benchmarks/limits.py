"""Whether cost keeps in step with the job: objectives, parameters, options and waiting trials.

    python benchmarks/limits.py

Exits 1 if a proposal for up to 20 objectives takes 0.2 s or 200 MB, if a first trial with 500
flags takes 0.5 s, if ten times the options or told points take over 25 times as long, or if ten
times the waiting trials double the cost of a trial.
"""

import sys
import time
import tracemalloc

import numpy as np
import optuna
from harness import table

from asoc_plugins import ASOC, Choice
from asoc_plugins.optuna import ASOCSampler


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def objectives(count):
    """Seconds and peak MB of one proposal, after 150 results that all lie on the front."""
    rng, optimizer = np.random.default_rng(0), ASOC([(0, 1)] * count, seed=0)
    points = rng.random((150, count))
    optimizer.tell_many(points, points / np.linalg.norm(points, axis=1, keepdims=True))
    optimizer.tell(optimizer.ask(), np.ones(count))
    spent = seconds(optimizer.ask)
    tracemalloc.start()
    optimizer.ask()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return spent, peak / 1e6


def study_seconds(objective, trials, waiting=0):
    study = optuna.create_study(sampler=ASOCSampler(seed=0))
    for x in np.random.default_rng(0).random(waiting):
        study.enqueue_trial({"x": x})
    if waiting:  # The queue is read once.
        study.optimize(objective, 10)
    return seconds(lambda: study.optimize(objective, trials)) / trials


def flags(count):
    def objective(trial):
        return sum(trial.suggest_categorical(f"use{i}", [False, True]) for i in range(count))

    return study_seconds(objective, 1)


def options(count):
    return study_seconds(lambda trial: trial.suggest_categorical("c", range(count)), 10)


def dicts(count):
    return seconds(lambda: Choice([{"n": n} for n in range(count)]))


def waiting(count):
    return study_seconds(lambda t: sum(t.suggest_float(name, 0, 1) for name in "xyz"), 50, count)


def batch(count):
    """Half of the points have reported, and all come back rounded to float32."""
    optimizer = ASOC([(0, 1)] * 4, seed=0, strategy="fast", max_cost=1e9)
    points = np.array(optimizer.ask(count))
    for point in points[count // 2 :]:
        optimizer.report(point, 0, 1.0)
    return seconds(lambda: optimizer.tell_many(points.astype(np.float32), np.ones(count)))


def main():
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    options(10)  # Takes the one-off costs out of what follows.
    proposals = {count: objectives(count) for count in (4, 6, 10, 20, 255)}
    rows = [[count, f"{1e3 * s:.0f}", f"{mb:.0f}"] for count, (s, mb) in proposals.items()]
    print(table(["Objectives", "ms for a proposal", "Peak MB"], rows))
    jobs = {
        "A first Optuna trial, by flags": (flags, 500, 2000),
        "An Optuna trial, by options": (options, 3000, 30_000),
        "A `Choice`, by dicts": (dicts, 3000, 30_000),
        "An Optuna trial, by trials waiting": (waiting, 300, 3000),
        "`tell_many` under a budget, by points": (batch, 500, 5000),
    }
    times = {job: [job(size) for size in sizes] for job, *sizes in jobs.values()}
    rows = [
        [name, *(f"{1e3 * s:.0f} ms with {n:,}" for s, n in zip(times[job], sizes, strict=True))]
        for name, (job, *sizes) in jobs.items()
    ]
    print(table(["Work", "Smaller", "Larger"], rows))
    growth = {job: large / small for job, (small, large) in times.items()}
    return (
        all(s < 0.2 and mb < 200 for count, (s, mb) in proposals.items() if count <= 20)
        and times[flags][0] < 0.5
        and max(growth[options], growth[dicts], growth[batch]) < 25
        and growth[waiting] < 2
    )


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
