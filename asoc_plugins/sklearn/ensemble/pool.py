"""The best candidates so far with their models, of which an ensemble will be made."""

import math
import sys
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn import get_config
from sklearn.utils import get_tags

from asoc_plugins.core.space import option_key
from asoc_plugins.driver.shared import Shared
from asoc_plugins.sklearn._folds import Data, Fold, training_sizes
from asoc_plugins.sklearn._private_api import rows_of
from asoc_plugins.sklearn._scores import Candidate, Scores, Status, seconds
from asoc_plugins.sklearn.models.family import Family
from asoc_plugins.sklearn.models.library import with_settings

POOL_SIZE = 10  # More would give a wider choice, but each costs memory and time to choose.
PICKS = 8  # The most picks in a blend, counting the best candidate. One may be picked again.
# The folds' models serve as the members if there are at most `MOST_FOLDS`, and each has been
# fitted on `LEAST_SHARE` of the rows. Otherwise the members are refitted.
MOST_FOLDS, LEAST_SHARE = 20, 0.6
# The rows are in some order if a fold has never seen the values of this share of its test rows,
# and of so many. That is judged on a sample of the rows, and on the first columns.
UNSEEN, FEWEST_UNSEEN, SAMPLE, COLUMNS = 0.05, 10, 5000, 100
REFITS = 3  # Time is kept to refit so many members beside the best.
TIME_SHARE = 0.2  # Of `max_time`, the most that is kept for choosing and refitting.
RESTORED = 5  # The candidates of an earlier run that are fitted again, since no model is stored.


class Member(NamedTuple):
    """A candidate that a blend may pick."""

    estimator: Any  # Unfitted.
    family: int
    loss: float
    models: list[Any]  # By fold.
    size: int  # Of the models, in bytes.
    score_seconds: float  # On all the folds.
    refit_seconds: float


class ModelPool:
    """The best candidates and each family's best, as far as they fit in the `working_memory`."""

    def __init__(
        self,
        families: Sequence[Family],
        data: Data,
        folds: list[Fold],
        metric: str | None,
        max_time: float | None,
    ) -> None:
        self.data, self.folds, self.metric, self._families = data, folds, metric, families
        self.best_first = list[Member]()
        self._offered, self._judged = set[Hashable](), (0, False)
        self._most_seconds = TIME_SHARE * (max_time or math.inf)
        self._most_bytes = get_config()["working_memory"] * 2**20

    @property
    def refits(self) -> bool:
        """Whether the members are fitted on all rows, since the folds' models will not do."""
        if self._judged[0] != len(self.folds):
            is_pairwise = any(get_tags(x.estimator).input_tags.pairwise for x in self._families)
            self._judged = (
                len(self.folds),
                is_pairwise or not _can_use_fold_models(self.data, self.folds),
            )
        return self._judged[1]

    def to_restore(self, scores: Scores, workers: int) -> list[int]:
        """The positions of the best stored candidates: one, and more if that is quick."""
        losses = dict(enumerate(map(self._loss, scores.candidates)))
        usable = (position for position, loss in losses.items() if loss < math.inf)
        best = sorted(usable, key=losses.__getitem__)[:RESTORED]
        ends = np.cumsum([seconds(scores.candidates[i].fits) for i in best]) / workers
        return best[: 1 + np.count_nonzero(ends <= self._most_seconds)]

    def offer(self, candidate: Candidate, refit_seconds: float, head_seconds: float) -> None:
        """A pipeline's head takes `head_seconds` on a fold, which the fits' times leave out."""
        kept, loss = self.best_first, self._loss(candidate)
        if not (loss < math.inf and all(fit.model for fit in candidate.fits)):
            return
        self._offered.add((candidate.family, option_key(candidate.params)))
        rivals = [each.loss for each in kept if each.family == candidate.family]
        if (
            len(kept) >= POOL_SIZE
            and loss >= kept[POOL_SIZE - 1].loss
            and min(rivals, default=math.inf) <= loss
        ):
            return
        family, shared = self._families[candidate.family], [fit.model for fit in candidate.fits]
        models = [each.value for each in shared]
        if booster := family.booster:
            rounds = booster.rounds_of(candidate.params)
            models = [booster.cut(each, rounds, to_keep=True) for each in models]
        estimator = with_settings(family.estimator, candidate.params)
        scoring = sum(fit.score_time + head_seconds / 2 for fit in candidate.fits)
        new = Member(
            estimator, candidate.family, loss, models, _size(shared), scoring, refit_seconds
        )
        kept = sorted([*kept, new], key=lambda each: each.loss)
        families = [each.family for each in kept]
        kept = [x for i, x in enumerate(kept) if i < POOL_SIZE or families.index(x.family) == i]
        fitting = np.cumsum([each.size for each in kept]) <= self._most_bytes
        self.best_first = kept[: max(int(fitting.sum()), 1)]

    def has_had_models(self, candidate: Candidate) -> bool:
        return (candidate.family, option_key(candidate.params)) in self._offered

    def seconds_wanted(self) -> float:
        """The time to keep for the ensemble, beside that for the best candidate's refit."""
        if not (kept := self.best_first):
            return 0.0
        # Each model predicts once. Scoring a blend then takes less than the quickest score did.
        times = [each.score_seconds for each in kept]
        wanted = sum(times) + PICKS * (len(kept) - 1) * min(times)
        # Without refits, the time that is kept for the best's refit is free for choosing.
        wanted += (REFITS if self.refits else -1) * kept[0].refit_seconds
        return float(np.clip(wanted, 0, self._most_seconds))

    def _loss(self, candidate: Candidate) -> float:
        """NaN unless the candidate was fitted on every fold."""
        is_whole = candidate.status is Status.FINISHED and not any(f.error for f in candidate.fits)
        return (
            candidate.mean_loss(self.metric) if is_whole and not candidate.is_barred else math.nan
        )


def _can_use_fold_models(data: Data, folds: list[Fold]) -> bool:
    """Whether the folds' models are few, and have each seen most rows and together every row."""
    if len(folds) > MOST_FOLDS or min(training_sizes(folds)) < LEAST_SHARE * data.n_samples:
        return False
    is_seen = np.zeros(data.n_samples, dtype=bool)
    for train, _ in folds:
        is_seen[np.asarray(train)] = True
    return bool(is_seen.all()) and not _is_in_some_order(data, folds)


def _is_in_some_order(data: Data, folds: list[Fold]) -> bool:
    """Whether a fold tests on something that it never trains on, such as a shop or a year."""
    rows = np.arange(0, data.n_samples, max(data.n_samples // SAMPLE, 1))
    masks = [[np.isin(rows, np.arange(data.n_samples)[np.asarray(x)]) for x in f] for f in folds]
    for column in _columns(data, rows):
        is_text = column.dtype.kind not in "biufmM"
        codes = np.unique(column.astype(str) if is_text else column, return_inverse=True)[1]
        is_common = np.bincount(codes)[codes] >= FEWEST_UNSEEN
        for train, test in masks:
            seen = codes[train]
            is_outside = (codes < seen.min(initial=len(rows))) | (codes > seen.max(initial=0))
            unseen = test & ((is_outside & (not is_text)) | (is_common & ~np.isin(codes, seen)))
            if unseen.sum() >= max(FEWEST_UNSEEN, UNSEEN * test.sum()):
                return True
    return False


def _columns(data: Data, rows: Any) -> Iterator[Any]:
    for table in rows_of(data.y, rows), rows_of(data.X, rows):
        if hasattr(table, "columns"):
            yield from (np.asarray(table[name]) for name in list(table.columns)[:COLUMNS])
        elif hasattr(table, "__array__"):
            yield from np.asarray(table).reshape(len(rows), -1).T[:COLUMNS]


def _size(models: list[Shared[Any]]) -> int:
    try:
        return sum(map(sys.getsizeof, models))
    except Exception:  # A model that cannot be pickled can still be blended.
        return 0
