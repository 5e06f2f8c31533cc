"""The size and the scale of the data that reaches an estimator, for its default ranges.

A pipeline's earlier steps are fitted on a sample, and only if a range needs what they may change.
"""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import length_hint
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import indexable

from asoc_plugins.driver.failures import WorkerDied
from asoc_plugins.driver.loop import result_of
from asoc_plugins.driver.process_workers import process_workers
from asoc_plugins.sklearn._private_api import rows_of, take_rows

VALUES, FEWEST = 2**18, 20  # A sample has about `VALUES` values at most, but `FEWEST` rows.
# Steps are fitted on `SHARE` of the rows, but on at least `MIN_ROWS` and at most `MAX_ROWS`.
SHARE, MIN_ROWS, MAX_ROWS = 0.05, 100, 1000
RETRY = 10  # A step that fails on the sample gets one that is this many times as large.
USUAL_ROWS, USUAL_FEATURES = 1000, 20  # For data that is not given.


class Spread(NamedTuple):
    """The size of the features. The defaults are those of standardized ones."""

    variance: float = 1.0  # Of all the values together, as in an SVM's `gamma="scale"`.
    mean_square: float = 1.0
    narrow: float = 1.0  # The lesser of the median and the mean of the columns' variances.
    wide: float = 1.0  # The mean of the columns' variances.


class _Sample(NamedTuple):
    X: Any
    growth: float  # The rows that the steps give for each row that they get.


@dataclass(frozen=True)
class StepInput:
    """The search's data, and the `steps` that it passes before it reaches an estimator.

    A default space reads `rows`, `features`, `spread`, `target_scale` and `weight`.
    """

    X: Any
    y: Any
    estimator: Any  # The outermost one, which shows whether `X` is a precomputed kernel.
    weight: float = 1.0  # The mean of the sample weights.
    fold_share: float = 0.5  # The least share of the rows that one fit may get.
    timeout: float | None = None  # With one, the steps are fitted in a process that can be killed.
    selects: bool = False  # Whether the estimator chooses features, and so must keep some.
    finds_rounds: bool = False  # Whether it is a booster whose rounds are found, and not searched.
    steps: tuple[Any, ...] = ()
    target_steps: tuple[Any, ...] = ()  # Transformers of `y`.

    def after(self, *steps: Any) -> "StepInput":
        return replace(self, steps=self.steps + steps)

    @cached_property
    def rows(self) -> int:
        is_resampled = any(hasattr(step, "fit_resample") for step in self.steps)
        sample = self._sample if is_resampled else None
        return max(round(self._given_rows * (sample.growth if sample else 1)), 1)

    @cached_property
    def features(self) -> int:
        shape = _shape(self._sample.X if self._sample and self.steps else self.X)
        return max(shape[1], 1) if len(shape) > 1 else USUAL_FEATURES

    @cached_property
    def spread(self) -> Spread:
        with suppress(TypeError, ValueError), _quietly():  # The features may be texts.
            if self._sample is not None:
                found = _spread(self._sample.X)
                if all(1e-100 < each < 1e100 for each in found):
                    return found
        return Spread()

    @cached_property
    def target_scale(self) -> float:
        """The standard deviation of a regressor's target."""
        with suppress(Exception), _quietly():
            y = np.asarray(rows_of(self.y, _drawn(_shape(self.y)[0], MAX_ROWS)), dtype=float)
            y = y.reshape(len(y), -1)
            for step in self.target_steps:
                y = clone(step).fit_transform(y)
            if 1e-100 < (scale := math.sqrt(np.nanvar(y, axis=0).mean())) < 1e100:
                return scale
        return 1.0

    @property
    def _given_rows(self) -> int:
        return _shape(self.X)[0] or USUAL_ROWS

    @cached_property
    def _sample(self) -> _Sample | None:
        """None without data, or if a step fails. The search then reports that step's error."""
        if self.X is None:
            return None
        rows = self._given_rows
        width = self.X.nnz / rows if hasattr(self.X, "nnz") else math.prod(_shape(self.X)[1:])
        size = max(int(VALUES / max(width, 1)), FEWEST)
        if self.steps:
            size = min(size, int(np.clip(SHARE * rows, MIN_ROWS, MAX_ROWS)))
        for count in dict.fromkeys([min(size, rows), min(RETRY * size, rows)]):
            try:
                with _quietly():
                    drawn = _drawn(rows, count)
                    X, y = indexable(self.X, self.y)
                    X, y = take_rows(self.estimator, X, y, drawn, drawn)
                    call = partial(_through, list(map(clone, self.steps)), X, y)
                    if self.timeout and self.steps:
                        with process_workers(1, "") as workers:
                            X, y = result_of(workers, call, self.timeout)
                    else:
                        X, y = call()
                return _Sample(X, _shape(X)[0] / count)
            except (TimeoutError, WorkerDied):
                break
            except Exception:
                continue
        return None


def _drawn(rows: int, count: int) -> Any:
    return np.sort(np.random.default_rng(0).choice(rows, min(count, rows), replace=False))


def mean_weight(params: Mapping[str, Any]) -> float:
    for name, weights in params.items():
        with suppress(TypeError, ValueError):
            if name.endswith("sample_weight") and 0 < (mean := float(np.mean(weights))) < math.inf:
                return mean
    return 1.0


def _shape(X: Any) -> tuple[int, ...]:
    if hasattr(X, "shape") and X.shape:
        return tuple(X.shape)
    with suppress(TypeError, ValueError, LookupError):
        return (len(X), *np.shape(X[0]))
    return (length_hint(X),)


def _through(steps: list[Any], X: Any, y: Any) -> tuple[Any, Any]:
    with _quietly():
        for step in steps:
            if hasattr(step, "fit_resample"):
                X, y = step.fit_resample(X, y)
            else:
                X = step.fit(X, y).transform(X)
    return X, y


def _spread(X: Any) -> Spread:
    if hasattr(X, "tocsr"):
        X = sparse.csr_array(X.tocsr()).astype(float)
        means, squares = X.mean(axis=0), X.multiply(X).mean(axis=0)
        columns = squares - means**2
    else:
        X = np.asarray(X, dtype=float).reshape(len(X), -1)
        X = np.where(np.isfinite(X), X, np.nan)
        means, columns = np.nanmean(X, axis=0), np.nanvar(X, axis=0)
    wide = np.nanmean(columns)
    narrow = min(np.median(columns[columns > 0]), wide)
    sizes = wide + np.nanvar(means), wide + np.nanmean(means**2), narrow, wide
    return Spread(*map(float, sizes))


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence warnings, and restore NumPy's global generator."""
    state = np.random.get_state()  # noqa: NPY002
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
