"""Take each part of "auto" out in turn, and measure the regret on the suite where it matters most.

python benchmarks/ablation.py --yahpo FOLDER [--first-seed N] [--only WORD ...]
"""

import argparse
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import compare
import numpy as np
from harness import FIRST_SEED, spread, table

from asoc_plugins.core.acquisition import expected_improvement
from asoc_plugins.core.pairs import fit_numbers
from asoc_plugins.core.proposers import candidates, design
from asoc_plugins.core.strategies import auto, models, run
from asoc_plugins.core.surrogate import input_warping, learning, posterior, window


def uniform(self, *_):
    return self._region.from_cube(self._rng.random((candidates.CANDIDATES, len(self._space))))


def by_lot(self, reachable):
    return [lambda points: np.random.default_rng(points.view(np.uint32)[0]).random(len(points))]


def first_slot(pool, *, conditional):
    return fit_numbers(pool, conditional=False)


def global_prior(*arguments, is_local):
    return learning.stepped(*arguments, is_local=False)


def exploring(*arguments, fitted=models.Models.fitted, **options):
    return fitted(*arguments, **options | {"exploits": False})


NO_QUADRATIC = auto, "quadratic_minimum", lambda _: None
PARTS = {  # For each: its suite, and the attributes to replace in order to take it out.
    "The surrogate": ("tables", [(models.Models, "terms", by_lot), NO_QUADRATIC]),
    "The pair Gaussian": ("tuning", [(candidates.Candidates, "_draw", uniform)]),
    "Its conditioning on the best point": ("short", [(auto, "fit_numbers", first_slot)]),
    "Sobol points": ("constrained", [(design, "MAX_SOBOL", 0)]),
    "Redrawn coordinates": ("tables", [(candidates, "PERTURBED", 0)]),
    "Redrawing onto the bounds": ("pareto", [(candidates, "OVERSHOOT", 0)]),
    "Refinement": ("tables", [(candidates, "REFINEMENTS", 0)]),
    "Optimism": ("tuning", [(expected_improvement, "OPTIMISM", 1)]),
    "Exploiting by turns": ("short", [(models.Models, "fitted", exploring)]),
    "The quadratic step": ("short", [NO_QUADRATIC]),
    "Warped losses": ("short", [(window, "warp", lambda losses: losses)]),
    "Warped inputs": ("tuning", [(input_warping, "MAX_BEND", 0.0)]),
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
    "The step size": ("long", [(run, "NARROWING", 1)]),
    "Restarts": ("long", [(run.AutoRun, "_is_finished", lambda *_: False)]),
}


def without(part, task, budget, seed):
    with ExitStack() as stack:
        for change in PARTS[part][1]:
            stack.enter_context(patch.object(*change))
        return compare.run("ASOC", task, budget, seed, 1)[0]


def measure(part, folder, first_seed):
    """The regret without the part over the regret with it, early and at the end."""
    name = PARTS[part][0]
    suite, tasks = compare.SUITES[name], compare.SUITES[name].tasks(folder)
    whole = compare.results_of("ASOC", name, tasks, first_seed)
    seeds = range(first_seed, first_seed + suite.seeds["ASOC"])
    jobs = [(part, task, suite.checkpoints[-1], seed) for task in tasks for seed in seeds]
    ablated = {"curves": np.reshape(spread(without, jobs), whole["curves"].shape)}
    logs = compare.log_regrets(tasks, {"with": whole, "without": ablated})
    changes = (logs["without"] - logs["with"])[..., np.subtract(suite.checkpoints, 1)[[-3, -1]]]
    errors = np.sqrt(changes.var(axis=1, ddof=1).mean(axis=0) / changes[..., 0].size)
    ratios = np.exp(changes.mean(axis=(0, 1)))
    return [f"{ratio:.2f} ± {error:.0%}" for ratio, error in zip(ratios, errors, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--yahpo", type=Path, required=True)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--only", nargs="+", default=[""], help="words in the parts' names")
    arguments = parser.parse_args()
    print(table(["Taken out", "Suite", "Regret early", "Regret at the end"], []), end="")
    for part in (part for part in PARTS if any(word in part for word in arguments.only)):
        cells = part, PARTS[part][0], *measure(part, arguments.yahpo, arguments.first_seed)
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
