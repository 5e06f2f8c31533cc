"""Have scikit-learn score candidates: on all the folds at once, or fold by fold."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from asoc_plugins.core.stopping import Race
from asoc_plugins.sklearn._deadline import Deadline
from asoc_plugins.sklearn._folds import Folds, SomeFolds
from asoc_plugins.sklearn._private_api import Fit, failure_details, new_fits
from asoc_plugins.sklearn._scores import failed_fit, fold_losses
from asoc_plugins.sklearn._settings import Settings


class Evaluation:
    """Scores candidates. The methods give each one's fits, or None where all of them failed.

    `evaluate` is the base class's `evaluate_candidates`.
    """

    def __init__(self, settings: Settings, folds: Folds, evaluate: Callable[..., Any]) -> None:
        self._settings, self._folds, self._evaluate = settings, folds, evaluate
        self.arguments: dict[str, Any] = {}  # What else it is passed.
        self.handle: dict[str, Any] | None = None  # What it last returned.
        self.failures: list[str] = []  # Tracebacks of the calls in which every fit failed.

    def on_all_folds(self, candidates: list[dict[str, Any]]) -> list[list[Fit] | None]:
        return self._fits(self._evaluate, candidates, self._folds.as_argument())

    def in_turns(
        self,
        candidates: list[dict[str, Any]],
        count: int,
        race: Race | None,
        metric: str | None,
        deadline: Deadline,
    ) -> list[list[Fit] | None]:
        """Score `count` folds in turn, and drop those that lose the race or run out of time."""
        settings = self._settings
        folds = self._folds.as_argument() or settings._listed_folds(self._evaluate)
        failure = failed_fit(settings.error_score, with_train=settings.return_train_score)
        fits: list[list[Fit]] = [[] for _ in candidates]
        running = np.arange(len(candidates))
        at_once = 1 if race else math.ceil(effective_n_jobs(settings.n_jobs) / len(candidates))
        for first in range(0, count, at_once):
            size = min(at_once, count - first)
            evaluate = partial(settings._evaluate_folds, self._evaluate, size)
            part = SomeFolds(folds, slice(first, first + size))
            for place, new in zip(
                running, self._fits(evaluate, [candidates[i] for i in running], part), strict=True
            ):
                fits[place] += new or [failure] * size
            if race is not None:
                running = running[
                    ~race.drops(np.array([fold_losses(fits[i], metric) for i in running]))
                ]
            if not running.size or not deadline.allows_rest([fits[i] for i in running]):
                break
        return [None if all(fit is failure for fit in own) else own for own in fits]

    def _fits(
        self, evaluate: Callable[..., Any], candidates: list[dict[str, Any]], cv: Any
    ) -> list[list[Fit] | None]:
        try:
            self.handle = handle = evaluate(candidates, cv=cv, **self.arguments)
        except ValueError as error:
            details = failure_details(error)
            if details is None or self._settings.error_score == "raise":
                raise
            self.failures.append(details)
            return [None] * len(candidates)
        return new_fits(handle, len(candidates))
