"""How often `summarize` is right on recorded trainings, whose answers are known, and its time.

    python benchmarks/summaries.py [--seeds N] [--first-seed N]

A search is summarized after 25, 50 and 100 trials, and then goes on for as many again. It has
gained if its best setting is then truly better, by 2% of the way from the median to the best.
"""

import argparse
import time

import numpy as np
import optuna
from harness import add_seeds, seeds_of, spread, table
from searchers import suggest
from tasks import TABLES, Recorded

from asoc_plugins import ASOC, summarize
from asoc_plugins.optuna import ASOCSampler

CHECKPOINTS, GAIN = (25, 50, 100), 0.02
SAMPLERS = {"ASOC": ASOCSampler, "TPE": optuna.samplers.TPESampler}


def run(sampler, benchmark, data, seed):
    """A row for each checkpoint, with the five facts that `main` counts."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    task, study = (
        Recorded(benchmark, data),
        optuna.create_study(sampler=SAMPLERS[sampler](seed=seed)),
    )
    task.start(seed)

    def objective(trial):
        trial.suggest_float("idle", 0, 1)
        loss, true = task(suggest(trial, task))
        trial.set_user_attr("true", true)
        return loss

    summaries, truths = [], []
    for count in *CHECKPOINTS, 2 * CHECKPOINTS[-1]:
        study.optimize(objective, count - len(study.get_trials(deepcopy=False)))
        truths.append(study.best_trial.user_attrs["true"])
        summaries.append(summarize(study) if count in CHECKPOINTS else None)
    means, leaders = task.true_losses(), task.most_important(2)
    has_gained = -np.diff(truths) > GAIN * (np.median(means) - means[0])
    return [
        [
            bool(s.importances),
            next(iter(s.importances), None) in leaders,
            s.importances.get("idle", 0) > 0.05 or "idle" in s.at_bounds,
            s.has_converged,
            gained,
        ]
        for s, gained in zip(summaries, has_gained, strict=False)
    ]


def seconds(count):
    optimizer = ASOC([(0, 1)] * 10, seed=0, strategy="fast")
    while len(optimizer.history) < count:
        points = optimizer.ask(100)
        optimizer.tell_many(points, (np.abs(points - 0.3) ** 1.5) @ np.arange(10))
    start = time.process_time()
    summarize(optimizer)
    return time.process_time() - start


def share(part, whole):
    return f"{np.sum(part & whole)} of {np.sum(whole)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_seeds(parser, 5)
    seeds, rows = seeds_of(parser.parse_args()), []
    for sampler in SAMPLERS:
        jobs = [
            (sampler, b, data, s) for b, names in TABLES.items() for data in names for s in seeds
        ]
        tells, is_right, is_fooled, is_done, has_gained = np.array(spread(run, jobs)).T
        cells = share(tells, tells | True), share(is_right, tells), share(is_fooled, tells)
        rows.append([sampler, *cells, share(has_gained, is_done), share(has_gained, ~is_done)])
    header = [
        "Gives importances",
        "The first is truly first or second",
        "Takes an idle parameter seriously",
    ]
    print(table(["", *header, "Gained after 'converged'", "Gained otherwise"], rows))
    print(", ".join(f"{count:,} results: {seconds(count):.1f} s" for count in (1000, 10_000)))


if __name__ == "__main__":
    main()
