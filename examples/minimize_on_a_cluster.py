"""Tune an SVM on handwritten digits, with each evaluation on a Dask worker.

    pip install ".[sklearn]" "dask[distributed]"
    python examples/minimize_on_a_cluster.py                         # on a local cluster
    python examples/minimize_on_a_cluster.py tcp://scheduler:8786    # on yours

The workers need scikit-learn and asoc-plugins too.
"""

import argparse

from distributed import Client
from sklearn.datasets import load_digits
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.svm import SVC

from asoc_plugins import Float, minimize

SPACE = {"C": Float(1e-2, 1e3, log=True), "gamma": Float(1e-6, 1e-1, log=True)}


def split():
    return train_test_split(*load_digits(return_X_y=True), train_size=800, random_state=0)


def error(point):
    x, _, y, _ = split()
    return 1 - cross_val_score(SVC(**point), x, y, cv=3).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scheduler", nargs="?", help="its address; by default a local cluster")
    parser.add_argument("--budget", type=int, default=30)
    parser.add_argument("--checkpoint", help="a file to save to, and to resume from")
    arguments = parser.parse_args()
    local = {} if arguments.scheduler else {"dashboard_address": "127.0.0.1:0"}
    with Client(arguments.scheduler, **local) as client:
        options = {"executor": client, "checkpoint": arguments.checkpoint, "progress": True}
        result = minimize(error, SPACE, arguments.budget, seed=0, **options)
    x, x_test, y, y_test = split()
    print(f"Best: {result.x}")
    print(f"Held-out accuracy: {SVC(**result.x).fit(x, y).score(x_test, y_test):.4f}")


if __name__ == "__main__":
    main()
