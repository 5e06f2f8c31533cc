"""What a `fit` goes on from: a checkpoint, the last `fit` under `warm_start`, or nothing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from asoc_plugins.core.saving import Record
from asoc_plugins.core.support import Floats
from asoc_plugins.driver import Checkpoint, StoredBest, refusal
from asoc_plugins.sklearn._scores import Candidate, Fit, Scores, seconds
from asoc_plugins.sklearn.fitting.cross_validation import CrossValidation
from asoc_plugins.sklearn.resume.checkpoint import KIND, Options, read_scores, unpack_candidate
from asoc_plugins.sklearn.resume.setup import (
    HASH,
    SETTING,
    Setup,
    as_phrase,
    changes,
    has_same_versions,
    is_whole,
)

QUICK = 5.0  # Seconds. With slower folds there are rows enough for one score to tell.


@dataclass
class Earlier:
    scores: Scores
    file: Checkpoint | None  # If the scores are from there.
    changed: list[str]  # The terms of the setup that differ.
    unfinished: list[dict[str, Any]] = field(default_factory=list)  # Running when a run died.

    def refusal(self, term: str) -> ValueError:
        return refusal(self.file, f"that had {as_phrase(term, self.scores.setup)}")

    def stored_best(self, best: Candidate, validation: CrossValidation) -> StoredBest:
        """One fold is enough, unless its score may be the same by chance or the setup differs."""
        setup, fits = self.scores.setup, [fit for fit in best.fits if not fit.error]
        change = " and ".join(as_phrase(term, setup) for term in self.changed[:3]) or None

        def on(some: list[Fit]) -> StoredBest:
            calls = [validation.plain_fit(best.params, fit.fold) for fit in some]
            return StoredBest(_means(some), calls, _read, seconds(some), change)

        is_quick, last = seconds(fits) < QUICK, on(fits[-1:])
        if (
            change
            or not is_whole(setup)
            or (is_quick and any(map(_is_in_steps, last.values.tolist())))
        ):
            return on(fits)
        return last._replace(in_full=on(fits) if is_quick and len(fits) > 1 else None)


def earlier_search(
    file: Checkpoint | None, last_scores: Record | None, setup: Setup, options: Options, seed: int
) -> Earlier:
    """The `last_scores` come with `warm_start`. The `seed` is for a new search."""
    unfinished: list[dict[str, Any]] = []
    if file and file.stored is not None:
        scores = read_scores(file.stored, file.path)
        if earlier := _continued(scores, file, setup):
            find = options.finder(scores.seed)
            earlier.unfinished = unfinished = [
                found for each in file.recall(KIND, unpack_candidate) if (found := find(each))
            ]
            for position, each in enumerate(scores.candidates):
                if (found := find(each.params)) is None:
                    raise refusal(file, f"with an option that the space now lacks: {each.params}")
                scores.candidates[position] = replace(each, params=found)
            if scores or not last_scores:
                return earlier
    continued = _continued(Scores.from_record(last_scores), None, setup) if last_scores else None
    return replace(continued or Earlier(Scores(seed), None, []), unfinished=unfinished)


def _continued(scores: Scores, file: Checkpoint | None, setup: Setup) -> Earlier | None:
    """Nothing but failures is dropped after a change or an error, as the cause may be mended."""
    searched = set[str]()  # The settings that every candidate of a model has overridden.
    for number, model in enumerate(scores.models or [""]):
        names = [set(each.params) for each in scores.candidates if each.family == number]
        searched |= {f"{model}__" * bool(model) + x for x in set.intersection(*names or [set()])}
    earlier = Earlier(scores, file, changes(scores.setup, setup, searched))
    if not scores.has_result(None):
        return None if earlier.changed or scores.has_given_up else earlier
    # Other data or settings may change any score, even where the best's stays the same.
    is_sure = is_whole(scores.setup) and has_same_versions(scores.setup, setup)
    for term in earlier.changed:
        is_data = term == "number of rows" or (setup | scores.setup).get(term, "").startswith(HASH)
        if term == "estimator" or is_data or (is_sure and term.startswith(SETTING)):
            raise earlier.refusal(term)
    return earlier


def _read(results: list[dict[int, Fit]]) -> Floats:
    return _means([fit for result in results for fit in result.values()])


def _means(fits: Sequence[Fit]) -> Floats:
    """Of each metric over these folds. It is empty if a fit gives no score for each."""
    rows = [fit.test_scores for fit in fits]
    rows = [[x[name] for name in sorted(x)] if isinstance(x, dict) else [x] for x in rows]
    if any(fit.error for fit in fits) or len(set(map(len, rows))) != 1:
        return np.empty(0)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.mean(rows, axis=0), dtype=float)


def _is_in_steps(score: float) -> bool:
    """Whether it is a ratio of two counts, as an accuracy is."""
    ratio = Fraction(score).limit_denominator(10**5) if math.isfinite(score) else score
    return math.isclose(ratio, score, rel_tol=1e-14)
