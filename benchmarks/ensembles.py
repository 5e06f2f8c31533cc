"""What `ensemble=True` gains on the real models of sklearn_models.py, and what it costs.

    python benchmarks/ensembles.py [--seeds N]

Each figure but the members is the ensemble's over that of the same raced search without one.
"""

import argparse
import pickle
import time
import warnings

import numpy as np
from harness import add_seeds, seeds_of, spread, table
from sklearn_models import FOLDS, TASKS, rows_of

from asoc_plugins.sklearn import ASOCSearchCV

COLUMNS = "Held-out loss", "Fits", "CPU time of the search", "Size", "Time to predict"


def run(name, seed, ensemble):
    (model, space, scoring), (train, held_out) = TASKS[name], rows_of(name, seed)
    search = ASOCSearchCV(model, space, n_iter=50, cv=FOLDS, scoring=scoring, random_state=seed)
    with warnings.catch_warnings(action="ignore"):
        began = time.process_time()
        search.set_params(race=True, ensemble=ensemble).fit(*train)
        fitted = time.process_time()
        search.predict(held_out[0])
        predicted = time.process_time()
        loss = (scoring == "accuracy") - search.score(*held_out)
    best = search.best_estimator_
    fits = search.cv_results_["n_splits_scored"].sum() + (not hasattr(best, "members"))
    costs = fitted - began, len(pickle.dumps(best)), predicted - fitted
    return loss, fits, *costs, len(getattr(best, "members", [best]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add_seeds(parser, 10)
    arguments = parser.parse_args()
    jobs = [(n, seed, e) for n in TASKS for seed in seeds_of(arguments) for e in (True, False)]
    results = np.reshape(spread(run, jobs), (len(TASKS), arguments.seeds, 2, -1))
    logs, members = np.log(results[:, :, 0, :-1] / results[:, :, 1, :-1]), results[:, :, 0, -1]
    parts = [*zip(TASKS, logs, members, strict=True), ("All", np.vstack(logs), members)]
    rows = [
        [name, *(f"{ratio:.3g}" for ratio in np.exp(own.mean(axis=0))), f"{counts.mean():.1f}"]
        for name, own, counts in parts
    ]
    print(table(["", *COLUMNS, "Members"], rows))
    error = np.sqrt(logs[..., 0].var(axis=1, ddof=1).mean() / logs[..., 0].size)
    print(f"The standard error of the held-out loss over all is {error:.3f}.")


if __name__ == "__main__":
    main()
