"""One fit of one candidate on one fold, and its scores. This is what runs on a worker."""

import os
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from numbers import Number
from typing import Any

from sklearn import config_context, get_config
from sklearn.base import clone

from asoc_plugins.driver import describe, describe_traceback
from asoc_plugins.driver.shared import Shared
from asoc_plugins.sklearn._private_api import scorers_by_metric
from asoc_plugins.sklearn._scores import Fit, failed_fit
from asoc_plugins.sklearn._settings import Settings
from asoc_plugins.sklearn.fitting.callbacks import CallbackTask
from asoc_plugins.sklearn.fitting.folds import Data, Fold, Rows
from asoc_plugins.sklearn.fitting.preparation import PreparedFold, prepare
from asoc_plugins.sklearn.fitting.rounds import EarlyStopping, Stop


class Trainer:
    """Holds what all the fits have in common, but for the data."""

    def __init__(self, settings: Settings, scorer: Any, stopping: EarlyStopping | None) -> None:
        self.estimator, self.scorer, self.stopping = clone(settings.estimator), scorer, stopping
        self._error_score, self.with_train = settings.error_score, settings.return_train_score
        self._keeps_models = settings.ensemble
        self._process, self._config = os.getpid(), get_config()
        self._warning_filters = list(warnings.filters)

    def prepare(self, length: int, data: Data, fold: Fold) -> PreparedFold:
        with self._configured():
            estimator, stopping = self.estimator, self.stopping
            valid = stopping.validation_rows(estimator, data, fold) if stopping else None
            return prepare(
                estimator,
                length,
                data,
                fold,
                self.scorer,
                valid,
                with_train=self.with_train,
                keeps_head=self._keeps_models,
            )

    def fit(
        self,
        candidate: dict[str, Any],
        task: CallbackTask,
        stop: Stop | None,
        data: Shared[Data],
        fold: Shared[Fold],
        prepared: PreparedFold | None,
    ) -> Fit:
        """On a `prepared` fold, the `data` is read only for a scorer that needs the raw rows."""
        with self._configured():
            model, valid = with_settings(self.estimator, candidate), prepared and prepared.valid
            rows = None if prepared else data.value.to_fit(model, fold.value)
            if self.stopping and stop and stop.validates and not prepared:
                valid = self.stopping.validation_rows(model, data.value, fold.value)
            with task.fitting(model, rows):
                began = time.perf_counter()
                try:
                    model, rows = prepared.tail_of(model) if prepared else (model, rows)
                    model, found = self._fitted(model, rows, valid, stop)
                except Exception as error:
                    return self.failure(error, time.perf_counter() - began)
                fit = found | {"fit_time": time.perf_counter() - began}
            whole = prepared.whole(model) if prepared and prepared.head else model
            if scored := prepared and prepared.to_score():
                fit |= self._scores(model, scored)
            else:
                scored = data.value.to_score(whole, fold.value, with_train=self.with_train)
                fit |= self._scores(whole, scored)
            return fit | self._kept(whole)

    def time_fit(self, candidate: dict[str, Any], data: Data, rows: Any) -> float:
        with self._configured():
            model, began = with_settings(self.estimator, candidate), time.perf_counter()
            fit_model(model, data.to_fit(model, (rows, rows)))
            return time.perf_counter() - began

    def failure(self, error: BaseException, seconds: float) -> Fit:
        """The record of a fit that failed, unless `error_score` asks for the error itself."""
        if self._error_score == "raise":
            raise error
        fit = failed_fit(self._error_score, with_train=self.with_train)
        text = "".join(traceback.format_exception(error))
        return fit | {
            "fit_time": seconds,
            "score_time": 0.0,
            "error": describe(error),
            "traceback": text,
        }

    @contextmanager
    def _configured(self) -> Iterator[None]:
        """Give a worker the search's scikit-learn configuration and warning filters."""
        with config_context(**self._config), ExitStack() as stack:
            if os.getpid() != self._process:  # Threads share the filters, and must not reset them.
                stack.enter_context(warnings.catch_warnings())
                warnings.filters = list(self._warning_filters)
            yield

    def _fitted(self, model: Any, rows: Any, valid: Any, stop: Stop | None) -> tuple[Any, Fit]:
        """The model, and what its fit is to record of early stopping."""
        if self.stopping is None or stop is None:
            return fit_model(model, rows), {}
        model, found = self.stopping.fit(model, rows, valid if stop.validates else None, stop)
        return model, {"found": found} if found else {}

    def _kept(self, model: Any) -> Fit:
        """The model for an ensemble, unless it would have to be pickled and cannot be."""
        if not self._keeps_models:
            return {}
        kept = Shared(model)
        try:
            if os.getpid() != self._process:
                kept.pack()
        except Exception:
            return {}
        return {"model": kept}

    def _scores(self, model: Any, scored: dict[str, Rows]) -> Fit:
        fit: Fit = {}
        began = time.perf_counter()
        for kind, rows in scored.items():
            fit[kind], error = self._score(model, rows)
            fit.setdefault("score_time", time.perf_counter() - began)  # That of the test rows.
            if error and kind == "test_scores":
                fit["score_error"] = error
        return fit

    def _score(self, model: Any, rows: Rows) -> tuple[Any, str | None]:
        """A number or a dict of them, and the reason if any of them is `error_score`."""
        try:
            found = self.scorer(model, *_arguments(rows), **rows.params)
        except Exception as error:
            if self._error_score == "raise":
                raise
            return self._scoring_failed(traceback.format_exc()), describe(error)
        if not isinstance(found, dict):
            return self._as_number(found), None
        # For a metric of several that has failed, scikit-learn's scorer gives the traceback.
        is_several = scorers_by_metric(self.scorer) is not None
        failed = {k: v for k, v in found.items() if is_several and isinstance(v, str)}
        found = found | {name: self._scoring_failed(text) for name, text in failed.items()}
        reasons = (f"{name}: {describe_traceback(text)}" for name, text in failed.items())
        return {name: self._as_number(each) for name, each in found.items()}, next(reasons, None)

    def _scoring_failed(self, details: str) -> Any:
        warnings.warn(
            "Scoring failed. The score on this train-test partition for these parameters will be "
            f"set to {self._error_score}. Details: \n{details}",
            stacklevel=2,
        )
        return self._error_score

    def _as_number(self, score: Any) -> Any:
        with suppress(AttributeError, ValueError):
            score = score.item()
        if not isinstance(score, Number):
            raise ValueError(
                f"scoring must return a number, got {score} ({type(score)}) instead. "
                f"(scorer={self.scorer})"
            )
        return score


def with_settings(estimator: Any, candidate: dict[str, Any]) -> Any:
    """A new model. The candidate's values are cloned too, since they may be estimators."""
    return clone(estimator).set_params(**clone(candidate, safe=False))


def fit_model(model: Any, rows: Any) -> Any:
    model.fit(*_arguments(rows), **rows.params)
    return model


def _arguments(rows: Rows) -> list[Any]:
    return [rows.X] if rows.y is None else [rows.X, rows.y]
