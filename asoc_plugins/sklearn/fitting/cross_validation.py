"""One fit of a candidate on a fold, and the calls that send such fits to the workers.

`Trainer` runs on a worker. `CrossValidation` stays in the search's process, where it makes the
calls and caches what a pipeline's head has made of each fold.
"""

import math
import os
import sys
import time
import traceback
from collections.abc import Hashable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Number
from typing import Any, NamedTuple
from weakref import proxy

from sklearn import get_config

from asoc_plugins.core.space import option_key
from asoc_plugins.driver import describe, describe_traceback
from asoc_plugins.driver.process_workers import CORES
from asoc_plugins.driver.shared import Shared
from asoc_plugins.sklearn._folds import Data, Fold, Rows
from asoc_plugins.sklearn._private_api import scorers_by_metric
from asoc_plugins.sklearn._scores import Candidate, Fit
from asoc_plugins.sklearn.fitting.preparation import PreparedFold, head_settings, prepare
from asoc_plugins.sklearn.fitting.proposals import Proposal
from asoc_plugins.sklearn.fitting.reporting import CallbackTask
from asoc_plugins.sklearn.models.booster import Booster, Stopwatch, TimeBudget
from asoc_plugins.sklearn.models.library import limit_threads, with_settings


class FitRequest(NamedTuple):
    """What differs from one fit of a family to the next."""

    params: dict[str, Any]
    fold: int
    rungs: list[int]  # The numbers of rounds to score a booster at, or else just zero.
    budget: TimeBudget
    task: CallbackTask
    keep_after: float = math.inf  # If the fit takes over these seconds, its model is sent back.


@dataclass
class Trainer:
    """Fits and scores the candidates of one family."""

    estimator: Any
    booster: Booster | None
    scorer: Any
    error_score: float | str
    with_train: bool
    keeps_models: bool  # Whether every fit sends its model back, for an ensemble.
    keeps_heads: bool  # Whether any fit may send its model back, which must then have its head.
    _process: int = field(default_factory=os.getpid)  # The search's own.

    def fit(
        self,
        request: FitRequest,
        data: Shared[Data],
        fold: Shared[Fold],
        prepared: PreparedFold | None,
    ) -> dict[int, Fit]:
        """Fit once, and score each rung. With a `prepared` fold, `data` is seldom unpickled."""
        booster, top = self.booster, request.rungs[-1]
        params = request.params | {booster.rounds: top} if booster else request.params
        model = with_settings(self.estimator, params)
        if CORES in os.environ:
            limit_threads(model, int(os.environ[CORES]))
        rows: Any = None if prepared else data.value.to_fit(model, fold.value)
        with request.task.fitting(model, rows):
            began, stopwatch = time.perf_counter(), Stopwatch(top, request.budget)
            try:
                model, rows = prepared.tail_of(model) if prepared else (model, rows)
                with booster.timed(model, stopwatch) if booster else nullcontext():
                    rows.give_to(model.fit)
            except Exception as error:
                failure = self.failure(request.fold, error, time.perf_counter() - began)
                return dict.fromkeys(request.rungs, failure)
            fit = Fit(request.fold, None, time.perf_counter() - began, 0.0)
        if booster and stopwatch.rounds < top:
            fit = replace(fit, chosen=booster.chosen_settings(model))
        is_kept = self.keeps_models or fit.fit_time > request.keep_after
        whole = prepared.whole(model) if prepared and (is_kept or not prepared.scored) else model
        fit = replace(fit, model=self._kept(whole)) if is_kept else fit
        fits, began = {}, time.perf_counter()
        made = stopwatch.rounds
        for rung in [made, *(each for each in request.rungs if each < made)]:
            # Each rung gets its own rows, since a step or a metric may write to them.
            if to_score := prepared and prepared.to_score():
                scored = model
            else:
                scored = whole
                to_score = data.value.to_score(whole, fold.value, with_train=self.with_train)
            scored = booster.cut(scored, rung) if booster and rung < made else scored
            fits[rung] = self._scored(fit, scored, to_score)
        if len(fits) == 1:
            return fits
        spent = time.perf_counter() - began
        return {k: replace(each, ladder_time=spent - each.score_time) for k, each in fits.items()}

    def failure(self, fold: int, error: BaseException, seconds: float) -> Fit:
        """The record of a fit that failed, unless `error_score` asks for the error itself."""
        if (score := self.error_score) == "raise":
            raise error
        text = "".join(traceback.format_exception(error))
        train = score if self.with_train else None
        return Fit(fold, score, seconds, 0.0, train, error=describe(error), traceback=text)

    def _kept(self, model: Any) -> Shared[Any] | None:
        """The model to send back, or None if that takes pickling and pickling fails."""
        kept = Shared(model)
        try:
            if os.getpid() != self._process:
                kept.pack()
        except Exception:
            return None
        return kept

    def _scored(self, fit: Fit, model: Any, rows: dict[str, Rows]) -> Fit:
        began = time.perf_counter()
        test, error, text = self._score(model, rows["test_scores"])
        seconds = time.perf_counter() - began
        train = self._score(model, rows["train_scores"])[0] if self.with_train else None
        fit = replace(fit, test_scores=test, score_time=seconds, train_scores=train)
        return replace(fit, score_error=error, traceback=text)

    def _score(self, model: Any, rows: Rows) -> tuple[Any, str | None, str | None]:
        """A number or a dict of them, with the reason and the traceback of any failure."""
        try:
            found = rows.give_to(self.scorer, model)
        except Exception as error:
            if self.error_score == "raise":
                raise
            return self.error_score, describe(error), traceback.format_exc()
        if not isinstance(found, dict):
            return self._as_number(found), None, None
        # For a metric of several that has failed, scikit-learn's scorer gives the traceback.
        is_several = scorers_by_metric(self.scorer) is not None
        failed = {k: v for k, v in found.items() if is_several and isinstance(v, str)}
        found = found | dict.fromkeys(failed, self.error_score)
        problems = ((f"{name}: {describe_traceback(text)}", text) for name, text in failed.items())
        why, details = next(problems, (None, None))
        return {name: self._as_number(each) for name, each in found.items()}, why, details

    def _as_number(self, score: Any) -> Any:
        with suppress(AttributeError, ValueError):
            score = score.item()
        if not isinstance(score, Number):
            raise ValueError(
                f"scoring must return a number, got {score} ({type(score)}) instead. "
                f"(scorer={self.scorer})"
            )
        return score


class _Preparation(NamedTuple):
    prepared: Shared[PreparedFold]
    size: int  # In bytes.
    seconds: float


class CrossValidations:
    """A `CrossValidation` for each family, and for each of the settings of its pipeline's head.

    Every large argument of a call is `Shared`, so that a worker gets it only once. Prepared folds
    are kept up to scikit-learn's `working_memory` in all.
    """

    def __init__(
        self,
        trainers: Sequence[Trainer],
        head_lengths: Sequence[int],
        data: Data,
        folds: list[Fold],
        order: list[int],
    ) -> None:
        """The `folds` are scored in that `order`."""
        self._trainers, self._lengths = list(map(Shared, trainers)), head_lengths
        self.data, self._listed = Shared(data), folds
        self.folds = {number: Shared(folds[number]) for number in order}
        self.free_bytes = get_config()["working_memory"] * 2**20
        self._made: dict[Hashable, CrossValidation] = {}

    def of(self, candidate: Proposal | Candidate) -> "CrossValidation":
        trainer, length = self._trainers[candidate.family], self._lengths[candidate.family]
        settings = head_settings(trainer.value.estimator, length, candidate.params)
        if (key := (candidate.family, option_key(settings))) not in self._made:
            self._made[key] = CrossValidation(proxy(self), trainer, length, settings)
        return self._made[key]

    def use_first(self, count: int) -> None:
        del self._listed[count:]  # The run and the ensemble share this list.
        self.folds = dict(list(self.folds.items())[:count])
        for each in self._made.values():
            each.unprepared = [fold for fold in each.unprepared if fold in self.folds]


class CrossValidation:
    """The calls for candidates that share a head. Without one, each fits the whole estimator."""

    def __init__(
        self,
        owner: CrossValidations,
        trainer: Shared[Trainer],
        length: int,
        settings: dict[str, Any],
    ) -> None:
        self._owner, self._trainer, self.trainer = owner, trainer, trainer.value
        self._head = length, settings
        self.unprepared = list(owner.folds) if length else []
        self._preparing = set[int]()
        self._prepared: dict[int, Shared[PreparedFold]] = {}
        self.seconds_to_prepare = 0.0  # What a fit on a prepared fold saves, and the refit spends.

    def prepare(self, fold: int) -> partial[_Preparation | None]:
        self.unprepared.remove(fold)
        self._preparing.add(fold)
        free_bytes = self._owner.free_bytes
        return partial(_prepare, *self._shared(fold), head=self._head, free_bytes=free_bytes)

    def keep(self, fold: int, preparation: _Preparation | None) -> None:
        """Store a prepared fold. If it failed or does not fit in memory, prepare no more folds."""
        if preparation is not None and preparation.size <= self._owner.free_bytes:
            self._prepared[fold] = preparation.prepared
            self._owner.free_bytes -= preparation.size
            self.seconds_to_prepare = max(self.seconds_to_prepare, preparation.seconds)
        else:
            self.unprepared.clear()
        self._preparing.discard(fold)

    def is_ready(self, fold: int) -> bool:
        """Whether fits on the fold can start, since it awaits no preparation."""
        return fold not in self._preparing and fold not in self.unprepared

    def fit(self, request: FitRequest) -> partial[dict[int, Fit]]:
        prepared = self._prepared.get(request.fold)
        return partial(_fit, *self._shared(request.fold), prepared, request=request)

    def plain_fit(self, params: dict[str, Any], fold: int) -> partial[dict[int, Fit]]:
        """A fit with a booster's rounds as `params` has them, which no callback sees."""
        rung = booster.rounds_of(params) if (booster := self.trainer.booster) else 0
        return self.fit(FitRequest(params, fold, [rung], TimeBudget(), CallbackTask()))

    def _shared(self, fold: int) -> tuple[Shared[Trainer], Shared[Data], Shared[Fold]]:
        return self._trainer, self._owner.data, self._owner.folds[fold]


def _prepare(
    trainer: Shared[Trainer],
    data: Shared[Data],
    fold: Shared[Fold],
    head: tuple[int, dict[str, Any]],
    free_bytes: float,
) -> _Preparation | None:
    """Fit the head of that length and with those settings.

    Returns None if the result is too large, or if a step raises or cannot be pickled. Candidates
    then fit the whole pipeline, which reports any error.
    """
    began, (length, settings) = time.perf_counter(), head
    try:
        own = trainer.value
        model = with_settings(own.estimator, settings)
        options = {"with_train": own.with_train, "keeps_head": own.keeps_heads}
        prepared = Shared(prepare(model, length, data.value, fold.value, own.scorer, **options))
        seconds, size = time.perf_counter() - began, sys.getsizeof(prepared)
    except Exception:
        return None
    return _Preparation(prepared, size, seconds) if size <= free_bytes else None


def _fit(
    trainer: Shared[Trainer],
    data: Shared[Data],
    fold: Shared[Fold],
    prepared: Shared[PreparedFold] | None,
    request: FitRequest,
) -> dict[int, Fit]:
    return trainer.value.fit(request, data, fold, prepared.value if prepared else None)
