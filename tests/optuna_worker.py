"""A worker for optuna/test_storages.py, killed in a trial: `python optuna_worker.py ADDRESS`."""

import os
import signal
import sys
from contextlib import contextmanager

import optuna
from optuna.storages.journal import JournalFileBackend

from asoc_plugins.optuna import ASOCSampler


@contextmanager
def opened(address):
    kind, _, place = address.partition(":")
    if kind == "journal":
        yield optuna.storages.JournalStorage(JournalFileBackend(place))
    elif kind == "grpc":
        storage = optuna.storages.GrpcStorageProxy(host="127.0.0.1", port=int(place))
        yield storage
        storage.close()
    else:
        storage = optuna.storages.RDBStorage(address)
        yield storage
        storage.remove_session()
        storage.engine.dispose()


def grid(trial):
    return abs(trial.suggest_int("a", 0, 3) - 1) + abs(trial.suggest_int("b", 0, 3) - 2)


def bowl(trial):
    return sum((trial.suggest_float(name, 0, 1) - 0.3) ** 2 for name in "xy")


def excess(trial):
    return [trial.params["x"] + trial.params["y"] - 0.4]


def join(storage):
    """The two studies, with the seed that every worker has."""
    samplers = {"grid": ASOCSampler(seed=0), "bowl": ASOCSampler(seed=0, constraints_func=excess)}
    return [
        optuna.create_study(study_name=name, storage=storage, sampler=sampler, load_if_exists=True)
        for name, sampler in samplers.items()
    ]


def work(on_grid, on_bowl):
    on_grid.optimize(grid, 7)
    on_bowl.optimize(bowl, 4)


def main(address):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with opened(address) as storage:
        on_grid, on_bowl = join(storage)
        print("ready", flush=True)
        sys.stdin.read()
        work(on_grid, on_bowl)
        bowl(on_bowl.ask())
        os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    main(sys.argv[1])
