"""`ASOCSearchCV`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from asoc_plugins.sklearn._folds import fingerprint
from asoc_plugins.sklearn._private_api import StepwiseSearchCV
from asoc_plugins.sklearn._run import Run
from asoc_plugins.sklearn._scores import Scores


class ASOCSearchCV(StepwiseSearchCV):
    """`RandomizedSearchCV`, except that each candidate is chosen from the scores so far.

    It takes that class's arguments and has its attributes and methods. `param_distributions`
    may also hold `Float`, `Int` and `Choice`. The further arguments follow.

    Parameters
    ----------
    batch_size : int, default 1
        Candidates scored at once. `n_jobs` spreads `batch_size` times the folds over workers.
    target_metric : str, optional
        Which of several metrics to optimize. By default the one that `refit` names.
    start_points : list of dict, optional
        Candidates to score first, exactly as given. They count toward `n_iter`.
    patience : int, optional
        Stop after this many candidates in a row without a new best score.
    max_time : float, optional
        Start no new batch after this many seconds.
    callback : callable, optional
        Gets the `cv_results_` so far after each batch. To stop the search it returns True or
        raises `StopIteration`.
    progress : bool, default False
        Show a progress bar on standard error.
    warm_start : bool, default False
        Have `fit` continue the last search, finished or interrupted, up to `n_iter` in all.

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
        param_distributions: Mapping[str, Any] | Sequence[Mapping[str, Any]],
        *,
        n_iter: int = 10,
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

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search and refit, taking metadata as `RandomizedSearchCV.fit` does.

        On Ctrl-C it refits the best candidate so far and sets every attribute as usual, and then
        lets the `KeyboardInterrupt` pass on.
        """
        self._check_arguments()
        self._run = Run(self, self._earlier_scores(X, y, params.get("groups")))
        self._interrupt: KeyboardInterrupt | None = None
        try:
            super().fit(X, y, **params)
        finally:
            self.__dict__.pop("_run", None)
            interrupt = self.__dict__.pop("_interrupt")
        if interrupt is not None:
            raise interrupt
        return self

    def _run_search(
        self, evaluate_candidates: Callable[..., Any], *, callback_ctx: Any = None
    ) -> None:
        run = self.__dict__.pop("_run")  # scikit-learn may send `self` to a worker with every fit.
        try:
            run.search(evaluate_candidates, callback_ctx)
        except KeyboardInterrupt as interrupt:
            if not run.has_scored:
                raise
            self._interrupt = interrupt
        finally:
            if run.scores:
                self._ledger = run.scores.to_record()
        self.cv_results_ = run.finish(evaluate_candidates)  # Kept even if the refit is cut short.

    def _earlier_scores(self, X: Any, y: Any, groups: Any) -> Scores:
        now = fingerprint(self.cv, X, y, groups)
        now["scoring"] = "callable" if callable(self.scoring) else _scoring_names(self.scoring)
        now["return_train_score"] = bool(self.return_train_score)
        if self.warm_start and hasattr(self, "_ledger"):  # Pickles store it by this name.
            scores = Scores.from_record(self._ledger)
            for name, value in now.items():
                if value != scores.fingerprint[name]:
                    raise ValueError(
                        f"warm_start=True continues a search that had another {name}, so the "
                        "scores would not compare; pass the same one, or set warm_start=False"
                    )
            return scores
        # None would mean NumPy's global generator, which is not ours to advance.
        unseeded = self.random_state is None
        rng = np.random.RandomState() if unseeded else check_random_state(self.random_state)
        return Scores(int(rng.randint(2**31 - 1)), now)


def _scoring_names(scoring: Any) -> Any:
    return scoring if scoring is None or isinstance(scoring, str) else sorted(map(str, scoring))
