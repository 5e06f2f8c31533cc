"""One `fit`: propose batches, have them scored, and decide when to stop."""

import math
import time
import warnings
from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.exceptions import FitFailedWarning

from asoc_plugins.core import is_affordable, steering
from asoc_plugins.core.results import Results
from asoc_plugins.core.support import Floats
from asoc_plugins.driver.progress import progress_bar
from asoc_plugins.sklearn._deadline import Deadline
from asoc_plugins.sklearn._evaluation import Evaluation
from asoc_plugins.sklearn._folds import Folds
from asoc_plugins.sklearn._private_api import handle_without_scoring
from asoc_plugins.sklearn._proposals import Batch, Proposals
from asoc_plugins.sklearn._scores import Scores, seconds
from asoc_plugins.sklearn._settings import Settings
from asoc_plugins.sklearn._table import tabulate
from asoc_plugins.sklearn._tasks import Tasks


def _target(settings: Settings, metrics: list[str] | None) -> str | None:
    """The metric to search by, among several."""
    if metrics is None:
        return None
    target = settings.target_metric
    if target is None and isinstance(settings.refit, str):
        target = settings.refit
    if target is None and metrics:
        target = metrics[0]
    if target not in metrics:
        raise ValueError(
            f"scoring has the metrics {metrics}, but not the one to optimize, {target!r}: "
            "name one of them in refit or target_metric"
        )
    return str(target)


class SearchLoop:
    """Construction checks the settings and scores nothing."""

    def __init__(self, settings: Settings, space: Any, scores: Scores, deadline: Deadline) -> None:
        self._settings, self.scores, self._deadline = settings, scores, deadline
        if isinstance(settings.scoring, list | tuple | dict):
            _target(settings, list(settings.scoring))
        self._proposals = Proposals(settings, space, scores)
        self._search = self._proposals.search
        self._folds = Folds(settings.cv, is_classifier(settings.estimator), scores.folds)
        self._evaluation: Evaluation | None = None
        self.is_scoring = False
        self.keep: Callable[[], None] = lambda: None  # Called whenever there are new scores.
        if scores:
            self._tell(list(map(self._proposals.distributions.row, scores.candidates)))

    def search(self, evaluate: Callable[..., Any], context: Any) -> None:
        """Score batches until there is a reason to stop."""
        settings, before = self._settings, len(self.scores)
        total = settings.n_iter or math.inf
        bar = progress_bar(settings.n_iter, before, self._summary, shown=settings.progress)
        left = max(total - before, 0)
        tasks = Tasks(context, settings, left, np.ceil(left / settings.batch_size))
        evaluation = self._evaluation = Evaluation(settings, self._folds, evaluate)
        evaluation.arguments = tasks.as_arguments()
        with bar as advance, closing(tasks):
            while batch := self._next_batch(total - len(self.scores)):
                self.is_scoring, scored = True, len(self.scores)
                self._score(evaluation, batch)
                self.is_scoring = False
                advance(len(self.scores) - scored)
                if any([self._callback_stops(), tasks.end_batch(), self._is_idle(before)]):
                    break

    def finish(self, evaluate: Callable[..., Any]) -> dict[str, Any]:
        """Hand the whole table to the base class, and return it."""
        scores, evaluation = self.scores, self._evaluation
        assert evaluation is not None
        details = "\n".join(dict.fromkeys(evaluation.failures))
        if not any(scores.fits):
            raise ValueError(
                f"All the fits failed, for each of {len(scores)} candidates. The model is very "
                f"likely misconfigured; error_score='raise' stops at the first error.\n{details}"
            )
        metrics, settings = scores.metrics() or [], self._settings
        if len(metrics) > 1 and not (settings.target_metric or isinstance(settings.refit, str)):
            message = (
                f"Of the metrics {metrics}, the search has optimized the first. "
                "Name one in target_metric to choose, and to silence this warning."
            )
            warnings.warn(message, UserWarning, stacklevel=2)
        if evaluation.failures:
            message = (
                f"Some fits failed, and score {self._settings.error_score}. "
                f"error_score='raise' stops at the first error.\n{details}"
            )
            warnings.warn(message, FitFailedWarning, stacklevel=2)
        handle = evaluation.handle
        if handle is None:
            handle = handle_without_scoring(evaluate, next(fits for fits in scores.fits if fits))
        table = tabulate(settings, scores, _target(settings, scores.metrics()))
        handle.clear()
        handle.update(table)
        return handle

    @property
    def has_scored(self) -> bool:
        return bool(self._evaluation and self._evaluation.handle and any(self.scores.fits))

    def _next_batch(self, remaining: float) -> Batch:
        """The next candidates, or none once the count, the time or the space is used up."""
        if remaining <= 0:
            return []
        size, left = int(min(self._settings.batch_size, remaining)), self._deadline.cost_left()
        batch = self._proposals.next_batch(size, steering(self._search.history, left, remaining))
        if not batch and self._settings.n_iter is not None:
            message = (
                f"The total space of parameters is smaller than n_iter={self._settings.n_iter}, "
                f"so the search ends after {len(self.scores)} candidates."
            )
            warnings.warn(message, UserWarning, stacklevel=2)
        return self._in_time(batch)

    def _in_time(self, batch: Batch) -> Batch:
        """The batch's candidates that are expected to finish. The first batch always runs."""
        count, history = len(batch), self._search.history
        while count and self.scores and self._deadline.clock.is_limited:
            rows = np.array([row for _, row in batch[:count]])
            if is_affordable(history, rows, self._deadline.cost_left()):
                break
            self._search.withdraw(rows[-1:])
            count -= 1
        return batch[:count]

    def _score(self, evaluation: Evaluation, batch: Batch) -> None:
        settings, scores, began = self._settings, self.scores, time.monotonic()
        candidates, metric = (
            [candidate for candidate, _ in batch],
            _target(settings, scores.metrics()),
        )
        in_turns = settings.race or self._deadline.clock.is_limited
        if in_turns and (race := scores.race(metric)) is not None:
            race = race if settings.race else None
            fits = evaluation.in_turns(candidates, scores.n_splits, race, metric, self._deadline)
        elif settings.race and len(batch) > 1:  # The first sets the mark for the others.
            self._score(evaluation, batch[:1])
            if rest := self._in_time(batch[1:]):
                self._score(evaluation, rest)
            return
        else:
            fits = evaluation.on_all_folds(candidates)
        self._deadline.note_batch(
            time.monotonic() - began, sum(seconds(own or []) for own in fits)
        )
        scores.folds = self._folds.to_keep()
        scores.extend(candidates, fits)
        self.keep()
        self._tell([row for _, row in batch])

    def _tell(self, rows: list[Floats]) -> None:
        scores, start = self.scores, len(self.scores) - len(rows)
        losses = scores.losses(_target(self._settings, scores.metrics()), start)
        results = Results(np.array(losses)[:, None], costs=scores.costs(start))
        self._search.tell(np.array(rows), results)
        if best := self._search.best():
            self._deadline.note_best(scores.fits[best[0]] or [])

    def _summary(self) -> dict[str, float]:
        best = self._search.best()
        return {"best": math.nan if best is None else -best[1]}

    def _is_idle(self, before: int) -> bool:
        """Whether patience has run out. A continued search starts with all of it."""
        idle = min(self._search.since_best(), len(self.scores) - before)
        return self._settings.patience is not None and idle >= self._settings.patience

    def _callback_stops(self) -> bool:
        if self._settings.callback is None or not any(self.scores.fits):
            return False
        with warnings.catch_warnings():  # The final table gives this warning, once.
            warnings.filterwarnings("ignore", "One or more of the .* scores are non-finite")
            table = tabulate(
                self._settings, self.scores, _target(self._settings, self.scores.metrics())
            )
        try:
            return bool(self._settings.callback(table))
        except StopIteration:
            return True
