"""Take each mechanism of "auto" out in turn, and measure the regret where it could matter.

python benchmarks/ablation.py --yahpo FOLDER [--first-seed N] [--suites NAME ...] [--only WORD ...]

With `--together`, the mechanisms that `--only` names are taken out at once.
"""

import argparse
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import compare
import numpy as np
from harness import FIRST_SEED, spread, table

from asoc_plugins.core.auto import acquisition, candidates, coverage, goals, models, run, strategy
from asoc_plugins.core.pairs import fit_numbers
from asoc_plugins.core.surrogate import inputs, learning, posterior

SEEDS = {"tables": 30, "tuning": 15, "constrained": 30, "pareto": 8, "short": 8, "long": 2}


def uniform(self, *_):
    return self._region.from_cube(self._rng.random((candidates.CANDIDATES, len(self._space))))


def by_lot(*_):
    return lambda points: np.random.default_rng(points.view(np.uint32)[0]).random(len(points))


def first_slot(pool, *, conditional):
    return fit_numbers(pool, conditional=False)


def global_prior(*arguments, is_local):
    return learning.stepped(*arguments, is_local=False)


def with_mean(is_fitted):
    return lambda *arguments, **options: posterior.fit(
        *arguments, **options | {"fit_mean": is_fitted}
    )


NO_QUADRATIC = candidates, "quadratic_minimum", lambda _: None
MECHANISMS = {  # For each: its suites, and the attributes to replace in order to take it out.
    "The surrogate": ("tables", [(strategy, "acquisition", by_lot), NO_QUADRATIC]),
    "The pair Gaussian": ("tuning", [(candidates.Candidates, "_draw", uniform)]),
    "Its conditioning on the best point": ("short", [(candidates, "fit_numbers", first_slot)]),
    "Sobol points": ("tables tuning constrained", [(coverage, "MAX_SOBOL", 0)]),
    "Redrawn coordinates": ("tables tuning", [(candidates, "PERTURBED", 0)]),
    "Redrawing onto the bounds": ("tuning constrained pareto", [(candidates, "OVERSHOOT", 0)]),
    "Optimism": ("tables tuning constrained", [(goals.Goal, "optimism", 0)]),
    "The plain mean at first": ("tables tuning constrained", [(models, "fit", with_mean(True))]),
    "The fitted mean later": ("short", [(models, "fit", with_mean(False))]),
    "Draws about infeasible results": (
        "constrained",
        [(goals.Goal, "centres", lambda _, ranking: ranking.order[:1])],
    ),
    "The safety margin": ("constrained", [(acquisition, "MAX_MISSES", np.inf)]),
    "The quadratic step": ("short", [NO_QUADRATIC]),
    "Warped losses": ("short", [(posterior, "warp", lambda losses: losses)]),
    "Warped inputs": ("tuning", [(inputs, "MAX_BEND", 0.0)]),
    "The shared length scale": (
        "short",
        [(learning, "_with_shared_step", lambda kernel, _: kernel), (learning, "FREEDOM", 1e6)],
    ),
    "The full transform": ("long", [(learning, "MAX_ROTATED", 0)]),
    "The local prior": (
        "long",
        [(posterior, "stepped", global_prior), (posterior, "rescaled", lambda kernel, _: kernel)],
    ),
    "Draws in the kernel's shape": ("long", [(posterior.Posterior, "shape", lambda _: None)]),
    "Restarts": ("long", [(run.AutoRun, "_is_finished", lambda *_: False)]),
}


def run_without(names, task, budget, seed):
    with ExitStack() as stack:
        for name in names:
            for change in MECHANISMS[name][1]:
                stack.enter_context(patch.object(*change))
        return compare.run("ASOC", task, budget, seed, 1)[0]


def results_without(names, tasks, budget, seeds):
    jobs = [(names, task, budget, seed) for task in tasks for seed in seeds]
    curves = np.array(spread(run_without, jobs))
    return {"curves": curves.reshape(len(tasks), len(seeds), *curves.shape[1:])}


def ratios(tasks, whole, ablated, checkpoints):
    """The regret without over the regret with, and its standard error from the paired seeds."""
    logs = compare.log_regrets(tasks, {"with": whole, "without": ablated})
    changes = (logs["without"] - logs["with"])[..., np.subtract(checkpoints, 1)]
    errors = np.sqrt(changes.var(axis=1, ddof=1).mean(axis=0) / changes[..., 0].size)
    means = np.exp(changes.mean(axis=(0, 1)))
    return [f"{ratio:.2f} ± {error:.0%}" for ratio, error in zip(means, errors, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--yahpo", type=Path, required=True)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--suites", nargs="+", choices=SEEDS, default=list(SEEDS))
    parser.add_argument("--only", nargs="+", default=[""], help="words in the mechanisms' names")
    parser.add_argument("--together", action="store_true")
    arguments = parser.parse_args()
    chosen = [name for name in MECHANISMS if any(word in name for word in arguments.only)]
    print(table(["Taken out", "Suite", "Early", "Midway", "At the end"], []), end="")
    for suite in arguments.suites:
        own = [[name] for name in chosen if suite in MECHANISMS[name][0].split()]
        if not (groups := [chosen] if arguments.together else own):
            continue
        tasks = compare.SUITES[suite].tasks(arguments.yahpo)
        checkpoints = compare.SUITES[suite].checkpoints[-3:]
        seeds = range(arguments.first_seed, arguments.first_seed + SEEDS[suite])
        whole = results_without([], tasks, checkpoints[-1], seeds)
        for names in groups:
            ablated = results_without(names, tasks, checkpoints[-1], seeds)
            cells = ", ".join(names), f"`{suite}`", *ratios(tasks, whole, ablated, checkpoints)
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
