"""How any search has scored its candidates, as far as a summary needs to know."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.model_selection import BaseShuffleSplit, GroupShuffleSplit

from asoc_plugins.sklearn._private_api import score_function
from asoc_plugins.sklearn._several import first_model, last_step

OWN_SCORES = {ClassifierMixin.score: "accuracy", RegressorMixin.score: "r2"}
USUAL_TEST_SHARE = 0.2  # Assumed of random splits whose sizes do not give a share.


def metric_name(search: Any, key: str | None) -> str | None:
    """The name of the optimized score. `key` is its name in `scoring`, if that has several."""
    if key is not None or not hasattr(search, "scoring"):
        return key
    return getattr(search, "metric_", None) or name_of(search.scoring, search)


def name_of(scoring: Any, search: Any) -> str:
    if isinstance(scoring, str):
        return scoring
    if scoring is not None:
        return _scorer_name(scoring)
    _, model = last_step(first_model(getattr(search, "estimator", None)))
    return OWN_SCORES.get(getattr(type(model), "score", None), "the estimator's own score")


def _scorer_name(scorer: Any) -> str:
    function = score_function(scorer)
    while isinstance(function, partial):
        function = function.func
    name = str(getattr(function, "__name__", type(function).__name__))
    return name if name.isidentifier() else "a custom scorer"


def repeats_of(cv: Any) -> float:
    """How many folds test each row, on average, for a splitter or a list of splits."""
    if isinstance(cv, list | tuple):
        sizes = [[_size(rows) for rows in split] for split in cv]
        return sum(test / (train + test) for train, test in sizes if test) or 1.0
    if isinstance(cv, BaseShuffleSplit):
        return float(cv.n_splits * _test_share(cv))
    return float(getattr(cv, "n_repeats", 1))


def _size(rows: Any) -> int:
    rows = np.asarray(rows)
    return int(rows.sum() if rows.dtype == bool else rows.size)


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
