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
REASONS = ("error", "score_error")  # Why the fit failed, or only its scoring. Most have neither.
# Flags on a candidate's last fit. "is_cut": time ran out after the fit. "is_fatal": the fit
# exceeded the timeout or killed its process.
MARKS = ("is_cut", "is_fatal")
# What is kept of a fit. One that has stopped a booster early has the settings that it has "found".
FIELDS = ("fold", "found", *MEASURES, *REASONS, *MARKS)


@dataclass
class Scores:
    seed: int
    # What the scores belong to. `Terms` writes and compares these three.
    fingerprint: dict[str, Any] = field(default_factory=dict)
    estimator: str | None = None
    settings: dict[str, str | None] | None = None
    n_splits: int = 0
    folds: list[Any] | None = None  # Kept only if the splitter would not give them again.
    candidates: list[dict[str, Any]] = field(default_factory=list)
    # Each candidate's fits, sorted by fold. One that was dropped or cut short lacks some folds.
    fits: list[list[Fit]] = field(default_factory=list)
    # The position of the first candidate proposed, once it has ended. Others may end sooner.
    baseline: int | None = None
    has_given_up: bool = False  # Whether the search has ended in the error that nothing works.
    # The positions of the candidates that have gained folds in this run. It is not stored.
    revised: list[int] = field(default_factory=list, init=False)

    def __len__(self) -> int:
        return len(self.candidates)

    def add(self, candidate: dict[str, Any], fits: list[Fit], *, is_baseline: bool) -> list[Fit]:
        """Store a candidate's fits, reduced to `FIELDS`, and return the stored fits.

        If this same candidate object is already stored, its fits are replaced.
        """
        kept = [{name: fit[name] for name in FIELDS if name in fit} for fit in fits]
        kept.sort(key=lambda fit: fit["fold"])
        place = next((i for i, each in enumerate(self.candidates) if each is candidate), len(self))
        if place == len(self):
            self.extend([candidate], [kept])
        else:
            self.fits[place], self.revised = kept, [*self.revised, place]
        if is_baseline:
            self.baseline = place
        return kept

    def extend(self, candidates: list[dict[str, Any]], fits: list[list[Fit]]) -> None:
        """Add to both lists in one statement, so that Ctrl-C cannot leave them out of step."""
        self.candidates, self.fits = self.candidates + candidates, self.fits + fits

    def with_baseline_first(self) -> "Scores":
        order = sorted(range(len(self)), key=lambda position: position != self.baseline)
        candidates, fits = [self.candidates[i] for i in order], [self.fits[i] for i in order]
        return replace(self, candidates=candidates, fits=fits, baseline=self.baseline and 0)

    def fitted_candidates(self) -> list[dict[str, Any]]:
        return list(map(as_fitted, self.candidates, self.fits))

    def metrics(self) -> list[str] | None:
        return metrics_of(self.fits)

    def has_result(self, metric: str | None) -> bool:
        return any(not math.isnan(mean_loss(own, metric, None)) for own in self.fits)

    def race(self, metric: str | None) -> Race | None:
        """The race against the candidates scored on every fold, if there are any."""
        finished = [own for own in self.fits if self.is_finished(own, metric)]
        return Race(np.array([fold_losses(own, metric) for own in finished])) if finished else None

    def is_finished(self, fits: list[Fit], metric: str | None) -> bool:
        is_whole = len(fits) == self.n_splits and not has_failed(fits)
        return is_whole and bool(np.isfinite(fold_losses(fits, metric)).all())

    def has_leading_baseline(self, metric: str | None, race: Race | None) -> bool:
        """Whether the clock has cut the baseline short, and no finished candidate beats it."""
        fits = [] if self.baseline is None else self.fits[self.baseline]
        if not is_cut(fits) or math.isnan(mean_loss(fits, metric, None)):
            return False
        return race is None or race.lead(fold_losses(fits, metric), folds_of(fits)) > 0

    def to_record(self) -> Record:
        stored = {f.name: getattr(self, f.name) for f in fields(self) if f.init}
        return with_header("search", stored)

    @classmethod
    def from_record(cls, state: Any) -> "Scores":
        with open_record("search", state, "the earlier search") as stored:
            return cls(**{f.name: copy(stored[f.name]) for f in fields(cls) if f.init})


def as_fitted(candidate: dict[str, Any], fits: list[Fit]) -> dict[str, Any]:
    """The candidate with the rounds that early stopping has found for it, if it has."""
    return next((candidate | fit["found"] for fit in fits if "found" in fit), candidate)


def metrics_of(fits: list[list[Fit]]) -> list[str] | None:
    """The metrics' names, if these candidates' fits show that there are several."""
    tests = (fit["test_scores"] for own in fits for fit in own)
    return next((list(score) for score in tests if isinstance(score, dict)), None)


def has_failed(fits: list[Fit]) -> bool:
    """Whether all of a candidate's fits have failed, or one has hung or died."""
    return is_fatal(fits) or all("error" in fit for fit in fits)


def is_fatal(fits: list[Fit]) -> bool:
    return any(fit.get("is_fatal") for fit in fits)


def is_cut(fits: list[Fit]) -> bool:
    return any(fit.get("is_cut") for fit in fits)


def reason(fits: list[Fit], metric: str | None) -> str | None:
    """What first went wrong in these fits, if anything did."""
    for fit in fits:
        if found := next((fit[name] for name in REASONS if name in fit), None):
            return str(found)
        if math.isnan(pick(fit["test_scores"], metric)):
            return "The score is NaN."
    return None if fits else "The reason was not stored."


def mean_loss(fits: list[Fit], metric: str | None, race: Race | None) -> float:
    """A candidate's negated mean score. If it was dropped, this is the race's estimate."""
    if has_failed(fits):
        return math.nan
    losses = fold_losses(fits, metric)
    if race is not None and len(fits) < race.folds:
        return race.estimate(losses, folds_of(fits))
    with np.errstate(invalid="ignore", over="ignore"):  # Scores may be infinite.
        # Since Python 3.12, the built-in `sum` rounds differently from NumPy in `cv_results_`.
        return float(losses.sum() / len(fits))


def cost(fits: list[Fit], folds: int) -> float:
    """The seconds that a candidate took on all the folds, or would have taken."""
    is_known = any(not math.isnan(fit["fit_time"]) for fit in fits)
    return seconds(fits) * folds / len(fits) if is_known else math.nan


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
