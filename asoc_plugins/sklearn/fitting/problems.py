"""Failures that end a search early, and the errors and warnings at its end."""

import math
import re
import reprlib
import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np
from sklearn.exceptions import FitFailedWarning

from asoc_plugins.core.space import is_estimator, listed_values
from asoc_plugins.sklearn._folds import Data
from asoc_plugins.sklearn._private_api import rows_of
from asoc_plugins.sklearn._scores import Candidate, Fit, Leaderboard, Status, pick, reason
from asoc_plugins.sklearn.fitting.proposals import Proposals
from asoc_plugins.sklearn.models.family import Family

FIRST_TRIES = 2  # After so many candidates for each model, look for a mistake that they share.
FOLD_TRIES = 10  # A fold is broken once so many candidates have failed on it in the same words.


def has_broken_fold(board: Leaderboard) -> bool:
    """Whether many candidates have failed on one fold alike, so that no setting can help."""
    if len(board.scores) % FOLD_TRIES:
        return False
    fits = _failing_fold(board)
    return len(fits) >= FOLD_TRIES and len({reason([fit], board.metric) for fit in fits}) == 1


def has_shared_mistake(board: Leaderboard, data: Data, families: Sequence[Family]) -> bool:
    """Whether the first candidates have failed alike, for a cause that no setting would mend.

    A user's space may hold invalid settings. So there the error must be one that `_remedy` knows,
    and the space must list no estimator that might avoid it.
    """
    if len(board.scores) != FIRST_TRIES * len(families) or board.scores.has_result(board.metric):
        return False
    parameters = (x for each in families for branch in each.branches for x in branch.values())
    if any(is_estimator(x) for each in parameters for x in listed_values(each) or ()):
        return False
    fits = [[fit for fit in x.fits if not fit.is_killed] for x in board.scores.candidates]
    if not all(each and all(fit.error or fit.score_error for fit in each) for each in fits):
        return False
    first, *others = {reason(each, board.metric) or "" for each in fits}
    are_defaults = all(each.has_default_space for each in families)
    return not others and (are_defaults or bool(_remedy(first, data)))


def report_failures(
    board: Leaderboard, failures: Counter[str], error_score: float | str, data: Data
) -> None:
    """Raise if no candidate has a usable score, and warn if some fits have failed."""
    if not board.scores.has_result(board.metric):
        board.scores.has_given_up = True
        last = reason(board.scores.candidates[-1].fits, board.metric) or ""
        advice = _remedy(last, data) or "error_score='raise' shows the whole error."
        raise ValueError(f"{_why_no_result(board)}\n{advice}")
    details = "".join(
        f"\n{'-' * 80}\n{count} fits failed with the following error:\n{error}"
        for error, count in failures.items()
    )
    usable = (x for x in board.scores.candidates if not math.isnan(x.mean_loss(board.metric)))
    if all(each.is_barred for each in usable):
        raise ValueError("No candidate with a score passes feasible. Raise n_iter or max_time.")
    if failures:
        warn(
            f"Some fits failed, and their scores were set to {error_score}. "
            f"error_score='raise' stops at the first error.{details}",
            FitFailedWarning,
        )


def count_compared(board: Leaderboard) -> int:
    """How many candidates have finished, or are far enough behind to have lost."""
    scored = (each for each in board.scores.candidates if not math.isnan(board.loss(each)))
    return sum(x.status is not Status.OUT_OF_TIME or board.drops(x.fits) for x in scored)


def check_winner(board: Leaderboard, proposals: Proposals, earlier: list[Candidate]) -> None:
    """Warn if the best may be worse than no tuning, or is an `earlier` one now ruled out."""
    if sum(map(proposals.is_untuned, board.scores.candidates)) < len(proposals.untuned):
        warn(
            "The search ended before it scored the untuned estimator, which may be better than "
            "the best candidate. Raise n_iter or max_time."
        )
    best = board.best()
    if best and any(best.params is each.params for each in earlier) and not proposals.allows(best):
        warn(
            f"The best candidate, {best.params}, is from an earlier run, and is outside the "
            "current space. To exclude that candidate, start a new "
            "search, with the earlier search as its prior."
        )


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    warnings.warn(message, category, stacklevel=2)


def _remedy(error: str, data: Data) -> str | None:
    pipeline = "skrub.tabular_pipeline(model), which prepares a table's columns"
    if "pos_label" in error:
        return (
            "The metric needs to know the positive class. Make y True for that class, as in "
            "y == 'spam', or give scoring=make_scorer(metric, pos_label='spam')."
        )
    if "X contains NaN" in error:
        return f"X has missing values. Put an imputer before the model, or tune {pipeline}."
    if re.search("convert|dtype|categor|Timestamp", error, re.IGNORECASE):
        first = rows_of(data.X, [0]) if hasattr(data.X, "columns") else None
        names = getattr(first, "columns", ())
        if odd := [each for each in names if np.asarray(first[each]).dtype.kind not in "biuf"]:  # type: ignore[index]
            return f"The columns {reprlib.repr(odd)} are not numbers. Tune {pipeline}."
    return None


def _failing_fold(board: Leaderboard) -> list[Fit]:
    """Each candidate's fit on a fold where none has a score, if other folds have scores."""
    fits = [fit for each in board.scores.candidates if not each.has_failed for fit in each.fits]
    scored = {fit.fold for fit in fits if not math.isnan(pick(fit.test_scores, board.metric))}
    fold = next((fit.fold for fit in fits if scored and fit.fold not in scored), None)
    return [fit for fit in fits if fit.fold == fold]


def _why_no_result(board: Leaderboard) -> str:
    candidates, count = board.scores.candidates, len(board.scores)
    last = reason(candidates[-1].fits, board.metric)
    if all(each.has_failed for each in candidates):
        return f"All the fits failed, for each of {count} candidates. The last error: {last}"
    if fits := _failing_fold(board):
        return (
            f"Fold {fits[0].fold} (split{fits[0].fold}) fails for each of {count} candidates, "
            "so none has a mean score. Mend that fold's rows, or choose another cv. The cause: "
            f"{reason(fits[:1], board.metric)}"
        )
    return f"None of {count} candidates has a score on all of its folds. The last error: {last}"
