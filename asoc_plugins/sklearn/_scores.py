"""The candidates scored so far: the source of `cv_results_`, and all that continuing needs."""

import math
from copy import copy
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from asoc_plugins.core.saving import Record, open_record, with_header
from asoc_plugins.sklearn._private_api import Fit


@dataclass
class Scores:
    seed: int
    fingerprint: dict[str, Any]
    folds: list[Any] | None = None
    candidates: list[dict[str, Any]] = field(default_factory=list)
    fits: list[list[Fit] | None] = field(default_factory=list)  # None: it failed on every fold.

    def __len__(self) -> int:
        return len(self.candidates)

    def extend(self, candidates: list[dict[str, Any]], fits: list[list[Fit] | None]) -> None:
        """In one statement, so that Ctrl-C cannot leave the two lists out of step."""
        self.candidates, self.fits = self.candidates + candidates, self.fits + fits

    def metrics(self) -> list[str] | None:
        """Their names if there are several, as far as the scores so far show."""
        tests = (fit["test_scores"] for fits in self.fits if fits for fit in fits)
        return next((list(score) for score in tests if isinstance(score, dict)), None)

    def losses(self, metric: str | None, start: int = 0) -> list[float]:
        """Negated mean test scores, from position `start` on."""
        return [
            -sum(_pick(fit["test_scores"], metric) for fit in fits) / len(fits)
            if fits
            else math.nan
            for fits in self.fits[start:]
        ]

    def all_fits(self, error_score: Any) -> list[Fit]:
        """Every candidate's fits in turn, with `error_score` for each metric of a failure."""
        metrics, scored = self.metrics(), next(fits for fits in self.fits if fits)
        failure = {k: error_score if k.endswith("scores") else np.nan for k in scored[0]}
        fits = [dict(fit) for fits in self.fits for fit in fits or [failure] * len(scored)]
        if not metrics:
            return fits
        for fit in fits:
            for key in fit.keys() & {"test_scores", "train_scores"}:
                fit[key] = {metric: _pick(fit[key], metric) for metric in metrics}
        return fits

    def to_record(self) -> Record:
        return with_header("search", {f.name: getattr(self, f.name) for f in fields(self)})

    @classmethod
    def from_record(cls, state: Any) -> "Scores":
        with open_record("search", state, "the earlier search") as stored:
            return cls(**{f.name: copy(stored[f.name]) for f in fields(cls)})


def _pick(scores: Any, metric: str | None) -> float:
    return float(scores[metric] if isinstance(scores, dict) else scores)
