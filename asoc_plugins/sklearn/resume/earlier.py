"""What a `fit` goes on from: a checkpoint, the last `fit` under `warm_start`, or nothing."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from asoc_plugins.core.saving import Record
from asoc_plugins.core.space import listed_values
from asoc_plugins.driver import Checkpoint
from asoc_plugins.sklearn._scores import Scores
from asoc_plugins.sklearn.models.distributions import Distributions
from asoc_plugins.sklearn.resume.checkpoint import (
    KIND,
    find_objects,
    read_scores,
    unpack_candidate,
)
from asoc_plugins.sklearn.resume.fingerprint import Fingerprint, upgrade_note

AS_PRIOR = " with another checkpoint, and this file as its prior"


class Earlier(NamedTuple):
    scores: Scores
    unfinished: list[dict[str, Any]]  # The candidates that were running when a run died.


def earlier_search(
    file: Checkpoint | None,
    ledger: Record | None,
    fingerprint: Fingerprint,
    metric: str | None,
    space: Any,
    start_points: Any,
    random_state: Any,
) -> Earlier:
    """`ledger` is the last `fit`'s, under `warm_start`. Raises if its scores would not compare."""
    unfinished: list[dict[str, Any]] = []
    if file and file.acquire():
        scores, source = read_scores(file.path), f"checkpoint {file.path}"
        objects = _listed_values(space, start_points, scores.seed)
        if _goes_on(scores, fingerprint, metric, source):
            unfinished = file.recall_deaths(KIND, unpack_candidate)
            lost = find_objects(unfinished, objects)
            unfinished = [each for each, name in zip(unfinished, lost, strict=True) if not name]
            if scores or not ledger:
                lost = find_objects([each.params for each in scores.candidates], objects)
                if name := next(filter(None, lost), None):
                    raise ValueError(
                        f"{source} has a value of {name!r} that matches no option in the space. "
                        "The value is an object that cannot be restored from the file; put it "
                        f"back in the space, or start a new search{AS_PRIOR}{upgrade_note(scores)}"
                    )
                return Earlier(scores, unfinished)
    if ledger:
        scores = Scores.from_record(ledger)
        if _goes_on(scores, fingerprint, metric, "warm_start=True"):
            return Earlier(scores, unfinished)
    # None would mean NumPy's global generator, which is not ours to advance.
    rng = np.random.RandomState() if random_state is None else check_random_state(random_state)
    return Earlier(Scores(int(rng.randint(2**31 - 1))), unfinished)


def _goes_on(scores: Scores, fingerprint: Fingerprint, metric: str | None, source: str) -> bool:
    """Whether to go on from the stored scores. If they belong to another search, this raises.

    Scores that are all failures are dropped if the search has changed or had given up, since the
    user may have mended the cause.
    """
    difference = fingerprint.difference(scores)
    if not _has_result(scores, metric):
        return difference is None and not scores.has_given_up
    if difference is None:
        return True
    is_file = source.startswith("checkpoint")
    advice = AS_PRIOR if is_file else ""
    if is_file and difference == "another X":
        advice += ". Do not use a checkpoint inside cross-validation, as each fold has its own X"
    raise ValueError(
        f"{source} continues a search that had {difference}, so the scores would not compare; "
        f"pass the same one, or start a new search{advice}{upgrade_note(scores)}"
    )


def _has_result(scores: Scores, metric: str | None) -> bool:
    """Scores that lack the target metric count as results, so that they are not overwritten."""
    try:
        return scores.has_result(metric)
    except ValueError:
        return True


def _listed_values(space: Any, given: Any, seed: int) -> list[Any]:
    """The values that the space or the `given` start points name."""
    starts = [given] if isinstance(given, Mapping) else given or ()
    parameters = (p for branch in Distributions(space, seed).branches for p in branch.values())
    values = [value for parameter in parameters for value in listed_values(parameter) or ()]
    return values + [value for point in starts for value in point.values()]
