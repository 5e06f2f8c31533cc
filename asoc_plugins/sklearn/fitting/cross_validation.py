"""The calls that prepare a fold and fit a candidate, for any worker."""

import sys
import time
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple
from weakref import proxy

from sklearn import get_config

from asoc_plugins.core.space import option_key
from asoc_plugins.driver.shared import Shared
from asoc_plugins.sklearn._folds import Data, Fold
from asoc_plugins.sklearn._scores import Candidate, Fit
from asoc_plugins.sklearn.fitting.callbacks import CallbackTask
from asoc_plugins.sklearn.fitting.preparation import PreparedFold, head_settings
from asoc_plugins.sklearn.fitting.proposals import Proposal
from asoc_plugins.sklearn.fitting.trainer import Job, Trainer
from asoc_plugins.sklearn.models.booster import Allowance


class Preparation(NamedTuple):
    prepared: Shared[PreparedFold]
    size: int  # In bytes.
    seconds: float


class Validations:
    """A `CrossValidation` for each family, and for each of the settings of its pipeline's head.

    Every large argument of a call is `Shared`, so that a worker gets it only once. Prepared folds
    are kept up to scikit-learn's `working_memory` in all.
    """

    def __init__(
        self,
        trainers: Sequence[Trainer],
        head_lengths: Sequence[int],
        data: Data,
        folds: dict[int, Fold],
    ) -> None:
        """The `folds` are by number, in the order in which they are scored."""
        self._trainers, self._lengths = list(map(Shared, trainers)), head_lengths
        self.data, self.folds = Shared(data), {k: Shared(fold) for k, fold in folds.items()}
        self.room = get_config()["working_memory"] * 2**20
        self._made: dict[Hashable, CrossValidation] = {}

    def of(self, candidate: Proposal | Candidate) -> "CrossValidation":
        trainer, length = self._trainers[candidate.family], self._lengths[candidate.family]
        settings = head_settings(trainer.value.estimator, length, candidate.params)
        if (key := (candidate.family, option_key(settings))) not in self._made:
            self._made[key] = CrossValidation(proxy(self), trainer, length, settings)
        return self._made[key]

    def use_first(self, count: int) -> None:
        self.folds = dict(list(self.folds.items())[:count])
        for each in self._made.values():
            each.unprepared = [fold for fold in each.unprepared if fold in self.folds]


class CrossValidation:
    """On a fold that is not prepared, each candidate fits the whole estimator."""

    def __init__(
        self, owner: Validations, trainer: Shared[Trainer], length: int, settings: dict[str, Any]
    ) -> None:
        self._owner, self._trainer, self.trainer = owner, trainer, trainer.value
        self._head: dict[str, Any] = {"length": length, "settings": settings}
        self.unprepared = list(owner.folds) if length else []
        self._preparing = set[int]()
        self._prepared: dict[int, Shared[PreparedFold]] = {}
        self.seconds_to_prepare = 0.0  # What a fit on a prepared fold saves, and the refit spends.

    def prepare(self, fold: int) -> partial[Preparation | None]:
        self.unprepared.remove(fold)
        self._preparing.add(fold)
        return partial(_prepare, *self._shared(fold), room=self._owner.room, **self._head)

    def keep(self, fold: int, preparation: Preparation | None) -> None:
        """Store a prepared fold. If it failed or does not fit in memory, prepare no more folds."""
        if preparation is not None and preparation.size <= self._owner.room:
            self._prepared[fold] = preparation.prepared
            self._owner.room -= preparation.size
            self.seconds_to_prepare = max(self.seconds_to_prepare, preparation.seconds)
        else:
            self.unprepared.clear()
        self._preparing.discard(fold)

    def is_ready(self, fold: int) -> bool:
        """Whether fits on the fold can start, since it awaits no preparation."""
        return fold not in self._preparing and fold not in self.unprepared

    def fit(self, job: Job) -> partial[dict[int, Fit]]:
        return partial(_fit, *self._shared(job.fold), self._prepared.get(job.fold), job=job)

    def plain_fit(self, params: dict[str, Any], fold: int) -> partial[dict[int, Fit]]:
        """With a booster's rounds as they are, and unseen by callbacks."""
        rung = booster.rounds_of(params) if (booster := self.trainer.booster) else 0
        return self.fit(Job(params, fold, [rung], Allowance(), CallbackTask()))

    def _shared(self, fold: int) -> tuple[Shared[Trainer], Shared[Data], Shared[Fold]]:
        return self._trainer, self._owner.data, self._owner.folds[fold]


def _prepare(
    trainer: Shared[Trainer], data: Shared[Data], fold: Shared[Fold], room: float, **head: Any
) -> Preparation | None:
    """None if the fold is too large, or if a step raises or cannot be pickled.

    Candidates then fit the whole pipeline, which reports any error.
    """
    began = time.perf_counter()
    try:
        prepared = trainer.value.prepare(data=data.value, fold=fold.value, **head)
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
