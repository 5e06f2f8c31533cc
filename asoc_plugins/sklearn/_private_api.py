"""Every use of scikit-learn's private API."""

import math
import os
import re
from numbers import Integral, Real
from typing import Any, ClassVar

from sklearn.model_selection import RandomizedSearchCV
from sklearn.model_selection._search import BaseSearchCV
from sklearn.utils._param_validation import Interval

Fit = dict[str, Any]  # The times and scores of one candidate on one fold.
FIELDS = ("fit_time", "score_time", "test_scores", "train_scores")
SCORED = "n_splits_scored"  # The column of `cv_results_` that a race adds.


class StepwiseSearchCV(BaseSearchCV):  # type: ignore[misc]
    """`BaseSearchCV`, for a subclass that keeps the results itself.

    The base class would drop a batch whose fits all fail, know nothing of an earlier `fit`, and
    tabulate everything again, warnings and all, after each batch. So here `evaluate_candidates`
    returns only a handle. `_run_search` takes the new fits from it, and at the end fills the last
    handle with the table, which the base class goes on to use.
    """

    _parameter_constraints: ClassVar = {
        **RandomizedSearchCV._parameter_constraints,
        "param_distributions": [dict, list, None],
        "n_iter": [Interval(Integral, 1, None, closed="left"), None],
        "checkpoint": [str, os.PathLike, None],
        "batch_size": [Interval(Integral, 1, None, closed="left")],
        "target_metric": [str, None],
        "start_points": [list, tuple, dict, None],
        "patience": [Interval(Integral, 1, None, closed="left"), None],
        "max_time": [Interval(Real, 0, None, closed="neither"), None],
        "callback": [callable, None],
        "feasible": [callable, None],
        "race": ["boolean"],
        "progress": ["boolean"],
        "warm_start": ["boolean"],
    }

    def _check_arguments(self) -> None:
        self._validate_params()
        if self.n_iter is None and self.patience is None and self.max_time is None:
            raise ValueError("n_iter is None, so give max_time or patience to end the search")

    def _listed_folds(self, evaluate: Any) -> list[Any]:
        """The folds of a `cv` that is an iterable, once the base class has read it."""
        return list(getattr(*self._state_of_fit(evaluate, "_checked_cv_orig", "cv_orig")).split())

    def _state_of_fit(self, evaluate: Any, attribute: str, variable: str) -> tuple[Any, str]:
        """The object and the attribute that hold something which `evaluate_candidates` reads.

        Newer versions keep it on the search, and older ones in a local variable of `fit`.
        """
        cells = _variables_of(evaluate)
        return (cells[variable], "cell_contents") if variable in cells else (self, attribute)

    def _evaluate_folds(
        self, evaluate: Any, count: int, candidates: list[Any], **arguments: Any
    ) -> Any:
        """`evaluate_candidates` with a `cv` of `count` folds. It insists on the usual number."""
        owner, name = self._state_of_fit(evaluate, "n_splits_", "n_splits")
        usual = getattr(owner, name)
        try:
            setattr(owner, name, count)
            return evaluate(candidates, **arguments)
        finally:
            setattr(owner, name, usual)

    @staticmethod
    def _select_best_index(refit: Any, metric: str, results: dict[str, Any]) -> Any:
        """A `refit` function sees only the candidates that were scored on every fold."""
        if not callable(refit) or SCORED not in results:
            return BaseSearchCV._select_best_index(refit, metric, results)
        (kept,) = (results[SCORED] == results[SCORED].max()).nonzero()
        shown = {k: [v[i] for i in kept] if k == "params" else v[kept] for k, v in results.items()}
        return kept[BaseSearchCV._select_best_index(refit, metric, shown)]

    def _format_results(
        self, candidates: Any, n_splits: int, fits: list[Fit], more_results: Any = None
    ) -> dict[str, Any]:
        return {"fits": fits, "n_splits": n_splits}

    def _tabulate(self, candidates: list[dict[str, Any]], fits: list[Fit]) -> dict[str, Any]:
        """`cv_results_`, from the fits of each candidate in turn."""
        return dict(super()._format_results(candidates, len(fits) // len(candidates), fits))


def declared_limits(estimator: Any, name: str, *, whole: bool) -> tuple[float, float] | None:
    """The least and the greatest number for a setting, if the estimator declares them.

    Where the setting takes both a count and a share, `whole` says which is meant.
    """
    ranges = sorted(_intervals(estimator, name), key=lambda each: (each.type is Integral) != whole)
    if not ranges:
        return None
    low, high = ranges[0].left, ranges[0].right
    return -math.inf if low is None else low, math.inf if high is None else high


def _intervals(estimator: Any, name: str) -> list[Any]:
    constraints = getattr(estimator, "_parameter_constraints", {}).get(name)
    return (
        [c for c in constraints if isinstance(c, Interval)]
        if isinstance(constraints, list)
        else []
    )


def is_search(estimator: Any) -> bool:
    return isinstance(estimator, BaseSearchCV)


def may_be_count_or_share(estimator: Any, name: str) -> bool:
    """Whether 1 and 1.0 may mean two things for that setting. They may unless it is declared."""
    return len({each.type for each in _intervals(estimator, name)}) != 1


def handle_without_scoring(evaluate: Any, fits: list[Fit]) -> dict[str, Any]:
    """A handle for a `fit` that had nothing new to score. The base class must see some fit."""
    cells = _variables_of(evaluate)
    cells["all_out"].cell_contents.extend(fits)
    handle = cells["results"].cell_contents = dict[str, Any]()
    return handle


def _variables_of(evaluate: Any) -> dict[str, Any]:
    """The local variables of `BaseSearchCV.fit` that `evaluate_candidates` closes over."""
    return dict(zip(evaluate.__code__.co_freevars, evaluate.__closure__, strict=True))


def new_fits(handle: dict[str, Any], count: int) -> list[list[Fit] | None]:
    """The fits of each of the last `count` candidates, or None if they all failed."""
    size = handle["n_splits"]
    fits = handle["fits"][-count * size :]
    by_candidate = [fits[start : start + size] for start in range(0, len(fits), size)]
    return [
        None
        if all(fit["fit_error"] is not None for fit in own)
        else [{k: fit[k] for k in FIELDS if k in fit} for fit in own]
        for own in by_candidate
    ]


def failure_details(error: ValueError) -> str | None:
    """The tracebacks, if this is `evaluate_candidates` saying that every fit failed."""
    match = re.match(r"\s*All the \d+ fits failed\..*?failures:\n(.*)", str(error), re.DOTALL)
    return match[1] if match else None
