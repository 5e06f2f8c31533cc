"""What one `fit` reads from the `ASOCSearchCV` that it runs for."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from asoc_plugins.sklearn._private_api import Fit


class Settings(Protocol):
    """The search's arguments, which `ASOCSearchCV` explains, and its private methods."""

    estimator: Any
    n_iter: int | None
    n_jobs: int | None
    scoring: Any
    refit: bool | str | Callable[[dict[str, Any]], int]
    cv: Any
    error_score: float | str
    return_train_score: bool
    batch_size: int
    target_metric: str | None
    start_points: Sequence[Mapping[str, Any]] | None
    patience: int | None
    max_time: float | None
    callback: Callable[[dict[str, Any]], object] | None
    progress: bool
    race: bool
    prior: Any
    feasible: Callable[[dict[str, Any]], bool] | None

    def _tabulate(self, candidates: list[dict[str, Any]], fits: list[Fit]) -> dict[str, Any]: ...

    def _listed_folds(self, evaluate: Any) -> list[Any]: ...

    def _evaluate_folds(
        self, evaluate: Any, count: int, candidates: list[Any], **arguments: Any
    ) -> Any: ...
