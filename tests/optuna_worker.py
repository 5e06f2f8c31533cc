"""A worker for optuna/test_storages.py: `python optuna_worker.py ADDRESS [die]`."""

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
    return abs(trial.suggest_int("a", 0, 6) - 2) + abs(trial.suggest_int("b", 0, 6) - 4)


def bowl(trial):
    return sum((trial.suggest_float(name, 0, 1) - 0.3) ** 2 for name in "xy")


def main(address, *dies):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with opened(address) as storage:
        first, second = (
            optuna.load_study(study_name=name, storage=storage, sampler=sampler)
            for name, sampler in {
                "grid": ASOCSampler(seed=0),
                "bowl": ASOCSampler(
                    seed=0, constraints_func=lambda t: [sum(t.params.values()) - 0.4]
                ),
            }.items()
        )
        print("ready", flush=True)
        sys.stdin.read()
        first.optimize(grid, 20)
        second.optimize(bowl, 10 if dies else 35)
        if dies:
            bowl(second.ask())
            os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    main(*sys.argv[1:])
