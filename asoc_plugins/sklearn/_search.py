"""`ASOCSearchCV`."""

import math
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils import indexable

from asoc_plugins._sources import as_plain, read_prior
from asoc_plugins.core.saving import Record
from asoc_plugins.driver import (
    Checkpoint,
    Clock,
    Limits,
    as_timeout,
    ending_on_ctrl_c,
    open_checkpoint,
    run,
)
from asoc_plugins.driver.joblib_workers import joblib_workers
from asoc_plugins.sklearn._folds import (
    Data,
    Fold,
    is_listed,
    is_repeatable,
    largest_first,
    split,
    training_sizes,
)
from asoc_plugins.sklearn._private_api import SearchBase, as_fit_method, scorers_by_metric
from asoc_plugins.sklearn._scores import Candidate, Leaderboard, Scores, check_metric
from asoc_plugins.sklearn._table import results_table
from asoc_plugins.sklearn._validation import metric_name, repeats_of
from asoc_plugins.sklearn.ensemble.pool import ModelPool
from asoc_plugins.sklearn.ensemble.selection import check_ensemble, choose_ensemble
from asoc_plugins.sklearn.fitting.callbacks import CallbackTask
from asoc_plugins.sklearn.fitting.cross_validation import cross_validations
from asoc_plugins.sklearn.fitting.deadline import Deadline
from asoc_plugins.sklearn.fitting.preparation import head_length
from asoc_plugins.sklearn.fitting.problems import (
    check_winner,
    count_compared,
    report_failures,
    warn,
)
from asoc_plugins.sklearn.fitting.proposals import Proposals
from asoc_plugins.sklearn.fitting.queue import CandidateQueue
from asoc_plugins.sklearn.fitting.reporting import Reporter
from asoc_plugins.sklearn.fitting.schedule import FitSchedule
from asoc_plugins.sklearn.fitting.trainer import Trainer
from asoc_plugins.sklearn.models.family import Family, make_family
from asoc_plugins.sklearn.models.library import clone_model, with_settings
from asoc_plugins.sklearn.models.step_input import StepInput, mean_weight
from asoc_plugins.sklearn.resume import Fingerprint, StoredScores, earlier_search


class ASOCSearchCV(SearchBase):
    """A search of an estimator's settings, which chooses each candidate from the scores so far.

    It takes the arguments of `RandomizedSearchCV`, and has its attributes and methods, such as
    `predict` and `score`. :doc:`/sklearn-search` explains what it tries.

    Parameters
    ----------
    estimator : estimator
        The model or pipeline to tune.
    param_distributions : dict or list of dicts, optional
        The :ref:`space <spaces>`: lists, scipy.stats distributions, `Float`, `Int` or `Choice`,
        by parameter name. By default it is `default_space`, and the untuned model is tried first.
    n_iter : int or None, default 10
        The number of candidates. With None, `max_time` or `patience` must end the search.
    scoring : str, callable, list or dict, optional
        The metric, or several, as in scikit-learn. The default is the estimator's `score`, which
        for a classifier is accuracy. That is too coarse if a class is rare: prefer
        `"neg_log_loss"`, `"roc_auc"` or `"average_precision"`.
    n_jobs : int, optional
        How many fits run at once, in worker processes or on the joblib backend that you have
        chosen. -1 is one for each core.
    refit : bool, str or callable, default True
        Fit the best candidate on all the rows. With several metrics, name the one that decides.
        A function gets `cv_results_` without the dropped candidates, and returns an index into
        what it got.
    cv : int, splitter or iterable, optional
        The folds, as in scikit-learn. The default is five, stratified for a classifier.
    verbose : int, default 0
        Print the search's progress, as `RandomizedSearchCV` does.
    pre_dispatch : int or str, default "2*n_jobs"
        A further cap on the fits that run at once.
    random_state : int or RandomState, optional
        The seed of the proposals. None draws a fresh one, and ignores `numpy.random.seed`.
    error_score : float or "raise", default NaN
        The score of a fit that fails. One `FitFailedWarning` at the end counts those fits. If no
        candidate has a mean score, `fit` raises.
    return_train_score : bool, default False
        Add the scores on the training rows to `cv_results_`.
    batch_size : int, default 1
        Candidates proposed together. Unless `max_time` ends the search, at most `batch_size`
        times the number of folds can be fitted at once.
    target_metric : str, optional
        Which of several metrics to optimize. By default it is the one that `refit` names, or else
        the first, with a warning.
    start_points : list of dict, optional
        Candidates to score first, exactly as given. They count toward `n_iter`.
    patience : int, optional
        Stop after this many candidates in a row without a new best score.
    max_time : float, optional
        Seconds for this call of `fit`, with the refit. Fits then run in `n_jobs` worker processes,
        so that the limit can end them. If none has finished, `fit` raises `TimeoutError`.
        See :doc:`/recipes/clock`.
    callback : callable, optional
        Gets the `cv_results_` so far after each batch, once a candidate has a score. To stop the
        search it returns True or raises `StopIteration`. Running candidates are then finished.
        From scikit-learn 1.9, `set_callbacks` works too. Such a callback stops the search by
        returning True at the end of a task named `"batch"`.
    progress : bool, default False
        Show a progress bar on standard error.
    warm_start : bool, default False
        Have `fit` continue the last search, finished or interrupted, up to `n_iter` candidates in
        all. The count for `patience` starts again. The folds must be the same, so a `cv` that is
        a generator must be given again. The space may change: earlier candidates stay, with a
        warning if the winner lies outside the new space. A search that was pickled from its
        `callback` also resumes, without that callback.
    race : bool, default False
        Score a candidate's folds in turn, and drop it once it is unlikely to beat the best. That
        saves about half the fits. The first candidate is never dropped.
    feasible : callable, optional
        A cheap test of a dict of parameters. No candidate that fails it is proposed.
    prior : optional
        An earlier search or a guess, as for `asoc_plugins.ASOC`. A partial guess is filled in from
        the estimator.
    checkpoint : path, optional
        Keep each candidate's scores there, and go on from there if the file exists. A resumed
        search may propose other candidates than an unbroken one. A checkpoint serves one data
        set, so give none to a search inside `cross_val_score`. See :doc:`/recipes/crashes`.
    timeout : float, optional
        Seconds for one fit with its scoring. Fits then run in `n_jobs` worker processes. A fit
        that is overdue, or kills its process, ends its candidate, which ranks last regardless of
        `error_score`.
    early_stopping : bool or "auto", default "auto"
        Find :ref:`a booster's rounds <rounds>` for each candidate, and do not search them. True
        raises `ValueError` if that cannot be done. False never does it. "auto" does it with the
        default space, or if you have switched on the booster's own early stopping.
    ensemble : bool, default False
        Make `best_estimator_` a :doc:`blend </recipes/ensemble>` of the best candidates' models.
        The other attributes still describe single candidates. It needs a classifier or a
        regressor, and a `refit` that is True or a metric's name.

    Attributes
    ----------
    best_estimator_ : estimator
        The best candidate, fitted on all the rows. With `ensemble=True` it is the blend, whose
        `members` are unfitted estimators, with their `weights` and their fitted `models_`.
    best_params_ : dict
        The best candidate's settings.
    best_score_ : float
        Its mean score on the folds. New rows usually score worse. If `max_time` has cut the first
        candidate short, and no other has beaten it, this is its mean over the folds that it has.
    best_index_ : int
        Its row in `cv_results_`.
    cv_results_ : dict of arrays
        A row for each candidate, with the columns of `RandomizedSearchCV`. Once a fit has failed
        or scored NaN, the column `error` has each candidate's reason, or None.

        In a race, or once the clock has dropped a candidate, the column `n_splits_scored` counts
        each one's folds. A dropped candidate has NaN for its other folds, and ranks behind all
        that finished. Its mean of the optimized metric is an estimate: the best candidate's mean,
        minus how far it trailed that candidate on the same folds. Its other means and deviations
        are of those folds alone.
    refit_time_ : float
        The seconds that the refit took, with those of choosing a blend.
    n_splits_ : int
        The number of folds.

    Examples
    --------
    >>> from scipy.stats import loguniform
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> space = {"C": loguniform(1e-3, 1e3), "kernel": ["linear", "rbf"]}
    >>> search = ASOCSearchCV(SVC(), space, n_iter=15, random_state=0)
    >>> bool(search.fit(*load_iris(return_X_y=True)).best_score_ > 0.97)
    True
    """

    # For searches that were pickled before these were arguments.
    race = ensemble = False
    early_stopping: bool | str = "auto"
    checkpoint: str | os.PathLike[str] | None = None
    timeout: float | None = None
    prior: Any = None
    feasible: Callable[[dict[str, Any]], bool] | None = None

    def __init__(
        self,
        estimator: Any,
        param_distributions: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        *,
        n_iter: int | None = 10,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: bool | str | Callable[[dict[str, Any]], int] = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: int | np.random.RandomState | None = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
        batch_size: int = 1,
        target_metric: str | None = None,
        start_points: Sequence[Mapping[str, Any]] | None = None,
        patience: int | None = None,
        max_time: float | None = None,
        callback: Callable[[dict[str, Any]], object] | None = None,
        progress: bool = False,
        warm_start: bool = False,
        race: bool = False,
        feasible: Callable[[dict[str, Any]], bool] | None = None,
        prior: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        timeout: float | None = None,
        early_stopping: bool | str = "auto",
        ensemble: bool = False,
    ) -> None:
        super().__init__(
            estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.param_distributions = param_distributions
        self.n_iter = n_iter
        self.random_state = random_state
        self.batch_size = batch_size
        self.target_metric = target_metric
        self.start_points = start_points
        self.patience = patience
        self.max_time = max_time
        self.callback = callback
        self.progress = progress
        self.warm_start = warm_start
        self.race = race
        self.feasible = feasible
        self.prior = prior
        self.checkpoint = checkpoint
        self.timeout = timeout
        self.early_stopping = early_stopping
        self.ensemble = ensemble

    @as_fit_method  # type: ignore[untyped-decorator]
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search, and refit the best candidate. Returns the search itself.

        On Ctrl-C it refits the best candidate so far and sets every attribute as usual, and then
        lets the `KeyboardInterrupt` pass on.

        Parameters
        ----------
        X, y : array-like
            The rows and their targets, as the estimator takes them.
        **params
            Metadata such as `groups` or `sample_weight`, as for `RandomizedSearchCV.fit`.
        """
        self._check_arguments()
        clock, scorer, routed = Clock(self.max_time), self._scorer(), self._routed(X, params)
        rows, targets = indexable(X, y)
        data = Data(rows, targets, routed.estimator, routed.scorer)
        splitter = check_cv(self.cv, targets, classifier=is_classifier(self.estimator))
        listed = list(splitter.split()) if is_listed(self.cv) else None
        fingerprint = Fingerprint(
            self.estimator, X, y, params, self.cv, listed, self.scoring, self.return_train_score
        )
        folds = split(splitter, data, routed.splitter)
        families = [self._family(data, folds, clock)]

        with open_checkpoint(self.checkpoint) as file:
            ledger = vars(self).get("_ledger") if self.warm_start else None
            spaces = [each for family in families for each in family.space]
            scores, unfinished = earlier_search(
                file,
                ledger,
                fingerprint,
                self._metric,
                spaces,
                self.start_points,
                self.random_state,
            )
            proposals = Proposals(
                families, scores, unfinished, self.start_points, self.prior, self.feasible
            )
            folds = scores.folds or folds
            scores.folds = None if is_repeatable(self.cv) else folds
            self.n_splits_ = scores.n_splits = len(folds)
            scores.has_given_up = False
            if file is not None:
                repeats, name = repeats_of(scores.folds or self.cv), partial(metric_name, self)
                file.begin(
                    StoredScores(scores, fingerprint, proposals, self._metric, name, repeats)
                )
            metric = self.refit if isinstance(self.refit, str) else None
            pool = (
                ModelPool(families, data, folds, metric, self.max_time) if self.ensemble else None
            )
            task = self._root_task()
            task.begin(data.all_rows)
            with self._storing(scores, fingerprint):
                interrupt = self._score_candidates(
                    proposals, scores, data, folds, scorer, pool, clock, file, task
                )

        self._space, self._stand_in = spaces, proposals.stand_in()
        self._set_results(scores, scorer)
        if self.refit:
            best = scores.with_baseline_first().candidates[self.best_index_]
            last = task.subtask("refit-with-best-params")
            if pool:
                interrupt = self._blend(pool, best, scorer, clock, last) or interrupt
            else:
                self._refit(data, last)
            if hasattr(self.best_estimator_, "feature_names_in_"):
                self.feature_names_in_ = self.best_estimator_.feature_names_in_
        task.end(data.all_rows)
        if interrupt is not None:
            raise interrupt
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        """If the search is set as its own `prior`, copy its results, since `fit` replaces them."""
        if name == "prior" and any(
            x is self for x in (value if type(value) in (list, tuple) else [value])
        ):
            value = as_plain(read_prior(value))
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if ledger := state.pop("_current_ledger", None):  # A callback is storing the search.
            state |= {"callback": None} | ledger()
        with suppress(TypeError, ValueError, OSError):  # A bad prior is for `fit` to report.
            state["prior"] = as_plain(read_prior(state.get("prior")))
        return state

    def __sklearn_clone__(self) -> Self:
        """Clone the search, with its prior converted to plain data.

        If the prior is a fitted search, a plain `clone` would reset it and lose its results.
        """
        search = copy(self)
        search.estimator = None  # `clone` refuses the models of some libraries.
        search = super(ASOCSearchCV, search).__sklearn_clone__()
        search.estimator = clone_model(self.estimator)
        return search

    @property
    def _metric(self) -> str | None:
        """Which of several metrics to optimize. None is the first."""
        return self.target_metric or (self.refit if isinstance(self.refit, str) else None)

    def _table(self, scores: Scores) -> dict[str, Any]:
        options = {"with_train": bool(self.return_train_score), "is_raced": bool(self.race)}
        return results_table(scores, self._metric, self.error_score, **options)

    def _check_arguments(self) -> None:
        if self.n_iter is None and self.patience is None and self.max_time is None:
            raise ValueError("n_iter is None, so give max_time or patience to end the search")
        as_timeout(self.timeout)
        if self.ensemble:
            check_ensemble(self.estimator, self.refit)
        if isinstance(self.scoring, list | tuple | dict):
            check_metric(self._metric, list(self.scoring))

    def _family(self, data: Data, folds: list[Fold], clock: Clock) -> Family:
        share = min(training_sizes(folds)) / max(data.n_samples, 1)
        timeout = self.timeout and min(self.timeout, max(clock.left() / 2, 1e-9))
        weight = mean_weight(data.fit_params)
        seen = StepInput(data.X, data.y, self.estimator, weight, min(share, 0.5), timeout)
        return make_family(seen, self.param_distributions, data.fit_params, self.early_stopping)

    def _score_candidates(
        self,
        proposals: Proposals,
        scores: Scores,
        data: Data,
        folds: list[Fold],
        scorer: Any,
        pool: ModelPool | None,
        clock: Clock,
        file: Checkpoint | None,
        root_task: CallbackTask,
    ) -> KeyboardInterrupt | None:
        """Add to `scores` until a limit is reached. Returns a Ctrl-C that has left a result."""
        board, earlier = Leaderboard(scores, self._metric), list(scores.candidates)
        families, order = proposals.families, largest_first(sizes := training_sizes(folds))
        options = scorer, self.error_score, self.return_train_score, self.ensemble
        trainers = [Trainer(each.estimator, each.booster, *options) for each in families]
        # scikit-learn's callbacks are to see every step of every fit.
        heads = [
            0 if root_task.has_callbacks else head_length(x.estimator, x.names) for x in families
        ]
        validations = cross_validations(trainers, heads, data, {n: folds[n] for n in order})
        by_clock = self.n_iter is None and self.patience is None
        queue = CandidateQueue(proposals, board, order, self.batch_size, self.race, by_clock)
        running = queue.resume()
        ends = self.n_iter, self.patience, self.callback, self.timeout
        limits = Limits(proposals.search, clock, *ends, fresh_patience=self.warm_start)
        limits.count_as_started(len(scores) - len(proposals.search.history))

        # With one fit for each fold of each new candidate, the most that will be made is known.
        count = None if self.n_iter is None else int(limits.remaining())
        count = None if running or (pool and scores) or any(x.booster for x in families) else count
        batches = math.ceil((count or 0) / (1 if clock.is_limited else self.batch_size))
        task = root_task.subtask("search", None if count is None else count * len(folds) + batches)
        reporter = Reporter(self.verbose, self.n_iter, len(folds), task, self._table)
        may_end_early = self.race or self.max_time or self.patience or self.callback
        reporter.search_begins(None if may_end_early else count)

        failures, interrupt = Counter[str](), None
        most_fits = math.inf if clock.is_limited else self.batch_size * len(folds)
        clocks = {"timeout": self.timeout is not None, "limit": clock.is_limited}
        task.begin()
        try:
            with joblib_workers(self.n_jobs, self.pre_dispatch, most_fits, **clocks) as workers:
                refit_rows = data.n_samples if self.refit else 0
                deadline = Deadline(clock, validations, sizes, refit_rows, workers.count())
                restored = pool.to_restore(scores, workers.count()) if pool else []
                running += [
                    queue.again(i) for i in restored if deadline.allows(order, earlier[i].fits)
                ]
                schedule = FitSchedule(
                    queue, running, board, validations, limits, deadline, pool, reporter
                )
                failures = schedule.failures
                run(schedule, workers, limits, file, progress=self.progress)
        except KeyboardInterrupt as error:
            if not scores.has_result(board.metric):
                raise
            interrupt = error
        finally:
            task.end()

        if not scores:
            raise TimeoutError(f"No fit has finished. {limits.reason} Allow more time.")
        report_failures(board, failures, self.error_score)
        limits.warn_of_early_end(count_compared(board))
        if queue.is_space_used_up and self.n_iter is not None:
            warn(
                f"The total space of parameters is smaller than n_iter={self.n_iter}, "
                f"so the search ends after {len(scores)} candidates."
            )
        if interrupt is None:
            check_winner(board, proposals, earlier)
        if self._metric is None and len(metrics := scores.metrics() or []) > 1:
            warn(
                f"Of the metrics {metrics}, the search has optimized the first. "
                "Name one in target_metric to choose, and to silence this warning."
            )
        return interrupt

    def _root_task(self) -> CallbackTask:
        if (context := self._callback_context()) is None:
            return CallbackTask()
        stand_in = copy(self)
        stand_in.callback = stand_in.feasible = stand_in.prior = None  # These may not pickle.
        return CallbackTask(context, self, stand_in)

    @contextmanager
    def _storing(self, scores: Scores, fingerprint: Fingerprint) -> Iterator[None]:
        """Keep the scores for `warm_start`, however the block ends, and in pickles made in it."""

        def ledger() -> dict[str, Record]:
            fingerprint.stamp(scores)
            return {"_ledger": scores.to_record()} if scores else {}  # Pickles hold this name.

        self._current_ledger = ledger
        try:
            yield
        finally:
            del self._current_ledger
            self.__dict__.update(ledger())

    def _set_results(self, scores: Scores, scorer: Any) -> None:
        table = self.cv_results_ = self._table(scores)
        for name, means in table.items():
            if name.startswith(("mean_test_", "mean_train_")) and not np.isfinite(means).all():
                warn(f"One or more of the {name.split('_')[1]} scores are non-finite: {means}")
        metrics = scores.metrics()
        self.multimetric_ = metrics is not None
        self.scorer_ = scorers_by_metric(scorer) or scorer
        if self.refit or metrics is None:
            self.best_index_ = self._best_index(table, metrics)
            self.best_params_ = table["params"][self.best_index_]
            if not callable(self.refit):
                metric = "score" if metrics is None else self.refit
                self.best_score_ = table[f"mean_test_{metric}"][self.best_index_]

    def _refit(self, data: Data, task: CallbackTask) -> None:
        self.__dict__.pop("best_estimator_", None)  # An error must not leave an earlier fit's.
        model = with_settings(self.estimator, self.best_params_)
        with ending_on_ctrl_c(), task.fitting(model, data.all_rows):
            began = time.perf_counter()
            data.all_rows.give_to(model.fit)
            self.refit_time_ = time.perf_counter() - began
        self.best_estimator_ = model

    def _blend(
        self, pool: ModelPool, best: Candidate, scorer: Any, clock: Clock, task: CallbackTask
    ) -> KeyboardInterrupt | None:
        """Set the ensemble, or else refit the best. Returns a Ctrl-C that came meanwhile."""
        self.__dict__.pop("best_estimator_", None)  # An error must not leave an earlier fit's.
        began = time.perf_counter()
        ensemble, interrupt = choose_ensemble(
            pool, best, scorer, clock, is_own_score=self.scoring is None
        )
        if ensemble is None:
            self._refit(pool.data, task)
        else:
            task.begin(pool.data.all_rows)
            self.best_estimator_, self.refit_time_ = ensemble, time.perf_counter() - began
            task.end(pool.data.all_rows)
        return interrupt
