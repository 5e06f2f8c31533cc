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
    mean_loss,
    metrics_of,
)
from asoc_plugins.sklearn._settings import Settings, target_metric
from asoc_plugins.sklearn.fitting.proposals import Proposals


class Standings:
    def __init__(
        self, settings: Settings, proposals: Proposals, scores: Scores, folds: int
    ) -> None:
        self._settings, self._search = settings, proposals.search
        self.scores, self._folds = scores, folds
        self._metric = target_metric(settings, scores.metrics())
        # The race against the candidates scored on every fold, or None until there is one.
        self.race = scores.race(self._metric)
        if scores:
            self._tell(list(map(proposals.distributions.row, scores.candidates)), scores.fits)

    def add(
        self, candidate: dict[str, Any], row: Floats, fits: list[Fit], *, is_baseline: bool
    ) -> None:
        kept = self.scores.add(candidate, fits, is_baseline=is_baseline)
        self._metric = self._metric or target_metric(self._settings, metrics_of([kept]))
        losses = fold_losses(kept or [], self._metric)
        if len(losses) == self._folds and np.isfinite(losses).all():
            self.race = Race(losses[None]) if self.race is None else self.race.joined_by(losses)
        self._tell([row], [kept])

    def drops(self, fits: list[Fit]) -> bool:
        """Whether a candidate with these fits is too far behind to go on."""
        if self.race is None or len(fits) == self._folds:
            return False
        return bool(self.race.drops(fold_losses(fits, self._metric)[None], folds_of(fits))[0])

    def best_fits(self) -> list[Fit] | None:
        best = self._search.best()
        return None if best is None else self.scores.fits[best[0]]

    def best_score(self) -> float:
        best = self._search.best()
        return math.nan if best is None else -best[1]

    def _tell(self, rows: list[Floats], fits: list[list[Fit] | None]) -> None:
        losses = [[mean_loss(own, self._metric, self.race)] for own in fits]
        costs = [cost(own, self._folds) for own in fits]
        self._search.tell(np.array(rows), Results(np.array(losses), costs=np.array(costs)))
