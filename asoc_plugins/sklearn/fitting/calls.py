"""Make the calls that prepare a fold and fit a candidate, in a form that any worker can run."""

import sys
import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn import get_config

from asoc_plugins.driver.shared import Cloudpickled, Shared
from asoc_plugins.sklearn._scores import Fit
from asoc_plugins.sklearn.fitting.callbacks import CallbackTask
from asoc_plugins.sklearn.fitting.folds import Data, Fold, largest_first, training_sizes
from asoc_plugins.sklearn.fitting.preparation import PreparedFold
from asoc_plugins.sklearn.fitting.rounds import Stop
from asoc_plugins.sklearn.fitting.trainer import Trainer


class Preparation(NamedTuple):
    prepared: Shared[PreparedFold]
    size: int  # In bytes.
    seconds: float


class Calls:
    """Every large argument of a call is `Shared`, so that a worker gets it only once.

    Prepared folds are kept up to scikit-learn's `working_memory` in all. On a fold that has none,
    each candidate fits the whole estimator.
    """

    def __init__(self, trainer: Trainer, data: Data, folds: list[Fold], head_length: int) -> None:
        self.trainer, self.sizes, self.n_samples = trainer, training_sizes(folds), data.n_samples
        self.order = largest_first(self.sizes)
        self._trainer, self._data = Shared(trainer), Shared(data)
        self._folds, self._head_length = [Shared(fold) for fold in folds], head_length
        self.unprepared = list(self.order) if head_length else []
        self._preparing = set[int]()
        self._prepared: dict[int, Preparation] = {}
        self._most_bytes = get_config()["working_memory"] * 2**20

    def prepare_next(self) -> tuple[partial[Preparation | None], int]:
        """The call for the first of the `unprepared` folds, and that fold."""
        self._preparing.add(fold := self.unprepared.pop(0))
        shared = self._trainer, self._data, self._folds[fold]
        return partial(_prepare, *shared, self._head_length, self._room()), fold

    def keep(self, fold: int, preparation: Preparation | None) -> None:
        """Store a prepared fold. If it failed or does not fit in memory, prepare no more folds."""
        if preparation is not None and preparation.size <= self._room():
            self._prepared[fold] = preparation
        else:
            self.unprepared.clear()
        self._preparing.discard(fold)

    def is_ready(self, fold: int) -> bool:
        """Whether fits on the fold can start, since it awaits no preparation."""
        return fold not in self._preparing and fold not in self.unprepared

    def seconds_to_prepare(self) -> float:
        """What the fits on a prepared fold save, and the refit must spend."""
        return max((each.seconds for each in self._prepared.values()), default=0.0)

    def fit(
        self, candidate: dict[str, Any], fold: int, task: CallbackTask, stop: Stop | None = None
    ) -> partial[Fit]:
        prepared = self._prepared[fold].prepared if fold in self._prepared else None
        own = Cloudpickled((candidate, task, stop))
        return partial(_fit, self._trainer, self._data, self._folds[fold], prepared, own)

    def time_fit(self, candidate: dict[str, Any], fold: int, rows: int) -> partial[float | None]:
        """A call that times a fit on the fold's training rows and others, so many in all."""
        shared = self._trainer, self._data, self._folds[fold]
        return partial(_time_fit, *shared, Cloudpickled(candidate), rows)

    def _room(self) -> float:
        return float(self._most_bytes - sum(each.size for each in self._prepared.values()))


def _prepare(
    trainer: Shared[Trainer], data: Shared[Data], fold: Shared[Fold], length: int, room: float
) -> Preparation | None:
    """None if the fold is too large, or if a step raises or cannot be pickled.

    Candidates then fit the whole pipeline, which reports any error.
    """
    began = time.perf_counter()
    try:
        prepared = trainer.value.prepare(length, data.value, fold.value)
        seconds, shared = time.perf_counter() - began, Shared(prepared)
        size = sys.getsizeof(shared)
    except Exception:
        return None
    return Preparation(shared, size, seconds) if size <= room else None


def _fit(
    trainer: Shared[Trainer],
    data: Shared[Data],
    fold: Shared[Fold],
    prepared: Shared[PreparedFold] | None,
    own: Cloudpickled[tuple[dict[str, Any], CallbackTask, Stop | None]],
) -> Fit:
    return trainer.value.fit(*own.value, data, fold, prepared.value if prepared else None)


def _time_fit(
    trainer: Shared[Trainer],
    data: Shared[Data],
    fold: Shared[Fold],
    candidate: Cloudpickled[dict[str, Any]],
    rows: int,
) -> float | None:
    """None if the fit fails."""
    is_other = np.ones(data.value.n_samples, dtype=bool)
    is_other[fold.value[0]] = False
    order = np.lexsort((np.random.default_rng(0).random(len(is_other)), is_other))
    try:
        return trainer.value.time_fit(candidate.value, data.value, np.sort(order[:rows]))
    except Exception:
        return None
