"""The best candidates so far with their models, of which an ensemble will be made."""

import math
import sys
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from sklearn import get_config
from sklearn.utils import get_tags

from asoc_plugins.core.space import option_key
from asoc_plugins.driver.shared import Shared
from asoc_plugins.sklearn._scores import Fit, as_fitted, mean_loss
from asoc_plugins.sklearn._settings import Settings
from asoc_plugins.sklearn.fitting.folds import Data, Fold, training_sizes

LEADERS = 10  # More would give a wider choice, but each costs memory and time to choose.
PICKS = 8  # The most picks in a blend, counting the best candidate. One may be picked again.
# The folds' models serve as the members if there are at most `MOST_FOLDS`, and each has been
# fitted on `LEAST_SHARE` of the rows. Otherwise the members are refitted.
MOST_FOLDS, LEAST_SHARE = 20, 0.6
REFITS = 3  # Time is kept to refit so many members beside the best.
TIME_SHARE = 0.2  # Of `max_time`, the most that is kept for choosing and refitting.


class Leader(NamedTuple):
    params: dict[str, Any]
    loss: float
    models: list[Any]  # By fold.
    size: int  # Of the models, in bytes.
    score_seconds: float  # On all the folds.
    refit_seconds: float


class Leaders:
    """At most `LEADERS` candidates, best first, whose models fit in the `working_memory`."""

    def __init__(self, settings: Settings, data: Data, folds: list[Fold]) -> None:
        self.data, self.folds, self.best_first = data, folds, list[Leader]()
        self.metric = settings.refit if isinstance(settings.refit, str) else None
        self.refits = get_tags(settings.estimator).input_tags.pairwise or not _can_use_fold_models(
            data, folds
        )
        self._offered = set[Hashable]()
        self._most_seconds = TIME_SHARE * (settings.max_time or 0)
        self._most_bytes = get_config()["working_memory"] * 2**20

    def loss(self, fits: list[Fit]) -> float:
        """NaN unless the candidate has a model and a score on every fold."""
        is_whole = len(fits) == len(self.folds) and not any("error" in fit for fit in fits)
        try:
            return mean_loss(fits, self.metric, None) if is_whole else math.nan
        except KeyError:  # `refit` names no metric, which the search goes on to report.
            return math.nan

    def offer(self, candidate: dict[str, Any], fits: list[Fit], refit_seconds: float) -> None:
        kept, loss = self.best_first, self.loss(fits)
        worst = kept[-1].loss if len(kept) == LEADERS else math.inf
        if not (loss < math.inf and all("model" in fit for fit in fits)):
            return
        self._offered.add(option_key(params := as_fitted(candidate, fits)))
        if loss >= worst:
            return
        shared = [fit["model"] for fit in sorted(fits, key=lambda fit: fit["fold"])]
        models = [each.value for each in shared]
        scoring = sum(fit["score_time"] for fit in fits)
        new = Leader(params, loss, models, _size(shared), scoring, refit_seconds)
        kept = sorted([*kept, new], key=lambda each: each.loss)[:LEADERS]
        fitting = np.cumsum([each.size for each in kept]) <= self._most_bytes
        self.best_first = kept[: max(int(fitting.sum()), 1)]

    def has_had_models(self, params: dict[str, Any]) -> bool:
        return option_key(params) in self._offered

    def seconds_wanted(self) -> float:
        """The time to keep for the ensemble, beside that for the best candidate's refit."""
        if not (kept := self.best_first):
            return 0.0
        # Each model predicts once. Scoring a blend then takes less than the quickest score did.
        times = [each.score_seconds for each in kept]
        seconds = sum(times) + PICKS * (len(kept) - 1) * min(times)
        # Without refits, the time that is kept for the best's refit is free for choosing.
        seconds += (REFITS if self.refits else -1) * kept[0].refit_seconds
        return float(np.clip(seconds, 0, self._most_seconds))


def _can_use_fold_models(data: Data, folds: list[Fold]) -> bool:
    """Whether the folds' models are few, and have each seen most rows and together every row."""
    if len(folds) > MOST_FOLDS or min(training_sizes(folds)) < LEAST_SHARE * data.n_samples:
        return False
    is_seen = np.zeros(data.n_samples, dtype=bool)
    for train, _ in folds:
        is_seen[np.asarray(train)] = True
    return bool(is_seen.all())


def _size(models: list[Shared[Any]]) -> int:
    try:
        return sum(map(sys.getsizeof, models))
    except Exception:  # A model that cannot be pickled can still be blended.
        return 0
