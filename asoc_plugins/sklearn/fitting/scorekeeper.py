"""Record each candidate that has ended: in the scores, in the search and in the race."""

import math
from typing import Any

import numpy as np

from asoc_plugins.core.results import Results
from asoc_plugins.core.stopping import Race
from asoc_plugins.core.support import Floats
from asoc_plugins.sklearn._scores import (
    Fit,
    Scores,
    cost,
    fold_losses,
    folds_of,
    has_failed,
    is_cut,
    mean_loss,
    metrics_of,
    pick,
    reason,
)
from asoc_plugins.sklearn._settings import Settings, target_metric
from asoc_plugins.sklearn.fitting.proposals import Proposals

FOLD_TRIES = 10  # A fold is broken once so many candidates have failed on it in the same words.


class Scorekeeper:
    def __init__(self, settings: Settings, proposals: Proposals, scores: Scores) -> None:
        self._settings, self._search, self.scores = settings, proposals.search, scores
        self.metric = target_metric(settings, scores.metrics())
        # The race against the candidates scored on every fold, or None until there is one.
        self.race = scores.race(self.metric)
        finished = [own for own in scores.fits if scores.is_finished(own, self.metric)]
        self._best = min(finished, key=self._loss, default=[])
        # The positions of the candidates that an earlier run cut short while they could still win.
        self.reopened = [i for i, own in enumerate(scores.fits) if self._is_open(own)]
        if ended := sorted(set(range(len(scores))) - set(self.reopened)):
            rows = [proposals.row(scores.candidates[i]) for i in ended]
            self._tell(rows, [scores.fits[i] for i in ended])

    def add(
        self, candidate: dict[str, Any], row: Floats, fits: list[Fit], *, is_baseline: bool
    ) -> None:
        kept = self.scores.add(candidate, fits, is_baseline=is_baseline)
        self.metric = self.metric or target_metric(self._settings, metrics_of([kept]))
        if self.scores.is_finished(kept, self.metric):
            losses = fold_losses(kept, self.metric)
            self.race = Race(losses[None]) if self.race is None else self.race.joined_by(losses)
            self._best = min(self._best or kept, kept, key=self._loss)
        self._tell([row], [kept])

    def drops(self, fits: list[Fit]) -> bool:
        """Whether a candidate with these fits is too far behind to go on."""
        if self.race is None or len(fits) == self.scores.n_splits:
            return False
        return bool(self.race.drops(fold_losses(fits, self.metric)[None], folds_of(fits))[0])

    def best_fits(self) -> list[Fit]:
        """Those of the candidate that would be refitted now. There are none before a result."""
        scores = self.scores
        if scores.baseline is not None and scores.has_leading_baseline(self.metric, self.race):
            return scores.fits[scores.baseline]
        return self._best

    def best_score(self) -> float:
        return -mean_loss(self.best_fits(), self.metric, None)

    def compared(self) -> int:
        """How many candidates have finished, or were dropped by the race."""
        fits = self.scores.fits
        return sum(not (math.isnan(self._loss(own)) or self._is_open(own)) for own in fits)

    def failing_fold(self) -> list[Fit]:
        """Each candidate's fit on a fold where none has a score, if other folds have scores."""
        fits = [fit for own in self.scores.fits if not has_failed(own) for fit in own]
        scores = [pick(fit["test_scores"], self.metric) for fit in fits]
        scored = {fit["fold"] for fit, x in zip(fits, scores, strict=True) if not math.isnan(x)}
        fold = next((fit["fold"] for fit in fits if scored and fit["fold"] not in scored), None)
        return [fit for fit in fits if fit["fold"] == fold]

    def has_broken_fold(self) -> bool:
        """Whether many candidates have failed on one fold alike, so that no setting can help."""
        fits = self.failing_fold()
        return len(fits) >= FOLD_TRIES and len({reason([f], self.metric) for f in fits}) == 1

    def _is_open(self, fits: list[Fit]) -> bool:
        return is_cut(fits) and reason(fits, self.metric) is None and not self.drops(fits)

    def _loss(self, fits: list[Fit]) -> float:
        return mean_loss(fits, self.metric, self.race)

    def _tell(self, rows: list[Floats], fits: list[list[Fit]]) -> None:
        losses = np.array([[self._loss(own)] for own in fits])
        costs = np.array([cost(own, self.scores.n_splits) for own in fits])
        failed = np.flatnonzero(np.isnan(losses)).tolist()
        errors = {i: text for i in failed if (text := reason(fits[i], self.metric))}
        self._search.tell(np.array(rows), Results(losses, costs=costs, errors=errors))
