"""What can go wrong in a search, as errors and warnings at its end."""

import math
import warnings
from collections import Counter

from sklearn.exceptions import FitFailedWarning

from asoc_plugins.sklearn._scores import Candidate, Fit, Leaderboard, Status, pick, reason
from asoc_plugins.sklearn.fitting.proposals import Proposals

FOLD_TRIES = 10  # A fold is broken once so many candidates have failed on it in the same words.


def has_broken_fold(board: Leaderboard) -> bool:
    """Whether many candidates have failed on one fold alike, so that no setting can help."""
    if len(board.scores) % FOLD_TRIES:
        return False
    fits = _failing_fold(board)
    return len(fits) >= FOLD_TRIES and len({reason([fit], board.metric) for fit in fits}) == 1


def report_failures(board: Leaderboard, failures: Counter[str], error_score: float | str) -> None:
    """Raise if no candidate has a usable score, and warn if some fits have failed."""
    details = "".join(
        f"\n{'-' * 80}\n{count} fits failed with the following error:\n{error}"
        for error, count in failures.items()
    )
    if not board.scores.has_result(board.metric):
        board.scores.has_given_up = True
        raise ValueError(_why_no_result(board) + details)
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
        return (
            f"All the fits failed, for each of {count} candidates. The model is very likely "
            f"misconfigured; error_score='raise' stops at the first error. The last error: {last}"
        )
    if fits := _failing_fold(board):
        return (
            f"Fold {fits[0].fold} (split{fits[0].fold}) fails for each of {count} candidates, "
            "so none has a mean score. Mend that fold's rows, or choose another cv. The cause: "
            f"{reason(fits[:1], board.metric)}"
        )
    return f"None of {count} candidates has a score on all of its folds. The last error: {last}"
