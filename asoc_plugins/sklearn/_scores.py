"""The candidates scored so far: the source of `cv_results_`, and all that continuing needs."""

import math
from copy import copy
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from asoc_plugins.core.saving import Record, open_record, with_header
from asoc_plugins.core.stopping import Race
from asoc_plugins.core.support import Floats
from asoc_plugins.sklearn._private_api import Fit


@dataclass
class Scores:
    seed: int
    fingerprint: dict[str, Any]
    folds: list[Any] | None = None
    candidates: list[dict[str, Any]] = field(default_factory=list)
    # For each, those of its first folds if it was dropped, and None if all that were tried failed.
    fits: list[list[Fit] | None] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.candidates)

    def extend(self, candidates: list[dict[str, Any]], fits: list[list[Fit] | None]) -> None:
        """Add to both lists in one statement, so that Ctrl-C cannot leave them out of step."""
        self.candidates, self.fits = self.candidates + candidates, self.fits + fits

    def metrics(self) -> list[str] | None:
        """The metrics' names, if the scores so far show that there are several."""
        tests = (fit["test_scores"] for fits in self.fits if fits for fit in fits)
        return next((list(score) for score in tests if isinstance(score, dict)), None)

    @property
    def n_splits(self) -> int:
        """A candidate is only dropped once another has been scored on every fold."""
        return max((len(fits) for fits in self.fits if fits), default=0)

    def race(self, metric: str | None) -> Race | None:
        """Against the candidates that have a score on every fold, if there are any."""
        count = self.n_splits
        whole = [fold_losses(own, metric) for own in self.fits if own and len(own) == count]
        finished = [losses for losses in whole if np.isfinite(losses).all()]
        return Race(np.array(finished)) if finished else None

    def losses(self, metric: str | None, start: int = 0) -> list[float]:
        """Negated mean scores from position `start` on. A dropped candidate's is an estimate."""
        count = self.n_splits
        by_fold = [fold_losses(own or [], metric) for own in self.fits[start:]]
        race = self.race(metric) if any(0 < len(own) < count for own in by_fold) else None

        def mean(own: Floats) -> float:
            if not own.size:
                return math.nan
            return (
                race.estimate(own) if race and len(own) < count else sum(own.tolist()) / len(own)
            )

        return [mean(own) for own in by_fold]

    def costs(self, start: int = 0) -> Floats:
        """The seconds that all the folds took, or would have taken, from position `start` on."""
        count = self.n_splits
        return np.array(
            [seconds(own) * count / len(own) if own else math.nan for own in self.fits[start:]]
        )

    def to_record(self) -> Record:
        return with_header("search", {f.name: getattr(self, f.name) for f in fields(self)})

    @classmethod
    def from_record(cls, state: Any) -> "Scores":
        with open_record("search", state, "the earlier search") as stored:
            return cls(**{f.name: copy(stored[f.name]) for f in fields(cls)})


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
