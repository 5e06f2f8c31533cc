"""The candidates scored so far: the source of `cv_results_`, and all that continuing needs."""

import math
from copy import copy
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeAlias

import numpy as np

from asoc_plugins.core.saving import Record, open_record, with_header
from asoc_plugins.core.stopping import Race
from asoc_plugins.core.support import Floats, Indices

Fit: TypeAlias = dict[str, Any]  # The times and scores of one candidate on one fold.
MEASURES = ("fit_time", "score_time", "test_scores", "train_scores")
FIELDS = ("fold", *MEASURES)  # What is kept of a fit.


@dataclass
class Scores:
    seed: int
    fingerprint: dict[str, Any]
    folds: list[Any] | None = None
    candidates: list[dict[str, Any]] = field(default_factory=list)
    # Each candidate's fits, sorted by fold. A dropped candidate lacks some folds. None means that
    # all of its fits failed.
    fits: list[list[Fit] | None] = field(default_factory=list)
    # The position of the first candidate proposed, once it has ended. Others may end sooner.
    baseline: int | None = None

    def __len__(self) -> int:
        return len(self.candidates)

    def add(
        self, candidate: dict[str, Any], fits: list[Fit], *, is_baseline: bool
    ) -> list[Fit] | None:
        """Returns what is kept of the fits. After Ctrl-C the same candidate may come again."""
        kept = [{name: fit[name] for name in FIELDS if name in fit} for fit in fits]
        kept.sort(key=lambda fit: fit["fold"])
        own = None if all("error" in fit for fit in fits) else kept
        if not any(each is candidate for each in self.candidates):
            self.extend([candidate], [own])
        if is_baseline:
            self.baseline = next(i for i, each in enumerate(self.candidates) if each is candidate)
        return own

    def with_baseline_first(self) -> "Scores":
        order = sorted(range(len(self)), key=lambda position: position != self.baseline)
        candidates, fits = [self.candidates[i] for i in order], [self.fits[i] for i in order]
        return replace(self, candidates=candidates, fits=fits, baseline=self.baseline and 0)

    def extend(self, candidates: list[dict[str, Any]], fits: list[list[Fit] | None]) -> None:
        """Add to both lists in one statement, so that Ctrl-C cannot leave them out of step."""
        self.candidates, self.fits = self.candidates + candidates, self.fits + fits

    def metrics(self) -> list[str] | None:
        return metrics_of(self.fits)

    @property
    def n_splits(self) -> int:
        """A candidate is only dropped once another has been scored on every fold."""
        return max((len(fits) for fits in self.fits if fits), default=0)

    def race(self, metric: str | None) -> Race | None:
        """The race against the candidates scored on every fold, if there are any."""
        count = self.n_splits
        whole = [fold_losses(own, metric) for own in self.fits if own and len(own) == count]
        finished = [losses for losses in whole if np.isfinite(losses).all()]
        return Race(np.array(finished)) if finished else None

    def to_record(self) -> Record:
        return with_header("search", {f.name: getattr(self, f.name) for f in fields(self)})

    @classmethod
    def from_record(cls, state: Any) -> "Scores":
        with open_record("search", state, "the earlier search") as stored:
            return cls(**{f.name: copy(stored[f.name]) for f in fields(cls)})


def metrics_of(fits: list[list[Fit] | None]) -> list[str] | None:
    """The metrics' names, if these candidates' fits show that there are several."""
    tests = (fit["test_scores"] for own in fits if own for fit in own)
    return next((list(score) for score in tests if isinstance(score, dict)), None)


def mean_loss(fits: list[Fit] | None, metric: str | None, race: Race | None) -> float:
    """A candidate's negated mean score. If it was dropped, this is the race's estimate."""
    if not fits:
        return math.nan
    losses = fold_losses(fits, metric)
    if race is not None and len(fits) < race.folds:
        return race.estimate(losses, folds_of(fits))
    return float(sum(losses.tolist()) / len(fits))


def cost(fits: list[Fit] | None, folds: int) -> float:
    """The seconds that a candidate took on all the folds, or would have taken."""
    return seconds(fits) * folds / len(fits) if fits else math.nan


def folds_of(fits: list[Fit]) -> Indices:
    return np.array([fit["fold"] for fit in fits], dtype=np.intp)


def fold_losses(fits: list[Fit], metric: str | None, kind: str = "test_scores") -> Floats:
    return np.array([-pick(fit[kind], metric) for fit in fits])


def seconds(fits: list[Fit]) -> float:
    return float(np.nansum([fit["fit_time"] + fit["score_time"] for fit in fits]))


def failed_fit(score: Any, *, with_train: bool) -> Fit:
    """A fit that took no known time, and has `score` in every metric."""
    fit = {"fit_time": math.nan, "score_time": math.nan, "test_scores": score}
    return fit | {"train_scores": score} if with_train else fit


def pick(scores: Any, metric: str | None) -> float:
    return float(scores[metric] if isinstance(scores, dict) else scores)
