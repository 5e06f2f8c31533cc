"""How often `summarize` makes each kind of claim, and how often it is wrong when it does.

    python benchmarks/summaries.py [--seeds N] [--first-seed N]

Each search of known_truths.py is summarized after 12, 25, 50 and 100 results, and goes on to 200.
docs/benchmarks.md says when a claim counts as wrong. luck.py measures the claim of a clear gain.
"""

import argparse
import re
import time
import warnings
from collections import defaultdict

import numpy as np
import optuna
from harness import add_seeds, seeds_of, spread, table
from known_truths import PROBLEMS, SWEEPS, Raced, Smooth, Table, sweep
from optuna.importance import FanovaImportanceEvaluator, PedAnovaImportanceEvaluator

from asoc_plugins import ASOC, summarize
from asoc_plugins._sources import source_of
from asoc_plugins.core.analysis import Landscape, Slice
from asoc_plugins.optuna import ASOCImportanceEvaluator, to_study

COUNTS = 12, 25, 50, 100, 200
SHARE_ERROR, BEHIND, SLIGHT, NOTABLE, GAIN = 0.25, 0.1, 0.01, 0.05, 0.02
OTHERWISE = "For comparison: a gain follows where it does not say converged"
EVALUATORS = {
    "Our best guess": ASOCImportanceEvaluator,
    "fANOVA": lambda: FanovaImportanceEvaluator(seed=0),
    "PED-ANOVA": PedAnovaImportanceEvaluator,
}


def importance_claims(shares, truth):
    """For each kind of claim that these shares make, whether each such claim is wrong."""
    if not shares:
        return {}
    total = sum(truth[name] for name in shares) or np.inf
    true = {name: truth[name] / total for name in shares}
    return {
        "The shares": [max(abs(shares[name] - true[name]) for name in shares) > SHARE_ERROR],
        "The first parameter": [true[next(iter(shares))] < (max(true.values()) or 1) - BEHIND],
        "A share below 1%": [true[name] > NOTABLE for name in shares if shares[name] < SLIGHT],
    }


def notable(summary):
    found = re.search(r"^Sure to matter +(.*(?:\n +.*)*)", str(summary), re.MULTILINE)
    return [] if not found or "None is" in found[1] else found[1].split()


def claims(problem, search, later, truth):
    """The same for a summary. `later` is the true loss of the best result after as many again."""
    summary, source = summarize(search), source_of(search, "search")
    outcomes, draws = source.outcomes(), problem.draws(4000, 2)
    losses, best = problem.truth(draws), problem.row(source.point(source.best()))
    loss = problem.truth(best[None])[0]
    stated = re.search(r"should be below (\S+)\.$", str(summary))
    negligible = float(stated[1]) if stated else GAIN * (np.nanmedian(losses) - np.nanmin(losses))
    return importance_claims(summary.importances, truth) | {
        "Sure to matter": [truth[name] < NOTABLE for name in notable(summary)],
        "A range is too narrow": [
            not problem.falls_toward(best, *bound) for bound in summary.at_bounds.items()
        ],
        "Converged": [loss - later > negligible] * summary.has_converged,
        OTHERWISE: [loss - later > negligible] * (not summary.has_converged),
        "A point of a band": missed_by_bands(problem, source, outcomes),
    }


def missed_by_bands(problem, source, outcomes):
    """Whether a new result lies outside the band of `plot.effects`, at a few of its points."""
    landscape, missed = Landscape.of(outcomes, outcomes.history.losses), []
    for column in landscape.columns if landscape and outcomes.are_enough else ():
        curve = Slice.of(landscape, source.best(), column)
        shown = np.arange(0, len(curve.rows), len(curve.rows) // 9 + 1)
        _, low, high = landscape.losses(curve.band(landscape))[:, shown]
        points = map(outcomes.space.point, curve.rows[shown])
        true = np.array([problem.new_result(problem.row(point)) for point in points])
        is_drawn = outcomes.succeeds(curve.rows[shown]) & ~np.isnan(true)
        missed += ((true < low) | (true > high))[is_drawn].tolist()
    return missed


def peer_claims(search, truth):
    study, found = search if isinstance(search, optuna.Study) else to_study(search), {}
    for name, evaluator in EVALUATORS.items():
        try:
            shares = optuna.importance.get_param_importances(study, evaluator=evaluator())
        except (RuntimeError, ValueError):  # fANOVA refuses trials that are all alike.
            shares = {}
        found[name] = importance_claims(shares, truth)
    return found


def run(kind, sampler, seed):
    """For each count but the last: the kind of problem, the count, our claims and the peers'."""
    warnings.simplefilter("ignore")
    problem, rows = kind(seed), []
    searches, truth = list(problem.searches(sampler, COUNTS)), problem.shares()
    for count, search, longer in zip(COUNTS, searches, searches[1:], strict=False):
        source = source_of(longer, "search")
        later = problem.truth(problem.row(source.point(source.best()))[None])[0]
        rows.append(
            (kind, count, claims(problem, search, later, truth), peer_claims(search, truth))
        )
    return rows


def tally(summaries):
    """By kind of claim: the share of summaries that make one, and how many claims are wrong."""
    found = defaultdict(list)
    for each in summaries:
        for name, wrong in each.items():
            found[name] += [wrong] * bool(wrong)
    return {
        name: (
            f"{len(made) / len(summaries):.0%}",
            f"{sum(map(sum, made)):,} of {sum(map(len, made)):,} "
            f"({sum(map(sum, made)) / max(sum(map(len, made)), 1):.1%})",
        )
        for name, made in found.items()
    }


def report(rows):
    everything = tally([ours for _, _, ours, _ in rows])
    real = tally([ours for kind, _, ours, _ in rows if kind in (Table, Raced)])
    header = [f"Claim, in {len(rows):,} summaries", "Made in", "Wrong", "Real trainings: made in"]
    lines = [[name, *cells, *real.get(name, ("0%", ""))] for name, cells in everything.items()]
    print(table([*header, "Wrong"], lines))
    peers = {name: tally([row[3][name] for row in rows]) for name in rows[0][3]}
    kinds = "The shares", "The first parameter", "A share below 1%"
    lines = [
        [name, found[kinds[0]][0], *(found[kind][1] for kind in kinds)]
        for name, found in ({"`summarize`": everything} | peers).items()
    ]
    print(table(["", "Gives shares", *(f"Wrong: {kind.lower()}" for kind in kinds)], lines))
    given = [
        [
            kind.__name__,
            *(
                f"{np.mean(['The shares' in r[2] for r in rows if r[:2] == (kind, count)]):.0%}"
                for count in COUNTS[:-1]
            ),
        ]
        for kind in dict.fromkeys(row[0] for row in rows)
    ]
    print(table(["Shares are given after", *COUNTS[:-1]], given))


def seconds(count):
    optimizer = ASOC([(0, 1)] * 10, seed=0, strategy="fast")
    while len(optimizer.history) < count:
        points = optimizer.ask(100)
        optimizer.tell_many(points, (np.abs(points - 0.3) ** 1.5) @ np.arange(10))
    study, start = to_study(optimizer), time.process_time()
    summarize(optimizer)
    middle = time.process_time()
    summarize(study)
    return f"{middle - start:.2f} s, or {time.process_time() - middle:.2f} s as an Optuna study"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_seeds(parser, 8)
    seeds = seeds_of(parser.parse_args())
    for name in SWEEPS:  # Here, so that the workers inherit them.
        sweep(name)
    jobs = [
        (kind, sampler, seed + extra * len(seeds))
        for kind, samplers in PROBLEMS.items()
        for sampler in samplers
        for extra in range(3 if sampler == "ASOC" and kind in (Smooth, Table, Raced) else 1)
        for seed in seeds
    ]
    report([row for rows in spread(run, jobs) for row in rows])
    for count in 100, 10_000:
        print(f"{count:,} results of ten parameters: {seconds(count)}")


if __name__ == "__main__":
    main()
