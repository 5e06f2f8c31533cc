"""One family on the folds: the calls that prepare a fold and fit a candidate, for any worker."""

import sys
import time
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from sklearn import get_config

from asoc_plugins.driver.shared import Shared
from asoc_plugins.sklearn._folds import Data, Fold
from asoc_plugins.sklearn._scores import Fit
from asoc_plugins.sklearn.fitting.callbacks import CallbackTask
from asoc_plugins.sklearn.fitting.preparation import PreparedFold
from asoc_plugins.sklearn.fitting.trainer import Job, Trainer
from asoc_plugins.sklearn.models.booster import Allowance


class Preparation(NamedTuple):
    prepared: Shared[PreparedFold]
    size: int  # In bytes.
    seconds: float


class CrossValidation:
    """Every large argument of a call is `Shared`, so that a worker gets it only once.

    Prepared folds are kept up to `most_bytes` in all. On a fold that has none, each candidate fits
    the whole estimator.
    """

    def __init__(
        self,
        trainer: Trainer,
        data: Shared[Data],
        folds: dict[int, Shared[Fold]],
        head_length: int,
        most_bytes: float,
    ) -> None:
        """The `folds` are by number, in the order in which they are scored."""
        self.trainer, self._trainer = trainer, Shared(trainer)
        self._data, self._folds = data, folds
        self._head_length, self._most_bytes = head_length, most_bytes
        self.unprepared = list(folds) if head_length else []
        self._preparing = set[int]()
        self._prepared: dict[int, Preparation] = {}
        self.seconds_to_prepare = 0.0  # What a fit on a prepared fold saves, and the refit spends.

    def prepare_next(self) -> tuple[partial[Preparation | None], int]:
        """The call for the first of the `unprepared` folds, and that fold."""
        self._preparing.add(fold := self.unprepared.pop(0))
        shared = self._trainer, self._data, self._folds[fold]
        return partial(_prepare, *shared, self._head_length, self._room()), fold

    def keep(self, fold: int, preparation: Preparation | None) -> None:
        """Store a prepared fold. If it failed or does not fit in memory, prepare no more folds."""
        if preparation is not None and preparation.size <= self._room():
            self._prepared[fold] = preparation
            self.seconds_to_prepare = max(self.seconds_to_prepare, preparation.seconds)
        else:
            self.unprepared.clear()
        self._preparing.discard(fold)

    def use_first(self, folds: int) -> None:
        self.unprepared = [fold for fold in self.unprepared if fold < folds]

    def is_ready(self, fold: int) -> bool:
        """Whether fits on the fold can start, since it awaits no preparation."""
        return fold not in self._preparing and fold not in self.unprepared

    def fit(self, job: Job) -> partial[dict[int, Fit]]:
        prepared = self._prepared[job.fold].prepared if job.fold in self._prepared else None
        shared = self._trainer, self._data, self._folds[job.fold]
        return partial(_fit, *shared, prepared, job=job)

    def plain_fit(self, params: dict[str, Any], fold: int) -> partial[dict[int, Fit]]:
        """With a booster's rounds as they are, and unseen by callbacks."""
        rung = booster.rounds_of(params) if (booster := self.trainer.booster) else 0
        return self.fit(Job(params, fold, [rung], Allowance(), CallbackTask()))

    def _room(self) -> float:
        return self._most_bytes - sum(each.size for each in self._prepared.values())


def cross_validations(
    trainers: Sequence[Trainer], head_lengths: Sequence[int], data: Data, folds: dict[int, Fold]
) -> list[CrossValidation]:
    """One for each family. They share the data, and scikit-learn's `working_memory`."""
    shared = Shared(data), {number: Shared(fold) for number, fold in folds.items()}
    most_bytes = get_config()["working_memory"] * 2**20 / len(trainers)
    pairs = zip(trainers, head_lengths, strict=True)
    return [CrossValidation(trainer, *shared, length, most_bytes) for trainer, length in pairs]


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
    job: Job,
) -> dict[int, Fit]:
    return trainer.value.fit(job, data, fold, prepared.value if prepared else None)
