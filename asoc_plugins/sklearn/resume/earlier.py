"""What a `fit` goes on from: a checkpoint, the last `fit` under `warm_start`, or nothing."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from asoc_plugins.core.saving import Record
from asoc_plugins.core.space import listed_values
from asoc_plugins.driver import Checkpoint
from asoc_plugins.sklearn._scores import Scores
from asoc_plugins.sklearn._settings import Settings, target_metric
from asoc_plugins.sklearn.resume.checkpoint import (
    KIND,
    find_objects,
    read_scores,
    unpack_candidate,
)
from asoc_plugins.sklearn.resume.fingerprint import Terms, upgrade_note
from asoc_plugins.sklearn.spaces import Distributions

AS_PRIOR = " with another checkpoint, and this file as its prior"


class Earlier(NamedTuple):
    scores: Scores
    unfinished: list[dict[str, Any]]  # The candidates that were running when a run died.


def earlier_search(
    settings: Settings, terms: Terms, space: Any, file: Checkpoint | None, ledger: Record | None
) -> Earlier:
    """`ledger` is what the last `fit` has stored. Raises if earlier scores would not compare."""
    unfinished: list[dict[str, Any]] = []
    if file and file.acquire():
        scores, source = read_scores(file.path), f"checkpoint {file.path}"
        objects = _listed_values(settings, space, scores.seed)
        if _is_same_search(settings, terms, scores, source) and _is_worth_keeping(
            settings, scores
        ):
            unfinished = file.recall_deaths(KIND, unpack_candidate)
            lost = find_objects(unfinished, objects)
            unfinished = [each for each, name in zip(unfinished, lost, strict=True) if not name]
            if scores or not (settings.warm_start and ledger):
                if name := next(filter(None, find_objects(scores.candidates, objects)), None):
                    raise ValueError(
                        f"{source} has a value of {name!r} that matches no option in the space. "
                        "The value is an object that cannot be restored from the file; put it "
                        f"back in the space, or start a new search{AS_PRIOR}{upgrade_note(scores)}"
                    )
                return Earlier(scores, unfinished)
    if settings.warm_start and ledger:
        scores = Scores.from_record(ledger)
        if _is_same_search(settings, terms, scores, "warm_start=True") and _is_worth_keeping(
            settings, scores
        ):
            return Earlier(scores, unfinished)
    # None would mean NumPy's global generator, which is not ours to advance.
    is_unseeded = settings.random_state is None
    rng = np.random.RandomState() if is_unseeded else check_random_state(settings.random_state)
    return Earlier(Scores(int(rng.randint(2**31 - 1))), unfinished)


def _is_same_search(settings: Settings, terms: Terms, scores: Scores, source: str) -> bool:
    """Whether the stored scores belong to this search. If they do not, this raises `ValueError`.

    It returns False instead if the stored search has only failures, since the user may have
    changed the search to fix them.
    """
    if (difference := terms.difference(scores)) is None:
        return True
    if not _has_result(settings, scores):
        return False
    is_file = source.startswith("checkpoint")
    advice = AS_PRIOR if is_file else ""
    if is_file and difference == "another X":
        advice += ". Do not use a checkpoint inside cross-validation, as each fold has its own X"
    raise ValueError(
        f"{source} continues a search that had {difference}, so the scores would not compare; "
        f"pass the same one, or start a new search{advice}{upgrade_note(scores)}"
    )


def _is_worth_keeping(settings: Settings, scores: Scores) -> bool:
    """A search that gave up starts again, since the cause may have been mended elsewhere."""
    return not scores.has_given_up or _has_result(settings, scores)


def _has_result(settings: Settings, scores: Scores) -> bool:
    """Scores that lack the target metric count as results, so that they are not overwritten."""
    try:
        return scores.has_result(target_metric(settings, scores.metrics()))
    except ValueError:
        return True


def _listed_values(settings: Settings, space: Any, seed: int) -> list[Any]:
    """The values that the space or the start points name."""
    given: Any = settings.start_points
    starts = [given] if isinstance(given, Mapping) else given or ()
    parameters = (p for branch in Distributions(space, seed).branches for p in branch.values())
    values = [value for parameter in parameters for value in listed_values(parameter) or ()]
    return values + [value for point in starts for value in point.values()]
