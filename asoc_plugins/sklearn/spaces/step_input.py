"""The size and the scale of the data that reaches an estimator.

The steps before it are fitted on a sample, and only if the space asks for what they may change.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import length_hint
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import indexable

from asoc_plugins.driver.process_workers import WorkerDied, call_within
from asoc_plugins.sklearn._private_api import rows_of, take_rows

VALUES = 2**18  # A sample has about this many values at most, and at least `FEWEST` rows.
FEWEST = 20
# Steps are fitted on `SHARE` of the rows, but on at least `MIN_ROWS` and at most `MAX_ROWS`.
SHARE, MIN_ROWS, MAX_ROWS = 0.05, 100, 1000
RETRY = 10  # A step that fails on the sample gets one that is this many times as large.
# A resampler's sample has `RAREST` rows of the rarest class, but at most `MOST` rows in all.
RAREST, MOST = 10, 20_000
CLASSES = 50  # A target with more distinct values is taken to have no classes.
LABELS = 100_000  # So many labels are read, to give a sample the classes' shares.
USUAL_ROWS, USUAL_FEATURES = 1000, 20  # For data that is not given.


class Spread(NamedTuple):
    """The size of the features. The defaults are those of standardized ones."""

    variance: float = 1.0  # Of all the values together, as in an SVM's `gamma="scale"`.
    mean_square: float = 1.0
    narrow: float = 1.0  # The lesser of the median and the mean of the columns' variances.
    wide: float = 1.0  # The mean of the columns' variances.


class _Sample(NamedTuple):
    X: Any
    y: Any
    growth: float  # The rows that the steps give for each row that they get.


@dataclass(frozen=True)
class StepInput:
    """The search's data, and the `steps` that it passes before it reaches an estimator."""

    X: Any
    y: Any
    whole: Any  # The outermost estimator, which shows whether `X` is a precomputed kernel.
    weight: float = 1.0  # The mean of the sample weights.
    fold_share: float = 0.5  # The least share of the rows that one fit may get.
    timeout: float | None = None  # With one, the steps are fitted in a process that can be killed.
    selects: bool = False  # Whether the estimator chooses features, and so must keep some.
    stops_early: bool = False  # Whether it is a booster whose rounds are found, and not searched.
    steps: tuple[Any, ...] = ()
    target_steps: tuple[Any, ...] = ()  # Transformers of `y`.

    def after(self, *steps: Any) -> "StepInput":
        return replace(self, steps=self.steps + steps)

    @cached_property
    def rows(self) -> int:
        sample = self._sample if self._is_resampled else None
        rows = self._given_rows * (sample.growth if sample else 1)
        # A resampler with a count for each class may give those rows, however many it gets.
        counts = (getattr(step, "sampling_strategy", None) for step in self.steps)
        return max(
            round(min([rows, *(sum(c.values()) for c in counts if isinstance(c, dict))])), 1
        )

    @property
    def balanced_share(self) -> float:
        """The share of the rows that is left if each class keeps as many as the rarest has."""
        classes = self._by_class[1]
        return (
            1.0
            if classes is None
            else float(np.bincount(classes).min() * (classes.max() + 1) / len(classes))
        )

    @property
    def most_features(self) -> int:
        """An upper estimate, since a vocabulary or a one-hot encoding grows with the rows."""
        sample = self._sample if self.steps else None
        if sample is None or not sparse.issparse(sample.X):
            return self.features
        return max(round(self.features * self.rows / _shape(sample.X)[0]), self.features)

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
            y = np.asarray(rows_of(self.y, self._drawn(MAX_ROWS)), dtype=float)
            y = y.reshape(len(y), -1)
            for step in self.target_steps:
                y = clone(step).fit_transform(y)
            if 1e-100 < (scale := math.sqrt(np.nanvar(y, axis=0).mean())) < 1e100:
                return scale
        return 1.0

    @property
    def _given_rows(self) -> int:
        return _shape(self.X)[0] or USUAL_ROWS

    @property
    def _is_resampled(self) -> bool:
        return any(hasattr(step, "fit_resample") for step in self.steps)

    @cached_property
    def _sample(self) -> _Sample | None:
        """None without data, or if a step fails. The search then reports that step's error."""
        if self.X is None:
            return None
        size = self._sample_size()
        for count in dict.fromkeys(min(each, self._given_rows) for each in (size, RETRY * size)):
            with suppress(Exception), _quietly():
                rows = self._drawn(count)
                X, y = indexable(self.X, self.y)
                X, y = take_rows(self.whole, X, y, rows, rows)
                before = _shape(X)[0]
                call = partial(_through, list(map(clone, self.steps)), X, y)
                try:
                    X, y = (
                        call_within(call, self.timeout) if self.timeout and self.steps else call()
                    )
                except (TimeoutError, WorkerDied):
                    return None
                return _Sample(X, y, _shape(X)[0] / before)
        return None

    def _sample_size(self) -> int:
        rows = self._given_rows
        width = self.X.nnz / rows if hasattr(self.X, "nnz") else math.prod(_shape(self.X)[1:])
        size = max(int(VALUES / max(width, 1)), FEWEST)
        if self.steps:
            size = min(size, int(np.clip(SHARE * rows, MIN_ROWS, MAX_ROWS)))
        if self._is_resampled and (classes := self._by_class[1]) is not None:
            size = max(
                size, min(math.ceil(RAREST * len(classes) / np.bincount(classes).min()), MOST)
            )
        return size

    def _drawn(self, count: int) -> Any:
        """About that many rows, with every class in its share."""
        order, classes = self._by_class
        places = np.linspace(0, len(order) - 1, min(count, len(order))).round().astype(np.intp)
        if classes is not None:
            places = np.union1d(places, np.unique(classes, return_index=True)[1])
        return np.sort(order[places])

    @cached_property
    def _by_class(self) -> tuple[Any, Any]:
        """Random rows, sorted by their classes, and those classes, or None if `y` has none."""
        rows = _shape(self.y)[0] or self._given_rows
        order = np.random.default_rng(0).choice(rows, min(rows, LABELS), replace=False)
        with suppress(TypeError, ValueError, IndexError, KeyError):
            labels = np.asarray(rows_of(self.y, order))
            kinds, classes = np.unique(labels, return_inverse=True)
            if labels.ndim == 1 and len(kinds) <= CLASSES:
                return order[np.argsort(classes, kind="stable")], np.sort(classes)
        return order, None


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
                X = (
                    step.fit_transform(X, y)
                    if hasattr(step, "fit_transform")
                    else step.fit(X, y).transform(X)
                )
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
