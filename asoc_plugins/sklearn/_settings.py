"""What one `fit` reads from the `ASOCSearchCV` that it runs for."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from asoc_plugins.sklearn._scores import Fit


class Settings(Protocol):
    """The search's arguments, which `ASOCSearchCV` explains, and its private method."""

    estimator: Any
    param_distributions: Any
    n_iter: int | None
    n_jobs: int | None
    pre_dispatch: int | str
    scoring: Any
    refit: bool | str | Callable[[dict[str, Any]], int]
    cv: Any
    verbose: int
    error_score: float | str
    return_train_score: bool
    batch_size: int
    target_metric: str | None
    start_points: Sequence[Mapping[str, Any]] | None
    patience: int | None
    max_time: float | None
    timeout: float | None
    random_state: Any
    callback: Callable[[dict[str, Any]], object] | None
    progress: bool
    race: bool
    ensemble: bool
    early_stopping: bool | str
    warm_start: bool
    prior: Any
    feasible: Callable[[dict[str, Any]], bool] | None

    def _tabulate(self, candidates: list[dict[str, Any]], fits: list[Fit]) -> dict[str, Any]: ...


def target_metric(settings: Settings, metrics: list[str] | None) -> str | None:
    """The metric to search by, if there are several."""
    if metrics is None:
        return None
    target = settings.target_metric
    if target is None and isinstance(settings.refit, str):
        target = settings.refit
    if target is None and metrics:
        target = metrics[0]
    if target not in metrics:
        raise ValueError(
            f"scoring has the metrics {metrics}, but not the one to optimize, {target!r}: "
            "name one of them in refit or target_metric"
        )
    return str(target)
