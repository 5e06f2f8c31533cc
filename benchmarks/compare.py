"""Compare ASOC with its peers and its ablations: prints tables, and draws the convergence.

    python benchmarks/compare.py tuning --yahpo FOLDER   # A clone of slds-lmu/yahpo_data.
    python benchmarks/compare.py short
    python benchmarks/compare.py long

GPSampler needs PyTorch. Results are kept in build/benchmarks; delete a file to run it again.
"""

import argparse
import contextlib
import io
import re
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import spread, table
from matplotlib.figure import Figure
from searchers import ABLATIONS, SEARCHERS
from tasks import YAHPO_TASKS, Bbob, Yahpo

ROOT = Path(__file__).parents[1]
PEERS = ["TPE", "CmaEs", "CMA", "TwoPointsDE", "NgIohTuned", "Random"]
COLOURS = {
    name: f"C{i}" for i, name in enumerate(["ASOC", "TPE", "CmaEs", "GP", "lq-CMA-ES", *PEERS[2:]])
}
BBOB_FAMILIES = {
    "Separable": range(5),
    "Moderate": range(5, 9),
    "Ill-conditioned": range(9, 14),
    "Multimodal": range(14, 19),
    "Weak structure": range(19, 24),
}


class Suite(NamedTuple):
    title: str
    checkpoints: tuple
    seeds: dict  # By searcher. The slow ones get fewer.
    families: dict


def seeds(usual, ablations, **others):
    return dict.fromkeys(["ASOC", *PEERS], usual) | others | dict.fromkeys(ABLATIONS, ablations)


SUITES = {
    "tuning": Suite(
        "12 tuning tasks of YAHPO Gym",
        (25, 50, 100),
        seeds(5, 6, ASOC=10, TPE=10, GP=2),
        {"Neural nets": range(6), "XGBoost": range(6, 12)},
    ),
    "short": Suite("BBOB in 5-D", (25, 50, 100), seeds(5, 3, GP=1), BBOB_FAMILIES),
    "long": Suite(
        "BBOB in 10-D", (100, 300, 1000), seeds(2, 1, TPE=1, **{"lq-CMA-ES": 2}), BBOB_FAMILIES
    ),
}


def run(searcher, task, budget, seed):
    """The least loss after each evaluation, CPU ms for each, and any error that ended it."""
    losses, error = [], ""

    def objective(point):
        losses.append(task(point))
        return losses[-1]

    start = time.process_time()
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        try:
            SEARCHERS[searcher](task, objective, budget, seed)
        except Exception as caught:
            if searcher == "ASOC" or isinstance(caught, ImportError) or not losses:
                raise
            error = f"{type(caught).__name__}: {caught}"
    cost = 1e3 * (time.process_time() - start) / len(losses)
    return np.minimum.accumulate(np.resize(losses, budget)), cost, error


def results_of(searcher, name, tasks):
    suite = SUITES[name]
    path = ROOT / "build" / "benchmarks" / f"{name}-{re.sub(r'[^A-Za-z]+', '-', searcher)}.npz"
    if not path.exists():
        count, budget = suite.seeds[searcher], suite.checkpoints[-1]
        runs = spread(run, [(searcher, task, budget, s) for task in tasks for s in range(count)])
        curves, costs, errors = zip(*runs, strict=True)
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(
            path, curves=np.reshape(curves, (len(tasks), count, -1)), costs=costs, errors=errors
        )
    with np.load(path) as stored:
        return dict(stored)


def report(suite, logs, results):
    """`logs` are the logarithms of the regrets: by searcher, then task, seed and evaluation."""
    rows = []
    for name, log in logs.items():
        overall = log.mean(axis=(0, 1))[np.subtract(suite.checkpoints, 1)]
        by_family = [log[list(members), :, -1].mean() for members in suite.families.values()]
        cells = [f"{value:.3g}" for value in np.exp([*overall, *by_family])]
        rows.append([name, log.shape[1], *cells, f"{results[name]['costs'].mean():.1f}"])
    header = ["", "Seeds", *(f"At {n:,}" for n in suite.checkpoints), *suite.families, "ms"]
    print(table(header, rows))
    for name, result in results.items():
        if errors := [error for error in result["errors"] if error]:
            print(f"{name} failed in {len(errors)} of {len(result['errors'])} runs: {errors[0]}")


def draw(suite, logs, path):
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    for name in (name for name in logs if name in COLOURS):
        by_seed, style = (
            logs[name].mean(axis=0),
            {"color": COLOURS[name], "zorder": 2 + (name == "ASOC")},
        )
        trials = np.arange(1, by_seed.shape[1] + 1)
        axes.plot(
            trials, np.exp(by_seed.mean(axis=0)), label=name, lw=style["zorder"] - 0.7, **style
        )
        band = np.exp([by_seed.min(axis=0), by_seed.max(axis=0)])
        axes.fill_between(trials, *band, alpha=0.12, linewidth=0, **style)
    axes.set(
        yscale="log", xlabel="Trials", ylabel="Regret (lower is better)", xlim=(1, trials[-1])
    )
    axes.set_title(f"{suite.title}: geometric mean, and range over seeds", fontsize=11)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--yahpo", type=Path, help="the folder with lcbench and rbv2_xgboost")
    parser.add_argument("--only", nargs="+", choices=SEARCHERS, metavar="SEARCHER")
    parser.add_argument("--output", type=Path, default=ROOT / "docs", help="for the picture")
    arguments = parser.parse_args()
    name, suite = arguments.suite, SUITES[arguments.suite]
    if name != "tuning":
        tasks = [Bbob(function, 5 if name == "short" else 10) for function in range(1, 25)]
    elif arguments.yahpo and all((arguments.yahpo / s).is_dir() for s in YAHPO_TASKS):
        tasks = [Yahpo(arguments.yahpo, s, task) for s, ids in YAHPO_TASKS.items() for task in ids]
    else:
        parser.error(f"--yahpo must name a folder that holds {' and '.join(YAHPO_TASKS)}")
    chosen = [s for s in suite.seeds if s in (arguments.only or suite.seeds)]
    results = {searcher: results_of(searcher, name, tasks) for searcher in chosen}
    found = np.min([result["curves"].min(axis=(1, 2)) for result in results.values()], axis=0)
    logs = {
        searcher: np.log(
            [t.regret(c, b) for t, c, b in zip(tasks, r["curves"], found, strict=True)]
        )
        for searcher, r in results.items()
    }
    report(suite, logs, results)
    draw(suite, logs, arguments.output / f"{name}.png")


if __name__ == "__main__":
    main()
