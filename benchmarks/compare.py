"""Compare ASOC with its peers: prints tables, and draws the convergence.

    python benchmarks/compare.py SUITE [--yahpo FOLDER]   # A clone of slds-lmu/yahpo_data.

GPSampler needs PyTorch. Results are kept in build/benchmarks; delete a file to run it again.
"""

import argparse
import contextlib
import io
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import FIRST_SEED, spread, table
from matplotlib.figure import Figure
from searchers import SEARCHERS
from tasks import (
    TABLES,
    YAHPO_TASKS,
    AgainstTime,
    Bbob,
    FeatureSelection,
    Recorded,
    TimeLimited,
    WithIdleParameters,
    Yahpo,
)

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
    tasks: Callable  # Makes them, given the folder of YAHPO Gym.
    checkpoints: tuple
    seeds: dict  # By searcher. The slow ones get fewer.
    families: dict = {}  # noqa: RUF012
    workers: int = 1


def tables(_):
    return [Recorded(benchmark, data) for benchmark, names in TABLES.items() for data in names]


def tuning(folder):
    return [Yahpo(folder, s, task) for s, tasks in YAHPO_TASKS.items() for task in tasks]


def nets(kind, folder):
    return [kind(folder, "lcbench", task) for task in YAHPO_TASKS["lcbench"]]


def wide(folder):
    selections = [FeatureSelection(data) for data in ("puma32h", "ada", "kc1")]
    return nets(WithIdleParameters, folder)[:3] + selections


def bbob(dimension, _):
    return [Bbob(function, dimension) for function in range(1, 25)]


SHORT = 25, 50, 100
YAHPO_FAMILIES = {"Neural nets": range(6), "XGBoost": range(6, 12)}
SUITES = {
    "tables": Suite(
        "8 tables of real training runs",
        tables,
        (10, *SHORT),
        {"ASOC": 30, "GP": 5, "TPE": 20, "CmaEs": 10, "Random": 20},
        {"HPOLib": range(2), "HPOBench": range(2, 6), "NAS-Bench-201": range(6, 8)},
    ),
    "tuning": Suite(
        "12 tuning tasks of YAHPO Gym",
        tuning,
        SHORT,
        {"ASOC": 10, "GP": 2, "TPE": 10, "CmaEs": 5, "Random": 5},
        YAHPO_FAMILIES,
    ),
    "wide": Suite(
        "21 to 47 parameters",
        wide,
        (50, 100, 300),
        {"ASOC": 5, "TPE": 3, "Random": 3},
        {"Idle parameters": range(3), "Feature selection": range(3, 6)},
    ),
    "constrained": Suite(
        "Limited training time",
        partial(nets, TimeLimited),
        SHORT,
        {"ASOC": 10, "GP": 2, "TPE": 10, "Random": 10},
    ),
    "pareto": Suite(
        "Accuracy against training time",
        partial(nets, AgainstTime),
        SHORT,
        {"ASOC": 10, "GP": 1, "TPE": 10, "Random": 10},
    ),
    "parallel": Suite(
        "8 trials at once", tuning, SHORT, {"ASOC": 5, "TPE": 5}, YAHPO_FAMILIES, workers=8
    ),
    "short": Suite(
        "BBOB in 5-D",
        partial(bbob, 5),
        SHORT,
        dict.fromkeys(["ASOC", *PEERS], 5) | {"GP": 1},
        BBOB_FAMILIES,
    ),
    "long": Suite(
        "BBOB in 10-D",
        partial(bbob, 10),
        (100, 300, 1000),
        dict.fromkeys(["ASOC", *PEERS, "lq-CMA-ES"], 2) | {"TPE": 1},
        BBOB_FAMILIES,
    ),
}


def run(searcher, task, budget, seed, workers):
    """The outcome of each evaluation, CPU ms for each, and any error that ended the run."""
    outcomes, error = [], ""

    def objective(point):
        outcomes.append(task(point))
        return outcomes[-1]

    task.start(seed)
    start, parallel = time.process_time(), {"workers": workers} if workers > 1 else {}
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        try:
            SEARCHERS[searcher](task, objective, budget, seed, **parallel)
        except Exception as caught:
            if searcher == "ASOC" or isinstance(caught, ImportError) or not outcomes:
                raise
            error = f"{type(caught).__name__}: {caught}"
    cost = 1e3 * (time.process_time() - start) / len(outcomes)
    return (outcomes + outcomes[-1:] * budget)[:budget], cost, error


def results_of(searcher, name, tasks, first_seed):
    suite = SUITES[name]
    path = ROOT / "build" / "benchmarks" / f"{name}-{searcher}-{first_seed}.npz"
    if not path.exists():
        count, budget = suite.seeds[searcher], suite.checkpoints[-1]
        seeds = range(first_seed, first_seed + count)
        jobs = [(searcher, task, budget, s, suite.workers) for task in tasks for s in seeds]
        outcomes, costs, errors = zip(*spread(run, jobs), strict=True)
        by_task = np.reshape(outcomes, (len(tasks), count, *np.shape(outcomes[0])))
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, curves=by_task, costs=costs, errors=errors)
    with np.load(path) as stored:
        return dict(stored)


def log_regrets(tasks, results):
    """By searcher, then task, seed and evaluation. Regret may depend on every searcher's runs."""
    runs = np.concatenate([result["curves"] for result in results.values()], axis=1)
    logs = np.log([task.regrets(own) for task, own in zip(tasks, runs, strict=True)])
    ends = np.cumsum([result["curves"].shape[1] for result in results.values()])
    return dict(zip(results, np.split(logs, ends[:-1], axis=1), strict=True))


def report(suite, logs, results):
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
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--output", type=Path, default=ROOT / "docs", help="for the picture")
    arguments = parser.parse_args()
    name, suite = arguments.suite, SUITES[arguments.suite]
    folders = [(arguments.yahpo or Path()) / scenario for scenario in YAHPO_TASKS]
    if name not in ("tables", "short", "long") and not all(map(Path.is_dir, folders)):
        parser.error(f"--yahpo must name a folder that holds {' and '.join(YAHPO_TASKS)}")
    tasks = suite.tasks(arguments.yahpo or Path())
    chosen = [s for s in suite.seeds if s in (arguments.only or suite.seeds)]
    results = {
        searcher: results_of(searcher, name, tasks, arguments.first_seed) for searcher in chosen
    }
    logs = log_regrets(tasks, results)
    report(suite, logs, results)
    if name == "tables":
        draw(suite, logs, arguments.output / f"{name}.png")


if __name__ == "__main__":
    main()
