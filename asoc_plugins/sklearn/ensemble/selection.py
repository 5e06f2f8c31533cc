"""Choose the members and their weights by the user's scorer.

Members are added one at a time and with replacement, each time the one that gives the blend the
best mean score on the folds (Caruana et al., "Ensemble selection from libraries of models", ICML
2004). On a fold, a blend consists of its members' models of that fold.
"""

import math
import time
import warnings
from collections import Counter
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from sklearn.base import is_classifier, is_regressor
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV

from asoc_plugins.driver import Clock, describe, ending_on_ctrl_c
from asoc_plugins.sklearn._copying import copy_rows
from asoc_plugins.sklearn._scores import Candidate, pick
from asoc_plugins.sklearn.ensemble.blend import Ensemble
from asoc_plugins.sklearn.ensemble.pool import PICKS, ModelPool

THRESHOLDS = FixedThresholdClassifier, TunedThresholdClassifierCV
ROUNDING = 1e-6  # The share by which a blend of one model may score below that model.

E = TypeVar("E", bound=Ensemble)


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
    ensemble.score_on_folds_ = selection.top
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
        self._scores_itself, kept = is_own_score, pool.best_first
        self._members = [each.estimator for each in kept]
        self._rows = [
            pool.data.to_score(kept[0].estimator, fold, with_train=False)["test_scores"]
            for fold in pool.folds
        ]
        self._models = [each.models for each in kept]
        self._outputs: list[dict[tuple[int, str], Any]] = [{} for _ in pool.folds]
        self._votes, self._scored = False, {0}
        self.interrupt: KeyboardInterrupt | None = None
        self._seconds = kept[0].score_seconds  # What the last blend took to score.

    def choose(self) -> Counter[int]:
        best = latest = Counter([0])
        try:
            self._votes = is_classifier(self._members[0]) and self._must_vote()
            self._check_own_score()
            top = self._score(best)
        except _NotBlended:
            raise
        except Exception as error:
            raise _NotBlended(f"a blend cannot be scored: {describe(error)}") from error
        families = [each.family for each in self._pool.best_first]
        # In case time runs out, the best of each family come first.
        ranks = sorted(
            range(len(families)), key=lambda rank: families.index(families[rank]) < rank
        )
        try:
            for _ in range(PICKS - 1 if len(self._members) > 1 else 0):
                blends = (latest + Counter([rank]) for rank in ranks)
                tried = [(self._try(each), each) for each in blends if self._has_time(each, best)]
                score, latest = max(tried, key=lambda pair: pair[0], default=(top, best))
                if score > top:
                    top, best = score, latest
        except KeyboardInterrupt as error:
            self.interrupt = error
        alone = -self._pool.best_first[0].loss
        if not top >= alone - ROUNDING * abs(alone):
            raise _NotBlended(
                f"that candidate scores {alone:.6g} on the folds, "
                f"and the best blend scores only {top:.6g}"
            )
        self.top = top
        return best

    def ensemble_of(self, counts: Counter[int], kind: type[E]) -> E:
        ranks, times = zip(*counts.most_common(), strict=True)
        weights = [each / counts.total() for each in times]
        return kind([self._members[rank] for rank in ranks], weights, self._votes)

    def _must_vote(self) -> bool:
        """Whether the best candidate's predictions do not follow from its probabilities alone."""
        best, shape = self._members[0], np.shape(self._rows[0].y)
        parts = [best, *best.get_params().values()]
        if math.prod(shape[1:]) > 1 or any(isinstance(each, THRESHOLDS) for each in parts):
            return True
        is_hurried = self._clock.left() < 4 * self._pool.best_first[0].score_seconds
        for fold, (X, _, _) in enumerate(self._rows[: 1 if is_hurried else None]):
            own = np.ravel(self._models[0][fold].predict(copy_rows(X)))
            try:
                if not np.array_equal(self._on_fold(Counter([0]), fold).predict(X), own):
                    return True
            except IndexError:  # It has a decision value for each pair of classes.
                return True
        return False

    def _check_own_score(self) -> None:
        """Without `scoring`, a blend's `score` must mean what the estimator's does."""
        if self._scores_itself:
            (X, y, _), model = self._rows[0], self._models[0][0]
            own, usual = model.score(copy_rows(X), y), self._on_fold(Counter([0]), 0).score(X, y)
            if not np.isclose(own, usual, rtol=1e-4, atol=1e-4, equal_nan=True):
                raise _NotBlended(
                    "the estimator's own score is neither accuracy nor R², and so cannot judge a "
                    "blend; pass the scoring argument"
                )

    def _on_fold(self, counts: Counter[int], fold: int) -> Ensemble:
        ensemble = self.ensemble_of(counts, _FoldBlend)
        ensemble.rows, ensemble.outputs = self._rows[fold].X, self._outputs[fold]
        ensemble.models_ = [[self._models[rank][fold]] for rank, _ in counts.most_common()]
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
        kept = self._pool.best_first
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
