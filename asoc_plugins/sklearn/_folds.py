"""The folds on which every candidate is scored, and the rows of the data that each holds."""

import sys
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from numbers import Integral
from operator import length_hint
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.stats import rankdata
from sklearn.model_selection import BaseShuffleSplit, GroupShuffleSplit

from asoc_plugins.sklearn._estimators import fit_params_of
from asoc_plugins.sklearn._private_api import take_metadata, take_rows

MOST_TEST_ROWS = 20_000  # More would judge a model hardly better, and are wanted for training.
USUAL_TEST_SHARE = 0.2  # Assumed of random splits whose sizes do not give a share.

Fold: TypeAlias = tuple[Any, Any]  # The indices of the training rows, and of the test rows.


class Rows(NamedTuple):
    """The arguments of one call of `fit`, or of a scorer."""

    X: Any
    y: Any
    params: Mapping[str, Any]

    def give_to(self, function: Callable[..., Any], *first: Any) -> Any:
        """Call `function(*first, X, y, **params)`, without `y` if there is none."""
        arrays = [self.X] if self.y is None else [self.X, self.y]
        return function(*first, *arrays, **self.params)


@dataclass(frozen=True)
class Data:
    """What the search was fitted with. The metadata is routed to the estimator and the scorer."""

    X: Any
    y: Any
    fit_params: Mapping[str, Any]
    score_params: Mapping[str, Any]

    @property
    def all_rows(self) -> Rows:
        return Rows(self.X, self.y, self.fit_params)

    @property
    def n_samples(self) -> int:
        return int(self.X.shape[0]) if hasattr(self.X, "shape") else length_hint(self.X)

    def to_fit(self, model: Any, fold: Fold) -> Rows:
        """The training rows. The `model` shows whether `X` is a precomputed kernel."""
        X, y = take_rows(model, self.X, self.y, fold[0], fold[0])
        return Rows(X, y, take_metadata(self.X, fit_params_of(model, self.fit_params), fold[0]))

    def to_score(self, model: Any, fold: Fold, *, with_train: bool) -> dict[str, Rows]:
        """The rows to score, by the name of their scores in a `Fit`."""
        train, test = fold
        parts = {"test_scores": test} | ({"train_scores": train} if with_train else {})
        return {
            name: Rows(
                *take_rows(model, self.X, self.y, rows, train),
                take_metadata(self.X, self.score_params, rows),
            )
            for name, rows in parts.items()
        }


def split(splitter: Any, data: Data, params: Mapping[str, Any]) -> list[Fold]:
    expected = splitter.get_n_splits(data.X, data.y, **params)
    folds = list(splitter.split(data.X, data.y, **params))
    if len(folds) != expected:
        raise ValueError(
            "cv.split and cv.get_n_splits return inconsistent results. "
            f"Expected {expected} splits, got {len(folds)}"
        )
    if not folds:
        raise ValueError("No fits were performed, since cv gave no folds. Was its iterator empty?")
    return folds


def spread_folds(data: Data, *, stratified: bool) -> list[Fold]:
    """Five folds, any one of which can judge a model alone.

    Each tests on a few long stretches from all over the table. One block would mislead on sorted
    rows, and a shuffle would put neighbours, such as one customer's rows, on both sides.
    """
    rows = data.n_samples
    labels = np.zeros(rows, int)
    if stratified:
        labels = np.unique(np.ravel(data.y), return_inverse=True)[1]
    counts, order = np.bincount(labels), np.argsort(labels, kind="stable")
    # Each part needs every class.
    parts = max(5, min(round(rows / MOST_TEST_ROWS), int(counts.min())))
    stretches = parts * int(np.clip(rows // 1000, 3, 8))
    count, start = np.repeat(counts, counts), np.repeat(np.cumsum(counts) - counts, counts)
    place, part = np.arange(rows), np.empty(rows, int)
    # The rows of a class that is too small for stretches are dealt out in turn.
    part[order] = np.where(count < stretches, place, (place - start) * stretches // count) % parts
    tests = (part == (2 + fold * parts // 5) % parts for fold in range(5))
    place = place.astype(np.int32)  # Five folds of 64 bits would outweigh a narrow table.
    return [(place[~test], place[test]) for test in tests]


def is_sorted(y: Any) -> bool:
    """Whether a numeric target rises or falls with the rows."""
    y = np.asarray(y)
    if y.size < 100 or y.size != len(y) or y.dtype.kind not in "iuf":
        return False
    ranks = rankdata(y.ravel()[:: max(len(y) // 1000, 1)])
    return bool(ranks.std() > 0 and abs(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]) > 0.9)


def training_sizes(folds: list[Fold]) -> list[int]:
    return [_size(train) for train, _ in folds]


def _size(rows: Any) -> int:
    """The number of rows in a list of indices, or in a mask."""
    is_mask = len(rows) > 0 and isinstance(next(iter(rows)), bool | np.bool_)
    return int(np.count_nonzero(rows)) if is_mask else len(rows)


def largest_first(sizes: list[int]) -> list[int]:
    """The folds' numbers, with the most training rows first, since those judge a model best.

    If the sizes differ by at most one row, as in `KFold`, the order is kept.
    """
    if max(sizes) - min(sizes) <= 1:
        return list(range(len(sizes)))
    return sorted(range(len(sizes)), key=lambda fold: -sizes[fold])


def is_repeatable(cv: Any) -> bool:
    """Whether `cv` is sure to give the same folds again. Another library's splitter is not."""
    if not hasattr(cv, "split"):
        return True
    is_seeded = isinstance(getattr(cv, "random_state", 0), Integral)
    is_random = getattr(cv, "shuffle", True) and not is_seeded
    return type(cv).__module__.startswith("sklearn.") and not is_random


def repeats_of(cv: Any) -> float:
    """How many folds test each row, on average, for a splitter or a list of splits."""
    if isinstance(cv, list | tuple):
        sizes = [(_size(train), _size(test)) for train, test in cv]
        return sum(test / (train + test) for train, test in sizes if test) or 1.0
    if isinstance(cv, BaseShuffleSplit):
        return float(cv.n_splits * _test_share(cv))
    return float(getattr(cv, "n_repeats", 1))


def _test_share(cv: BaseShuffleSplit) -> float:
    """The test rows' share of the rows that a split uses."""
    test, train = cv.test_size, cv.train_size
    if test is None and train is None:
        return 0.2 if isinstance(cv, GroupShuffleSplit) else 0.1  # Their documented defaults.
    if test is not None and train is not None and (test < 1) == (train < 1):
        return float(test / (test + train))
    if isinstance(test, float):
        return test
    return 1 - train if isinstance(train, float) else USUAL_TEST_SHARE


def copy_rows(rows: Any) -> Any:
    """A copy that shares nothing. pandas' own would share the lists or dicts in its cells."""
    copied, pandas = deepcopy(rows), sys.modules.get("pandas")
    if pandas and isinstance(rows, pandas.Series | pandas.DataFrame):
        for column in np.flatnonzero(np.atleast_1d(rows.dtypes == "object")):
            place = (slice(None), column)[: rows.ndim]
            if pandas.api.types.infer_dtype(cells := rows.iloc[place]) != "string":
                copied.iloc[place] = deepcopy(cells.to_numpy())
    return copied
