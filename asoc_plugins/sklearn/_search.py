"""`ASOCSearchCV`."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, cast

import numpy as np
from sklearn.utils import check_random_state

from asoc_plugins._sources import as_plain, read_prior
from asoc_plugins.core.saving import Record
from asoc_plugins.core.space import listed_values
from asoc_plugins.driver import Checkpoint, open_checkpoint
from asoc_plugins.sklearn._deadline import Deadline
from asoc_plugins.sklearn._folds import is_listed
from asoc_plugins.sklearn._loop import SearchLoop
from asoc_plugins.sklearn._private_api import StepwiseSearchCV
from asoc_plugins.sklearn._scores import Scores
from asoc_plugins.sklearn.resume import StoredScores, Terms, read_scores
from asoc_plugins.sklearn.spaces import Distributions, default_space


class ASOCSearchCV(StepwiseSearchCV):
    """`RandomizedSearchCV`, except that each candidate is chosen from the scores so far.

    It takes that class's arguments and has its attributes and methods. `param_distributions`
    may also hold `Float`, `Int` and `Choice`, and without it the space is `default_space`. The
    first candidate is the estimator's own settings, moved into that space. The further arguments
    follow.

    Parameters
    ----------
    batch_size : int, default 1
        Candidates scored at once. `n_jobs` spreads `batch_size` times the folds over workers.
    target_metric : str, optional
        Which of several metrics to optimize. By default the one that `refit` names, or the first.
    start_points : list of dict, optional
        Candidates to score first, exactly as given. They count toward `n_iter`.
    patience : int, optional
        Stop after this many candidates in a row without a new best score.
    max_time : float, optional
        Seconds for the whole `fit`, with the refit. Nothing starts that is not expected to finish.
        With `n_iter=None` this, or `patience`, ends the search.
    callback : callable, optional
        Gets the `cv_results_` so far after each batch. To stop the search it returns True or
        raises `StopIteration`.
    progress : bool, default False
        Show a progress bar on standard error.
    warm_start : bool, default False
        Have `fit` continue the last search, finished or interrupted, up to `n_iter` in all.
    race : bool, default False
        Score a candidate's folds in turn, and drop it once it is unlikely to beat the best.
    feasible : callable, optional
        A cheap test of a dict of parameters. No candidate that fails it is proposed.
    prior : optional
        What is known beforehand: an earlier search or study, a dict of guessed parameters, or a
        list of these.
    checkpoint : path, optional
        Keep each candidate's scores there, and go on from there if the file exists.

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
    race = False
    checkpoint: str | os.PathLike[str] | None = None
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

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search and refit, taking metadata as `RandomizedSearchCV.fit` does.

        On Ctrl-C it refits the best candidate so far and sets every attribute as usual, and then
        lets the `KeyboardInterrupt` pass on.
        """
        self._check_arguments()
        deadline, found = Deadline(self.max_time, refits=bool(self.refit)), dict(vars(self))
        space = self.param_distributions
        space = default_space(self.estimator, X) if space is None else space
        terms = Terms(self, X, y, params)
        try:
            with open_checkpoint(self.checkpoint) as file:
                loop = SearchLoop(self, space, self._earlier_scores(terms, space, file), deadline)
                fitting = self._fitting = _Fitting(loop, terms, found, space, file)
                super().fit(X, y, **params)
        finally:
            self.__dict__.pop("_fitting", None)
        if fitting.interrupt is not None:
            raise fitting.interrupt
        return self

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if fitting := state.pop("_fitting", None):
            state["callback"] = None
            if fitting.loop.is_scoring:  # scikit-learn sends the search to a worker with each fit.
                state["feasible"] = state["prior"] = None
            elif fitting.loop.scores:  # A callback is storing the search, to continue it later.
                state["_ledger"] = fitting.ledger()
        with suppress(TypeError, ValueError):  # A bad prior is for `fit` to report.
            state["prior"] = as_plain(read_prior(state.get("prior")))
        return state

    def __sklearn_clone__(self) -> Self:
        """`clone` would strip a prior that is a search of its results. A copy has them as data."""
        return cast(Self, super(ASOCSearchCV, copy(self)).__sklearn_clone__())

    def _run_search(
        self, evaluate_candidates: Callable[..., Any], *, callback_ctx: Any = None
    ) -> None:
        fitting, loop = self._fitting, self._fitting.loop
        if is_listed(self.cv):
            self._check_listed_folds(fitting, self._listed_folds(evaluate_candidates))
        if file := fitting.file:
            file.begin(StoredScores(loop.scores, fitting.terms.fingerprint, self.estimator))
            loop.keep = fitting.keep
        self._space = fitting.space if self.param_distributions is None else None
        try:
            loop.search(evaluate_candidates, callback_ctx)
        except KeyboardInterrupt as interrupt:
            if not loop.has_scored:
                raise
            fitting.interrupt = interrupt
        finally:
            if loop.scores:
                self._ledger = fitting.ledger()
        self.cv_results_ = loop.finish(evaluate_candidates)  # Kept even if the refit is cut short.

    def _check_listed_folds(self, fitting: "_Fitting", folds: list[Any]) -> None:
        fitting.terms.add_listed_folds(folds)
        try:
            if fitting.loop.scores:
                fitting.terms.check(fitting.loop.scores.fingerprint)
        except ValueError:
            self.__dict__.update(fitting.attributes)  # The base class has already set `n_splits_`.
            raise

    def _listed_values(self, space: Any, seed: int) -> list[Any]:
        """The values that the space or the start points name."""
        starts = (
            [self.start_points] if isinstance(self.start_points, Mapping) else self.start_points
        )
        parameters = (p for branch in Distributions(space, seed).branches for p in branch.values())
        values = [value for parameter in parameters for value in listed_values(parameter) or ()]
        return values + [value for point in starts or () for value in point.values()]

    def _earlier_scores(self, terms: Terms, space: Any, file: Checkpoint | None) -> Scores:
        if file and file.acquire():
            scores = read_scores(file.path, self.estimator, partial(self._listed_values, space))
            if scores:
                terms.continuer = f"checkpoint {file.path}"
                terms.check(scores.fingerprint)
                return scores
        if self.warm_start and hasattr(self, "_ledger"):  # Pickles store it by this name.
            scores = Scores.from_record(self._ledger)
            terms.check(scores.fingerprint)
            return scores
        # None would mean NumPy's global generator, which is not ours to advance.
        unseeded = self.random_state is None
        rng = np.random.RandomState() if unseeded else check_random_state(self.random_state)
        return Scores(int(rng.randint(2**31 - 1)), {})


@dataclass
class _Fitting:
    """What `fit` hands to `_run_search`, past the base class."""

    loop: SearchLoop
    terms: Terms
    attributes: dict[str, Any]  # The search's own, as `fit` found them.
    space: Any  # The `param_distributions`, or the default ones.
    file: Checkpoint | None
    has_kept: bool = False
    interrupt: KeyboardInterrupt | None = None

    def keep(self) -> None:
        """The first scores go into the file itself, since it must gain the folds with them."""
        assert self.file is not None
        self.file.update(whole=not self.has_kept)
        self.has_kept = True

    def ledger(self) -> Record:
        self.loop.scores.fingerprint = self.terms.fingerprint()
        return self.loop.scores.to_record()
