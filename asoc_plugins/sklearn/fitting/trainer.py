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


class Trainer:
    """Holds what all the fits have in common, but for the data."""

    def __init__(self, settings: Settings, scorer: Any) -> None:
        self.estimator, self.scorer = clone(settings.estimator), scorer
        self._error_score, self.with_train = settings.error_score, settings.return_train_score
        self._process, self._config = os.getpid(), get_config()
        self._warning_filters = list(warnings.filters)

    def prepare(self, length: int, data: Data, fold: Fold) -> PreparedFold:
        with self._configured():
            return prepare(
                self.estimator, length, data, fold, self.scorer, with_train=self.with_train
            )

    def fit(
        self,
        candidate: dict[str, Any],
        task: CallbackTask,
        data: Shared[Data],
        fold: Shared[Fold],
        prepared: PreparedFold | None,
    ) -> Fit:
        """On a `prepared` fold, the `data` is read only for a scorer that needs the raw rows."""
        with self._configured():
            model = with_settings(self.estimator, candidate)
            rows = None if prepared else data.value.to_fit(model, fold.value)
            with task.fitting(model, rows):
                began = time.perf_counter()
                try:
                    model = prepared.fit_tail(model) if prepared else fit_model(model, rows)
                except Exception as error:
                    return self.failure(error, time.perf_counter() - began)
                seconds = time.perf_counter() - began
            scored = prepared and prepared.to_score()
            scored = scored or data.value.to_score(model, fold.value, with_train=self.with_train)
            return {"fit_time": seconds} | self._scores(model, scored)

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
