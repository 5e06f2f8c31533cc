"""The paper's experiments: its Table 2 and its Figure 1.

    python benchmarks/paper.py

Writes paper-table.md and paper-switching.png into the output folder. Exits 1 if "fast" falls
short of the paper's ASOC in more than one cell, or ends too far from a minimum after a switch.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from harness import spread, table
from matplotlib.figure import Figure
from paper_functions import FUNCTIONS, ITERATIONS, matches, published
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.optimize import minimize as run_pymoo
from scipy.optimize import dual_annealing

from asoc_plugins import ASOC

POPULATION = 30  # Evaluations in one of the paper's iterations.
SWITCHES = FUNCTIONS[1:]
TOLERANCES = [0.27 if function.name == "Bukin 6" else 0.01 for function in SWITCHES]


def iterate(optimizer, objective, iterations):
    """The loss of `best` after each iteration, by the objective as it is then."""
    losses = []
    for _ in range(iterations):
        points = optimizer.ask(POPULATION)
        optimizer.tell_many(points, objective(points))
        losses.append(objective(optimizer.best.point))
    return np.array(losses)


def with_strategy(function, seed, strategy):
    optimizer = ASOC(function.bounds, seed=seed, strategy=strategy)
    return iterate(optimizer, function, ITERATIONS[-1])[np.subtract(ITERATIONS, 1)]


def best_so_far(losses):
    return [min(losses[: POPULATION * count]) for count in ITERATIONS]


def with_annealing(function, seed, _):
    """SciPy's generalised simulated annealing, without its gradient-based local search."""
    losses, budget = [], POPULATION * ITERATIONS[-1]

    def objective(x):
        losses.append(function.formula(*x.tolist()))
        return losses[-1]

    options = {"maxiter": budget, "maxfun": budget, "no_local_search": True}
    dual_annealing(objective, function.bounds, rng=seed, **options)
    return best_so_far(losses)


def with_genetic_algorithm(function, seed, _):
    losses, (low, high) = [], np.transpose(function.bounds)

    class Recorded(Problem):
        def _evaluate(self, points, out):
            out["F"] = function(points)
            losses.extend(out["F"])

    problem = Recorded(n_var=len(low), xl=low, xu=high)
    run_pymoo(
        problem,
        GA(POPULATION, eliminate_duplicates=False),
        ("n_eval", POPULATION * ITERATIONS[-1]),
        seed=seed,
    )
    return best_so_far(losses)


METHODS = {
    "paper": with_strategy,
    "fast": with_strategy,
    "SA": with_annealing,
    "GA": with_genetic_algorithm,
}


def measure(method, function, seed):
    return METHODS[method](function, seed, method)


def show(value, function):
    """Digits past the tenth decimal place differ only by rounding error."""
    return f"{round(value, 10) + 0.0:.{7 if function.minimum else 2}g}"


def make_table(seeds):
    """The page, and in how many cells each method is as good as the paper's ASOC."""
    jobs = [(m, f, seed) for m in METHODS for f in FUNCTIONS for seed in range(seeds)]
    results = np.reshape(spread(measure, jobs), (len(METHODS), len(FUNCTIONS), seeds, -1))
    medians = np.median(results, axis=2).transpose(1, 2, 0)
    rows, counts = [], np.zeros(len(METHODS), dtype=int)
    for function, by_iteration in zip(FUNCTIONS, medians, strict=True):
        printed = zip(*(published(function, name) for name in ("SA", "GA", "ASOC")), strict=True)
        for count, theirs, ours in zip(ITERATIONS, printed, by_iteration, strict=True):
            met = [matches(value, theirs[-1]) for value in ours]
            cells = [show(v, function) + " †" * (not ok) for v, ok in zip(ours, met, strict=True)]
            rows.append([function.name, f"{function.minimum:.7g}", count, *theirs, *cells])
            counts += met
    header = ["Function", "Minimum", "Iterations", "Published SA", "Published GA"]
    header += ["Published ASOC", '`"paper"`', '`"fast"`', "SA", "GA"]
    page = (
        "# The paper's Table 2\n\n"
        f"Written by `python benchmarks/paper.py`. Medians of {seeds} seeds; † marks one that is "
        "worse than\nthe published ASOC, to its rounding. [The paper's experiments](paper.md) has "
        "the method.\n\n"
    )
    return page + table(header, rows), dict(zip(METHODS, counts.tolist(), strict=True))


def switch(strategy, seed):
    """The gap to each function's minimum after each iteration, on one optimizer."""
    optimizer = ASOC([(0, 1)] * 2, seed=seed, strategy=strategy, drifting=strategy == "fast")
    return [iterate(optimizer, f.on_unit_square, ITERATIONS[-1]) - f.minimum for f in SWITCHES]


def draw(gaps, path):
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    axes, length = figure.subplots(), ITERATIONS[-1]
    labels = {"paper": 'strategy="paper"', "fast": 'strategy="fast", drifting=True'}
    for (strategy, runs), colour in zip(gaps.items(), ("C1", "C0"), strict=True):
        curves = np.maximum(runs.reshape(len(runs), -1), 1e-6)
        axes.plot(np.median(curves, axis=0), color=colour, label=labels[strategy])
        band = curves.min(axis=0), curves.max(axis=0)
        axes.fill_between(range(curves.shape[1]), *band, color=colour, alpha=0.2, linewidth=0)
    starts = length * np.arange(len(SWITCHES))
    axes.set_xticks(starts, minor=True)
    axes.set_xticks(starts + length / 2, [f.name for f in SWITCHES], rotation=35, ha="right")
    axes.grid(which="minor", axis="x", color="0.85")
    axes.set(yscale="log", xlim=(0, length * len(SWITCHES)), ylabel="Gap of best to the minimum")
    axes.set_title(f"A new function every {length:,} iterations: median and range of the seeds")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=100)


def make_figure(seeds, path):
    """For each strategy and seed, how many of the minima it ends near."""
    jobs = [(strategy, seed) for strategy in ("paper", "fast") for seed in range(seeds)]
    runs = np.reshape(spread(switch, jobs), (2, seeds, len(SWITCHES), -1))
    gaps = dict(zip(("paper", "fast"), runs, strict=True))
    draw(gaps, path)
    return {name: (gap[..., -1] <= TOLERANCES).sum(axis=1).tolist() for name, gap in gaps.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=7)
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[1] / "docs")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    page, cells = make_table(arguments.seeds)
    (arguments.output / "paper-table.md").write_text(page, encoding="utf-8")
    print(f"Cells of 54 as good as the published ASOC: {cells}", flush=True)
    followed = make_figure(arguments.seeds, arguments.output / "paper-switching.png")
    print(f"Minima of 17 reached, by seed: {followed}")
    return cells["fast"] >= 53 and min(followed["fast"]) == len(SWITCHES)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
