"""What a `fit` goes on from: a checkpoint, the last `fit` under `warm_start`, or nothing."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from asoc_plugins.core.saving import Record
from asoc_plugins.core.support import Floats
from asoc_plugins.driver import Checkpoint, StoredBest, refusal
from asoc_plugins.sklearn._scores import Candidate, Fit, Scores, seconds
from asoc_plugins.sklearn.fitting.cross_validation import CrossValidation
from asoc_plugins.sklearn.resume.checkpoint import (
    KIND,
    read_scores,
    unpack_candidate,
    with_objects,
)
from asoc_plugins.sklearn.resume.setup import HASH, SETTING, Setup, as_phrase, changes, is_complete

# Seconds. A slower candidate has so many rows that one fold's score will not repeat by chance.
QUICK = 5.0

Objects: TypeAlias = Callable[[int], dict[str, Any]]  # `objects_by_name`, given a seed.


@dataclass
class EarlierSearch:
    scores: Scores
    file: Checkpoint | None  # If the scores are from there.
    changed: list[str]  # The terms of the setup that differ.
    unfinished: list[dict[str, Any]] = field(default_factory=list)  # Running when a run died.

    def refusal(self, term: str) -> ValueError:
        return refusal(self.file, f"that had {as_phrase(term, self.scores.setup)}")

    def stored_best(self, best: Candidate, validation: CrossValidation) -> StoredBest:
        """How to score the best candidate again, to check that the stored scores still hold.

        One fold is enough, unless the setup may differ or its score may be the same by chance.
        """
        setup, fits = self.scores.setup, [fit for fit in best.fits if not fit.error]
        change = " and ".join(as_phrase(term, setup) for term in self.changed[:3]) or None

        def on(some: list[Fit]) -> StoredBest:
            calls = [validation.plain_fit(best.params, fit.fold) for fit in some]
            return StoredBest(_means(some), calls, _read, seconds(some), change)

        is_quick, last = seconds(fits) < QUICK, on(fits[-1:])
        may_repeat = is_quick and any(map(_is_ratio_of_counts, last.values.tolist()))
        if change or not is_complete(setup) or may_repeat:
            return on(fits)
        return last._replace(in_full=on(fits) if is_quick and len(fits) > 1 else None)


def earlier_search(
    file: Checkpoint | None, last: Record | None, setup: Setup, objects: Objects, seed: int
) -> EarlierSearch:
    """`last` has the last `fit`'s scores under `warm_start`. The `seed` is for a new search."""
    unfinished: list[dict[str, Any]] = []
    if file and file.stored is not None:
        scores = read_scores(file.stored, file.path)
        if earlier := _continued(scores, file, setup):
            find = partial(with_objects, known=objects(scores.seed))
            running = file.recall(KIND, unpack_candidate)
            earlier.unfinished = unfinished = list(filter(None, map(find, running)))
            for position, each in enumerate(scores.candidates):
                if (found := find(each.params)) is None:
                    raise refusal(file, f"with an option that the space now lacks: {each.params}")
                scores.candidates[position] = replace(each, params=found)
            if scores or not last:
                return earlier
    continued = _continued(Scores.from_record(last), None, setup) if last else None
    return replace(continued or EarlierSearch(Scores(seed), None, []), unfinished=unfinished)


def _continued(scores: Scores, file: Checkpoint | None, setup: Setup) -> EarlierSearch | None:
    """The search to go on from. Raises if a change makes its scores wrong.

    Returns None, to start afresh, if it has only failures and their cause may have been mended.
    """
    searched = set[str]()  # The settings that every candidate of a model has overridden.
    for number, model in enumerate(scores.models or [""]):
        names = [set(each.params) for each in scores.candidates if each.family == number]
        prefix = f"{model}__" if model else ""
        searched |= {prefix + name for name in set.intersection(*names or [set()])}
    earlier = EarlierSearch(scores, file, changes(scores.setup, setup, searched))
    if not scores.has_result(None):
        return None if earlier.changed or scores.has_given_up else earlier
    # Other data or settings may change any score, even where the best's stays the same.
    is_sure = is_complete(scores.setup)
    for term in earlier.changed:
        is_data = term == "number of rows" or (setup | scores.setup).get(term, "").startswith(HASH)
        if term == "estimator" or is_data or (is_sure and term.startswith(SETTING)):
            raise earlier.refusal(term)
    return earlier


def _read(results: list[dict[int, Fit]]) -> Floats:
    return _means([fit for result in results for fit in result.values()])


def _means(fits: Sequence[Fit]) -> Floats:
    """Each metric's mean over these fits, or an empty array if a fit lacks a score."""
    rows = [fit.test_scores for fit in fits]
    rows = [[x[name] for name in sorted(x)] if isinstance(x, dict) else [x] for x in rows]
    if any(fit.error for fit in fits) or len(set(map(len, rows))) != 1:
        return np.empty(0)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.mean(rows, axis=0), dtype=float)


def _is_ratio_of_counts(score: float) -> bool:
    """As an accuracy is. Two different models may well have the same such score."""
    ratio = Fraction(score).limit_denominator(10**5) if math.isfinite(score) else score
    return math.isclose(ratio, score, rel_tol=1e-14)
