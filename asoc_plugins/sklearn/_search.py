"""`ASOCSearchCV`: its arguments, its results and its refit. `_run.py` scores the candidates."""

import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np

from asoc_plugins._sources import as_plain, read_prior
from asoc_plugins.core.saving import Record, upgrade_pickled_search
from asoc_plugins.driver import as_timeout, ending_on_ctrl_c, open_checkpoint
from asoc_plugins.sklearn._estimators import first_model, fit_params_of, models_with_spaces
from asoc_plugins.sklearn._folds import Rows
from asoc_plugins.sklearn._private_api import (
    SearchBase,
    as_fit_method,
    scorers_by_metric,
    without_autolog,
)
from asoc_plugins.sklearn._run import Run
from asoc_plugins.sklearn._scores import Candidate, Scores, check_metric
from asoc_plugins.sklearn.ensemble.selection import check_ensemble, choose_ensemble
from asoc_plugins.sklearn.fitting.problems import warn
from asoc_plugins.sklearn.fitting.reporting import CallbackTask
from asoc_plugins.sklearn.models.library import clone_model, with_settings


class ASOCSearchCV(SearchBase):
    """A search of an estimator's settings, which chooses each candidate from the scores so far.

    It takes the arguments of `RandomizedSearchCV`, and has its attributes and methods, such as
    `predict` and `score`. :doc:`/sklearn-search` explains what it tries.

    Parameters
    ----------
    estimator : estimator, or a list or dict of them
        The model or pipeline to tune, or several to :doc:`choose among </recipes/choose>`.
    param_distributions : dict or list of dicts, optional
        The :ref:`space <spaces>`: lists, scipy.stats distributions, `Float`, `Int` or `Choice`,
        by parameter name. By default it is `default_space`, and the untuned model is tried first.
        For several models, give a list with a space or None for each, or a dict by their names.
    n_iter : int, None or "auto", default "auto"
        The number of candidates. With None, `max_time` or `patience` must end the search. "auto"
        is None if either of those is given, and otherwise 10 for each model.
    scoring : str, callable, list, dict or None, default "auto"
        The metric, or several, as in scikit-learn. None is the estimator's `score`, and so is
        "auto", :ref:`unless that would defeat the model <metric>`.
    n_jobs : int, optional
        How many fits run at once, in worker processes or on the joblib backend that you have
        chosen. -1 is one for each core.
    refit : bool, str or callable, default True
        Fit the best candidate on all the rows. With several metrics, name the one that decides.
        A function gets `cv_results_` without the dropped candidates, and returns an index into
        what it got.
    cv : int, splitter or iterable, optional
        The folds, as in scikit-learn. The default is five, stratified for a classifier. If
        `max_time` alone ends the search, it is :ref:`as many as the time allows <folds>`.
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
        all. It is checked as a checkpoint is, and the count for `patience` starts again.
        The folds must be the same, so a `cv` that is a generator must be given again. The space
        may change: earlier candidates stay, with a warning if the winner lies outside the new
        space. A search that was pickled from its `callback` also resumes, without that callback.
    race : bool or "auto", default "auto"
        Score a candidate's folds in turn, and drop it once it is unlikely to beat the best. That
        saves about half the fits. The first candidate is never dropped. "auto" races if the
        number of candidates has no limit.
    feasible : callable, optional
        A cheap test of a dict of parameters. No candidate that fails it is proposed, and no
        stored one that fails it can win.
    prior : optional
        An earlier search or a guess, as for `asoc_plugins.ASOC`. A partial guess is filled in from
        the estimator.
    checkpoint : path, optional
        Keep each candidate's scores there, and go on from there if the file exists. The stored
        best is scored again, and `ValueError` is raised if its score has changed. A checkpoint
        serves one data set, so give none to a search inside `cross_val_score`. See
        :doc:`/recipes/crashes`.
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
    metric_ : str
        The name of the metric that the search optimized. Under `scoring="auto"`, the method
        `score` stays the estimator's own.
    best_index_ : int
        Its row in `cv_results_`.
    cv_results_ : dict of arrays
        A row for each candidate, with the columns of `RandomizedSearchCV`. Once a fit has failed
        or scored NaN, the column `error` has each candidate's reason, or None. With several
        models, the column `model` has their names.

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

    def __init__(
        self,
        estimator: Any,
        param_distributions: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        *,
        n_iter: int | str | None = "auto",
        scoring: Any = "auto",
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
        race: bool | str = "auto",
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
        scorer = self._scorer(self.scoring)
        with without_autolog():
            run = Run(self, X, y, params)
            with open_checkpoint(self.checkpoint) as file:
                run.resume(file, vars(self).get("_scores") if self.warm_start else None)
                scores, data, task = run.scores, run.data, self._root_task()
                task.begin(data.all_rows)
                interrupt = run.score_candidates(task, partial(self._storing, scores))

        # `_source.py` reads these private attributes, and stored pickles hold them.
        self._space, self._untuned = run.space, run.proposals.untuned_pairs()
        self._owners = run.proposals.owners
        self.metric_, self._repeats = run.metric_name, run.repeats()
        self._set_results(scores, run.table(scores), scorer)
        if self.refit:
            self.__dict__.pop("best_estimator_", None)  # An error must not leave an earlier fit's.
            best = scores.with_baseline_first().candidates[self.best_index_]
            last = task.subtask("refit-with-best-params")
            if (model := run.model_without_refit(best)) is not None:
                self.best_estimator_, self.refit_time_ = model, 0.0
            elif run.pool:
                interrupt = self._blend(run, best, last) or interrupt
            else:
                self._refit(run, best, last)
            if hasattr(self.best_estimator_, "feature_names_in_"):
                self.feature_names_in_ = self.best_estimator_.feature_names_in_
        task.end(data.all_rows)
        if interrupt is not None:
            raise interrupt
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        """If the search is set as its own `prior`, copy its results, since `fit` replaces them."""
        priors = value if type(value) in (list, tuple) else [value]
        if name == "prior" and any(each is self for each in priors):
            value = as_plain(read_prior(value))
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if stored := state.pop("_running_scores", None):  # A callback is storing the search.
            state |= {"callback": None} | stored()
        with suppress(TypeError, ValueError, OSError):  # A bad prior is for `fit` to report.
            state["prior"] = as_plain(read_prior(state.get("prior")))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgrade_pickled_search(state))

    def __sklearn_clone__(self) -> Self:
        """Clone the search, with its prior converted to plain data.

        If the prior is a fitted search, a plain `clone` would reset it and lose its results.
        """
        search = copy(self)
        search.estimator = None  # `clone` refuses the models of some libraries.
        search = super(ASOCSearchCV, search).__sklearn_clone__()
        search.estimator = clone_model(self.estimator)
        return search

    def _check_arguments(self) -> None:
        if self.n_iter is None and self.patience is None and self.max_time is None:
            raise ValueError("n_iter is None, so give max_time or patience to end the search")
        as_timeout(self.timeout)
        models_with_spaces(self.estimator, self.param_distributions)
        if self.ensemble:
            check_ensemble(first_model(self.estimator), self.refit)
        if isinstance(self.scoring, list | tuple | dict):
            named = self.refit if isinstance(self.refit, str) else None
            check_metric(self.target_metric or named, list(self.scoring))

    def _root_task(self) -> CallbackTask:
        if (context := self._callback_context()) is None:
            return CallbackTask()
        picklable = copy(self)
        picklable.callback = picklable.feasible = picklable.prior = None
        return CallbackTask(context, self, picklable)

    @contextmanager
    def _storing(self, scores: Scores) -> Iterator[None]:
        """Keep the scores for `warm_start`, however the block ends, and in pickles made in it."""

        def stored() -> dict[str, Record]:
            return {"_scores": scores.to_record()} if scores else {}

        self._running_scores = stored
        try:
            yield
        finally:
            del self._running_scores
            self.__dict__.update(stored())

    def _set_results(self, scores: Scores, table: dict[str, Any], scorer: Any) -> None:
        self.cv_results_, self.n_splits_ = table, scores.n_splits
        for name, means in table.items():
            if name.startswith(("mean_test_", "mean_train_")) and not np.isfinite(means).all():
                warn(f"One or more of the {name.split('_')[1]} scores are non-finite: {means}")
        metrics = scores.metrics()
        self.multimetric_ = metrics is not None
        self.scorer_ = scorers_by_metric(scorer) or scorer
        if self.refit or metrics is None:
            allowed = [not each.is_barred for each in scores.with_baseline_first().candidates]
            self.best_index_ = self._best_index(table, metrics, np.array(allowed))
            self.best_params_ = table["params"][self.best_index_]
            if not callable(self.refit):
                metric = "score" if metrics is None else self.refit
                self.best_score_ = table[f"mean_test_{metric}"][self.best_index_]

    def _refit(self, run: Run, best: Candidate, task: CallbackTask) -> None:
        data, model = run.data, with_settings(run.families[best.family].estimator, best.params)
        with ending_on_ctrl_c(), task.fitting(model, data.all_rows):
            began = time.perf_counter()
            Rows(data.X, data.y, fit_params_of(model, data.fit_params)).give_to(model.fit)
            self.refit_time_ = time.perf_counter() - began
        self.best_estimator_ = model

    def _blend(self, run: Run, best: Candidate, task: CallbackTask) -> KeyboardInterrupt | None:
        """Set the ensemble, or else refit the best. Returns a Ctrl-C that came meanwhile."""
        began, pool = time.perf_counter(), run.pool
        assert pool is not None
        with without_autolog():
            ensemble, interrupt = choose_ensemble(
                pool, best, run.scorer, run.clock, is_own_score=run.is_own_score
            )
        if ensemble is None:
            self._refit(run, best, task)
        else:
            task.begin(pool.data.all_rows)
            self.best_estimator_, self.refit_time_ = ensemble, time.perf_counter() - began
            task.end(pool.data.all_rows)
        return interrupt
