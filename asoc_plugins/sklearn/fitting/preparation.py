"""Fit a pipeline's leading steps once for each fold, for all candidates with the same settings.

Those steps are the pipeline's head, and the others its tail. Both run as pipelines of the user's
own class, so that class decides, as usual, when a step transforms and when it resamples.

The head transforms the rows to score only once. scikit-learn may transform the same array again,
for a training score or a second metric, so its scores differ for a step with `copy=False`.
"""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object, process_routing

from asoc_plugins.core.space import Parameter, listed_values
from asoc_plugins.sklearn._estimators import fit_params_of, is_routing
from asoc_plugins.sklearn._folds import Data, Fold, Rows, copy_rows
from asoc_plugins.sklearn._private_api import only_predicts
from asoc_plugins.sklearn.models.library import clone_model

VARIANTS = 24  # The most combinations of a head's settings. With more, few would be used twice.


def head_length(estimator: Any, branches: Sequence[Mapping[str, Parameter]]) -> int:
    """How many leading steps candidates can share: those with only a few settings to search."""
    kind = type(estimator)  # Not a subclass, which may fit in a way of its own.
    if kind is not Pipeline and kind.__module__ != "imblearn.pipeline":
        return 0
    if estimator.memory or estimator.verbose or getattr(estimator, "transform_input", None):
        return 0
    steps = [name for name, _ in estimator.steps]
    if any(name.split("__")[0] not in steps for branch in branches for name in branch):
        return 0

    def variants(length: int, branch: Mapping[str, Parameter]) -> float:
        own = head_settings(estimator, length, branch).values()
        return math.prod(len(listed_values(each) or ()) or math.inf for each in own)

    lengths = (n for n in range(len(steps)) if all(variants(n, x) <= VARIANTS for x in branches))
    length = max(lengths)
    return length if any(hasattr(step, "fit") for _, step in estimator.steps[:length]) else 0


def head_settings(estimator: Any, length: int, params: Mapping[str, Any]) -> dict[str, Any]:
    steps = dict(estimator.steps[:length]) if length else {}
    return {name: value for name, value in params.items() if name.split("__")[0] in steps}


@dataclass(frozen=True)
class PreparedFold:
    """What a head made of one fold. Candidates get copies, since they may write to them."""

    length: int  # Of the head.
    X: Any
    y: Any
    params: Mapping[str, Any]  # The fold's metadata, for the whole pipeline.
    per_row: set[str]  # The names in `params` that have a value for each row.
    scored: dict[str, Rows] | None  # Transformed, or None for a scorer that may read raw rows.
    head: list[tuple[str, Any]] | None  # Fitted, if a whole pipeline will be needed.

    def tail_of(self, pipeline: Any) -> tuple[Any, Rows]:
        """The other steps of a candidate's pipeline, and the rows to fit them on."""
        kind, steps = type(pipeline), list(pipeline.steps[self.length :])
        tail = kind([(pipeline.steps[0][0], _CopyRows()), *steps])
        own = {k: copy_rows(v) if k in self.per_row else v for k, v in self.params.items()}
        return tail, Rows(self.X, copy_rows(self.y), _metadata_for(steps, tail, pipeline, own))

    def whole(self, tail: Any) -> Any:
        """The whole pipeline that ends in a fitted tail."""
        assert self.head is not None
        return type(tail)(deepcopy(self.head) + tail.steps[1:])

    def to_score(self) -> dict[str, Rows] | None:
        """None if the model is to be scored on the raw rows."""
        return self.scored and {
            name: Rows(X, copy_rows(y), deepcopy(params))
            for name, (X, y, params) in self.scored.items()
        }


def prepare(
    estimator: Any,
    length: int,
    data: Data,
    fold: Fold,
    scorer: Any,
    *,
    with_train: bool,
    keeps_head: bool,
) -> PreparedFold:
    """Fit the first `length` steps on the fold."""
    steps, keeper = list(clone_model(estimator).steps[:length]), _KeepRows()
    head = type(estimator)([*steps, (estimator.steps[-1][0], keeper)])
    X, y, params = data.to_fit(estimator, fold)
    head.fit(X, y, **_metadata_for(steps, head, estimator, params))
    given = fit_params_of(estimator, data.fit_params)
    per_row = {name for name, value in params.items() if value is not given[name]}
    may_route_to_head = is_routing() and bool(data.score_params)
    scored = None
    if only_predicts(scorer) and not may_route_to_head:
        raw = data.to_score(estimator, fold, with_train=with_train)
        scored = {name: rows._replace(X=head.predict(rows.X)) for name, rows in raw.items()}
    fitted = steps if keeps_head or not scored else None
    return PreparedFold(length, *keeper.rows_, params, per_row, scored, fitted)


def _metadata_for(
    steps: list[tuple[str, Any]], part: Any, whole: Any, params: Mapping[str, Any]
) -> dict[str, Any]:
    """The fit parameters of these steps. Raises if the `whole` pipeline would refuse `params`."""
    if not params:
        return {}
    if is_routing():
        process_routing(whole, "fit", **params)
        consumed = get_routing_for_object(part).consumes("fit", params)
        return {name: params[name] for name in consumed}
    others = tuple(f"{name}__" for name in dict(whole.steps).keys() - dict(steps).keys())
    return {name: value for name, value in params.items() if not name.startswith(others)}


class _KeepRows(BaseEstimator):  # type: ignore[misc]
    """Ends a head. It keeps the rows that it is fitted on, and predicts the rows themselves."""

    def fit(self, X: Any, y: Any = None) -> Self:
        self.rows_ = X, y
        return self

    def predict(self, X: Any) -> Any:
        return X


class _CopyRows(BaseEstimator):  # type: ignore[misc]
    """Begins a tail, whose steps may write to their input."""

    def fit(self, X: Any, y: Any = None) -> Self:
        return self

    def transform(self, X: Any) -> Any:
        return copy_rows(X)
