"""Keep the best candidates' models in a `ModelPool`, and then choose a blend of them.

`choose_ensemble` adds members one at a time and with replacement, each time the one that gives the
blend the best mean score on the folds (Caruana et al., "Ensemble selection from libraries of
models", ICML 2004). On a fold, a blend consists of its members' models of that fold.
"""

import math
import sys
import time
import warnings
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier, is_regressor
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV
from sklearn.utils import get_tags

from asoc_plugins.core.space import option_key
from asoc_plugins.driver import Clock, describe, ending_on_ctrl_c
from asoc_plugins.driver.shared import Shared
from asoc_plugins.sklearn._folds import Data, Fold, copy_rows, training_sizes
from asoc_plugins.sklearn._private_api import rows_of
from asoc_plugins.sklearn._scores import Candidate, Scores, Status, pick, seconds
from asoc_plugins.sklearn.ensemble.blend import Ensemble
from asoc_plugins.sklearn.models.family import Family
from asoc_plugins.sklearn.models.library import with_settings

POOL_SIZE = 10  # More would give a wider choice, but each costs memory and time to choose.
PICKS = 8  # The most picks in a blend, counting the best candidate. One may be picked again.
# The folds' models serve as the members if there are at most `MOST_FOLDS`, and each has been
# fitted on `LEAST_SHARE` of the rows. Otherwise the members are refitted.
MOST_FOLDS, LEAST_SHARE = 20, 0.6
# The members are also refitted if a fold tests on values that it never trains on: in `UNSEEN` of
# its test rows, and in `FEWEST_UNSEEN` at least. `SAMPLE` rows and `COLUMNS` columns are checked.
UNSEEN, FEWEST_UNSEEN, SAMPLE, COLUMNS = 0.05, 10, 5000, 100
REFITS = 3  # Time is kept to refit so many members beside the best.
TIME_SHARE = 0.2  # Of `max_time`, the most that is kept for choosing and refitting.
RESTORED = 5  # The candidates of an earlier run that are fitted again, since no model is stored.

THRESHOLDS = FixedThresholdClassifier, TunedThresholdClassifierCV
ROUNDING = 1e-6  # The share by which a blend of one model may score below that model.

_E = TypeVar("_E", bound=Ensemble)


class _Member(NamedTuple):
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
        self.best_first = list[_Member]()
        self._offered = set[Hashable]()
        self._refits: dict[int, bool] = {}  # By the number of folds, which may yet be lowered.
        self._most_seconds = TIME_SHARE * (max_time or math.inf)
        self._most_bytes = get_config()["working_memory"] * 2**20

    @property
    def refits(self) -> bool:
        """Whether the members are fitted on all rows, since the folds' models will not do."""
        if (count := len(self.folds)) not in self._refits:
            is_pairwise = any(get_tags(x.estimator).input_tags.pairwise for x in self._families)
            self._refits[count] = is_pairwise or not _can_use_fold_models(self.data, self.folds)
        return self._refits[count]

    def to_restore(self, scores: Scores, workers: int) -> list[int]:
        """Which stored candidates to fit again for their models: the best, and more if quick."""
        losses = dict(enumerate(map(self._loss, scores.candidates)))
        usable = (position for position, loss in losses.items() if loss < math.inf)
        best = sorted(usable, key=losses.__getitem__)[:RESTORED]
        ends = np.cumsum([seconds(scores.candidates[i].fits) for i in best]) / workers
        return best[: 1 + np.count_nonzero(ends <= self._most_seconds)]

    def offer(self, candidate: Candidate, refit_seconds: float, head_seconds: float) -> None:
        """Keep its models if it is among the best.

        `head_seconds` is the time of the pipeline's shared steps, which its fits' times exclude.
        """
        kept, loss = self.best_first, self._loss(candidate)
        if not (loss < math.inf and all(fit.model for fit in candidate.fits)):
            return
        self._offered.add((candidate.family, option_key(candidate.params)))
        rivals = [each.loss for each in kept if each.family == candidate.family]
        is_among_best = len(kept) < POOL_SIZE or loss < kept[POOL_SIZE - 1].loss
        if not (is_among_best or loss < min(rivals, default=math.inf)):
            return
        family, shared = self._families[candidate.family], [fit.model for fit in candidate.fits]
        models = [each.value for each in shared]
        if booster := family.booster:
            rounds = booster.rounds_of(candidate.params)
            models = [booster.cut(each, rounds, to_keep=True) for each in models]
        estimator = with_settings(family.estimator, candidate.params)
        scoring = sum(fit.score_time + head_seconds / 2 for fit in candidate.fits)
        size = _size(shared)
        new = _Member(estimator, candidate.family, loss, models, size, scoring, refit_seconds)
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
        may_win = is_whole and not candidate.is_barred
        return candidate.mean_loss(self.metric) if may_win else math.nan


def _can_use_fold_models(data: Data, folds: list[Fold]) -> bool:
    """Whether the folds' models are few, and have each seen most rows and together every row."""
    if len(folds) > MOST_FOLDS or min(training_sizes(folds)) < LEAST_SHARE * data.n_samples:
        return False
    is_seen = np.zeros(data.n_samples, dtype=bool)
    for train, _ in folds:
        is_seen[np.asarray(train)] = True
    return bool(is_seen.all()) and not _tests_unseen_values(data, folds)


def _tests_unseen_values(data: Data, folds: list[Fold]) -> bool:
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


class _NotBlended(Exception):
    """Its message says why the single best candidate is returned."""


def check_ensemble(estimator: Any, refit: Any) -> None:
    if not (is_classifier(estimator) or is_regressor(estimator)):
        raise ValueError(
            f"ensemble=True blends classifiers or regressors, and this {type(estimator).__name__} "
            "is neither"
        )
    if not refit or callable(refit):
        raise ValueError(
            "ensemble=True sets best_estimator_ by the score, so refit must be True or the name "
            f"of a metric, got {refit!r}"
        )


def choose_ensemble(
    pool: ModelPool, best: Candidate, scorer: Any, clock: Clock, *, is_own_score: bool
) -> tuple[Ensemble | None, KeyboardInterrupt | None]:
    """The fitted blend, and a Ctrl-C that has cut the choice short.

    If there can be no blend it warns. `is_own_score` says that the scorer calls `score`.
    """
    try:
        if not pool.has_had_models(best):
            raise _NotBlended(
                "the best candidate does not have a model of every fold (a fit failed, time ran "
                "out, or a worker could not pickle the model)"
            )
        selection = _Selection(pool, scorer, clock, is_own_score)
        counts = selection.choose()
    except _NotBlended as reason:
        message = f"ensemble=True gives the single best candidate, since {reason}."
        warnings.warn(message, stacklevel=2)
        return None, None
    except KeyboardInterrupt as interrupt:
        return None, interrupt
    ensemble = selection.ensemble_of(counts, Ensemble)
    ensemble.score_on_folds_ = selection.best_score
    ensemble.n_outputs_ = math.prod(np.shape(pool.data.y)[1:])
    if pool.refits:
        X, y, params = pool.data.all_rows
        with ending_on_ctrl_c():
            ensemble.fit(X, y, **params)
    else:
        ensemble.models_ = [pool.best_first[rank].models for rank, _ in counts.most_common()]
    return ensemble, selection.interrupt


class _Selection:
    """A blend is a count for each of its members, which go by their rank in the pool."""

    def __init__(self, pool: ModelPool, scorer: Any, clock: Clock, is_own_score: bool) -> None:
        self._pool, self._scorer, self._clock = pool, scorer, clock
        self._is_own_score = is_own_score
        kept = self._kept = pool.best_first
        self._rows = [
            pool.data.to_score(kept[0].estimator, fold, with_train=False)["test_scores"]
            for fold in pool.folds
        ]
        self._outputs: list[dict[tuple[int, str], Any]] = [{} for _ in pool.folds]
        self._votes = False
        self._scored = {0}  # The members whose predictions are cached in `_outputs`.
        self.interrupt: KeyboardInterrupt | None = None
        self._seconds = kept[0].score_seconds  # What the last blend took to score.

    def choose(self) -> Counter[int]:
        best = latest = Counter([0])
        try:
            self._votes = is_classifier(self._kept[0].estimator) and self._must_vote()
            self._check_own_score()
            best_score = self._score(best)
        except _NotBlended:
            raise
        except Exception as error:
            raise _NotBlended(f"a blend cannot be scored: {describe(error)}") from error
        families = [each.family for each in self._kept]
        # In case time runs out, the best of each family come first.
        is_runner_up = [families.index(family) < rank for rank, family in enumerate(families)]
        ranks = sorted(range(len(families)), key=is_runner_up.__getitem__)
        try:
            for _ in range(PICKS - 1 if len(self._kept) > 1 else 0):
                blends = (latest + Counter([rank]) for rank in ranks)
                tried = [(self._try(each), each) for each in blends if self._has_time(each, best)]
                score, latest = max(tried, key=lambda pair: pair[0], default=(best_score, best))
                if score > best_score:
                    best_score, best = score, latest
        except KeyboardInterrupt as error:
            self.interrupt = error
        alone = -self._kept[0].loss
        if not best_score >= alone - ROUNDING * abs(alone):
            raise _NotBlended(
                f"that candidate scores {alone:.6g} on the folds, "
                f"and the best blend scores only {best_score:.6g}"
            )
        self.best_score = best_score
        return best

    def ensemble_of(self, counts: Counter[int], kind: type[_E]) -> _E:
        ranks, times = zip(*counts.most_common(), strict=True)
        weights = [each / counts.total() for each in times]
        return kind([self._kept[rank].estimator for rank in ranks], weights, self._votes)

    def _must_vote(self) -> bool:
        """Whether the best candidate's predictions do not follow from its probabilities alone."""
        best, shape = self._kept[0].estimator, np.shape(self._rows[0].y)
        parts = [best, *best.get_params().values()]
        if math.prod(shape[1:]) > 1 or any(isinstance(each, THRESHOLDS) for each in parts):
            return True
        is_hurried = self._clock.left() < 4 * self._kept[0].score_seconds
        for fold, (X, _, _) in enumerate(self._rows[: 1 if is_hurried else None]):
            own = np.ravel(self._kept[0].models[fold].predict(copy_rows(X)))
            try:
                if not np.array_equal(self._on_fold(Counter([0]), fold).predict(X), own):
                    return True
            except IndexError:  # It has a decision value for each pair of classes.
                return True
        return False

    def _check_own_score(self) -> None:
        """Without `scoring`, a blend's `score` must mean what the estimator's does."""
        if self._is_own_score:
            (X, y, _), model = self._rows[0], self._kept[0].models[0]
            own, usual = model.score(copy_rows(X), y), self._on_fold(Counter([0]), 0).score(X, y)
            if not np.isclose(own, usual, rtol=1e-4, atol=1e-4, equal_nan=True):
                raise _NotBlended(
                    "the estimator's own score is neither accuracy nor R², and so cannot judge a "
                    "blend; pass the scoring argument"
                )

    def _on_fold(self, counts: Counter[int], fold: int) -> Ensemble:
        ensemble = self.ensemble_of(counts, _FoldBlend)
        ensemble.rows, ensemble.outputs = self._rows[fold].X, self._outputs[fold]
        ensemble.models_ = [[self._kept[rank].models[fold]] for rank, _ in counts.most_common()]
        return ensemble

    def _score(self, counts: Counter[int]) -> float:
        began, metric = time.monotonic(), self._pool.metric
        scores = [
            pick(self._scorer(self._on_fold(counts, fold), X, y, **params), metric)
            for fold, (X, y, params) in enumerate(self._rows)
        ]
        self._seconds = time.monotonic() - began
        self._scored |= counts.keys()
        return float(np.mean(scores))

    def _try(self, counts: Counter[int]) -> float:
        """The score, or minus infinity if these members cannot be blended."""
        with suppress(Exception):
            return score if not math.isnan(score := self._score(counts)) else -math.inf
        return -math.inf

    def _has_time(self, counts: Counter[int], best: Counter[int]) -> bool:
        """Whether there is time to score that blend, and then to refit it or the `best` one."""
        kept = self._kept
        seconds = self._seconds + sum(kept[i].score_seconds for i in counts.keys() - self._scored)
        if self._pool.refits:
            seconds += max(sum(kept[i].refit_seconds for i in each) for each in (counts, best))
        return seconds <= self._clock.left()


class _FoldBlend(Ensemble):
    """A blend of one fold's models, each of which predicts that fold's test `rows` only once."""

    rows: Any
    outputs: dict[tuple[int, str], Any]  # By the model's identity and the method.

    def _output(self, model: Any, method: str, X: Any) -> Any:
        if X is not self.rows:
            return super()._output(model, method, X)
        if (id(model), method) not in self.outputs:
            self.outputs[id(model), method] = super()._output(model, method, X)
        return self.outputs[id(model), method]
