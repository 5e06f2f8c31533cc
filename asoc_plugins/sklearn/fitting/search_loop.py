"""Score a search's candidates on the driver, and warn of what went wrong on the way."""

import math
import warnings
from collections import Counter

from sklearn.exceptions import FitFailedWarning

from asoc_plugins.driver import Checkpoint, Clock, Limits, run
from asoc_plugins.driver.joblib_workers import joblib_workers
from asoc_plugins.sklearn._scores import Scores, as_fitted, has_failed, reason
from asoc_plugins.sklearn._settings import Settings
from asoc_plugins.sklearn.fitting.blending import Leaders, RestoreSchedule
from asoc_plugins.sklearn.fitting.callbacks import CallbackTask
from asoc_plugins.sklearn.fitting.calls import Calls
from asoc_plugins.sklearn.fitting.deadline import Deadline
from asoc_plugins.sklearn.fitting.proposals import Proposals
from asoc_plugins.sklearn.fitting.schedule import FitSchedule
from asoc_plugins.sklearn.fitting.scorekeeper import Scorekeeper


def score_candidates(
    settings: Settings,
    proposals: Proposals,
    scores: Scores,
    calls: Calls,
    leaders: Leaders | None,
    clock: Clock,
    file: Checkpoint | None,
    root_task: CallbackTask,
) -> KeyboardInterrupt | None:
    """Add to `scores` until a limit is reached. Returns a Ctrl-C that has left a result to use."""
    keeper, earlier = Scorekeeper(settings, proposals, scores), len(scores)
    limits = Limits(
        proposals.search,
        clock,
        settings.n_iter,
        settings.patience,
        settings.callback,
        settings.timeout,
        fresh_patience=settings.warm_start,
    )
    size = None if keeper.reopened else _most_subtasks(settings, limits, len(calls.order))
    task = root_task.subtask("search", size)
    task.begin()
    schedule, interrupt = None, None
    most_fits = math.inf if clock.is_limited else settings.batch_size * len(calls.order)
    try:
        with joblib_workers(
            settings.n_jobs, settings.pre_dispatch, most_fits, killable=limits.timeout is not None
        ) as workers:
            deadline = Deadline(clock, calls, workers.count(), refits=bool(settings.refit))
            deadline.note_best(keeper.best_fits())
            if leaders and scores:
                restoring = RestoreSchedule(scores, leaders, calls, deadline, clock)
                run(restoring, workers, limits, None, progress=False)
            schedule = FitSchedule(
                settings, proposals, keeper, calls, limits, deadline, leaders, task
            )
            run(schedule, workers, limits, file, progress=settings.progress)
    except KeyboardInterrupt as error:
        if not scores.has_result(keeper.metric):
            raise
        interrupt = error
    finally:
        task.end()
    _report_failures(settings, keeper, limits, schedule.failures if schedule else Counter())
    limits.warn_of_early_end(keeper.compared())
    if schedule and schedule.is_space_used_up and settings.n_iter is not None:
        _warn(
            f"The total space of parameters is smaller than n_iter={settings.n_iter}, "
            f"so the search ends after {len(scores)} candidates."
        )
    if interrupt is None:
        _check_winner(proposals, keeper, earlier)
    metrics = scores.metrics() or []
    if len(metrics) > 1 and not (settings.target_metric or isinstance(settings.refit, str)):
        _warn(
            f"Of the metrics {metrics}, the search has optimized the first. "
            "Name one in target_metric to choose, and to silence this warning."
        )
    return interrupt


def _check_winner(proposals: Proposals, keeper: Scorekeeper, earlier: int) -> None:
    """Warn if the best may be worse than no tuning, or is an `earlier` one now ruled out."""
    scores, best = keeper.scores, keeper.best_fits()
    if proposals.lacks_untuned(scores):
        _warn(
            "The search ended before it scored the untuned estimator, which may be better than "
            "the best candidate. Raise n_iter or max_time."
        )
    for candidate, fits in zip(scores.candidates[:earlier], scores.fits, strict=False):
        if fits is best and not proposals.allows(candidate, fits):
            _warn(
                f"The best candidate, {as_fitted(candidate, fits)}, is from an earlier run, and "
                "is outside the current space or fails the feasible test. To exclude that "
                "candidate, start a new search, with the earlier search as its prior."
            )


def _most_subtasks(settings: Settings, limits: Limits, folds: int) -> int | None:
    """The fits and the batches that scikit-learn's callbacks will see, if there is a count."""
    if (candidates := limits.remaining()) == math.inf:
        return None
    smallest_batch = 1 if limits.clock.is_limited else settings.batch_size
    return int(candidates * folds + math.ceil(candidates / smallest_batch))


def _report_failures(
    settings: Settings, keeper: Scorekeeper, limits: Limits, failures: Counter[str]
) -> None:
    """Raise if no candidate has a usable score, and warn if some fits have failed."""
    details = "".join(
        f"\n{'-' * 80}\n{count} fits failed with the following error:\n{error}"
        for error, count in failures.items()
    )
    scores, metric = keeper.scores, keeper.metric
    if not scores:
        raise TimeoutError(f"No fit has finished. {limits.reason} Allow more time.")
    if not scores.has_result(metric):
        scores.has_given_up = True
        raise ValueError(_why_no_result(keeper) + details)
    if failures:
        _warn(
            f"Some fits failed, and their scores were set to {settings.error_score}. "
            f"error_score='raise' stops at the first error.{details}",
            FitFailedWarning,
        )


def _why_no_result(keeper: Scorekeeper) -> str:
    scores, metric = keeper.scores, keeper.metric
    if all(map(has_failed, scores.fits)):
        return (
            f"All the fits failed, for each of {len(scores)} candidates. The model is very likely "
            "misconfigured; error_score='raise' stops at the first error. The last error: "
            f"{reason(scores.fits[-1], metric)}"
        )
    if fits := keeper.failing_fold():
        fit = fits[0]
        return (
            f"Fold {fit['fold']} (split{fit['fold']}) fails for each of {len(scores)} candidates, "
            "so none has a mean score. Mend that fold's rows, or choose another cv. The cause: "
            f"{reason([fit], metric)}"
        )
    return (
        f"None of {len(scores)} candidates has a score on all of its folds. The last error: "
        f"{reason(scores.fits[-1], metric)}"
    )


def _warn(message: str, category: type[Warning] = UserWarning) -> None:
    warnings.warn(message, category, stacklevel=2)
