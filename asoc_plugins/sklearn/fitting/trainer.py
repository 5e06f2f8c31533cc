"""One fit of one candidate on one fold, and its scores. This is what runs on a worker."""

import os
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from sklearn import config_context, get_config
from sklearn.base import clone

from asoc_plugins.sklearn._private_api import score
from asoc_plugins.sklearn._scores import Fit
from asoc_plugins.sklearn._settings import Settings
from asoc_plugins.sklearn.fitting.callbacks import CallbackTask
from asoc_plugins.sklearn.fitting.folds import Data, Fold, Rows


class Trainer:
    """Holds what all the fits have in common, but for the data."""

    def __init__(self, settings: Settings, scorer: Any) -> None:
        self.estimator, self.scorer = clone(settings.estimator), scorer
        self._error_score, self.with_train = settings.error_score, settings.return_train_score
        self._process, self._config = os.getpid(), get_config()
        self._warning_filters = list(warnings.filters)

    @contextmanager
    def configured(self) -> Iterator[None]:
        """Give a worker the search's scikit-learn configuration and warning filters."""
        with config_context(**self._config), ExitStack() as stack:
            if os.getpid() != self._process:  # Threads share the filters, and must not reset them.
                stack.enter_context(warnings.catch_warnings())
                warnings.filters = list(self._warning_filters)
            yield

    def fit(self, candidate: dict[str, Any], data: Data, fold: Fold, task: CallbackTask) -> Fit:
        model = with_settings(self.estimator, candidate)
        rows = data.to_fit(model, fold)
        scored = data.to_score(model, fold, with_train=self.with_train)
        return self._fit_and_score(model, rows, scored, task)

    def failure(self, error: BaseException, seconds: float) -> Fit:
        """The record of a fit that failed, unless `error_score` asks for the error itself."""
        if self._error_score == "raise":
            raise error
        text = "".join(traceback.format_exception(error))
        fit = {"fit_time": seconds, "score_time": 0.0, "error": text}
        kinds = ["test_scores", "train_scores"] if self.with_train else ["test_scores"]
        return fit | dict.fromkeys(kinds, self._error_score)

    def _fit_and_score(
        self, model: Any, rows: Rows, scored: dict[str, Rows], task: CallbackTask
    ) -> Fit:
        with task.fitting(model, rows):
            began = time.perf_counter()
            try:
                fit_model(model, rows)
            except Exception as error:
                return self.failure(error, time.perf_counter() - began)
            fitted = time.perf_counter()
        fit: Fit = {"fit_time": fitted - began}
        for kind, (X, y, params) in scored.items():
            fit[kind] = score(model, X, y, self.scorer, params, self._error_score)
            fit.setdefault("score_time", time.perf_counter() - fitted)  # That of the test rows.
        return fit


def with_settings(estimator: Any, candidate: dict[str, Any]) -> Any:
    """A new model. The candidate's values are cloned too, since they may be estimators."""
    return clone(estimator).set_params(**clone(candidate, safe=False))


def fit_model(model: Any, rows: Rows) -> None:
    if rows.y is None:
        model.fit(rows.X, **rows.params)
    else:
        model.fit(rows.X, rows.y, **rows.params)
