"""How any search has scored its candidates, as far as a summary needs to know."""

import re
from typing import Any

from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.model_selection import BaseShuffleSplit
from sklearn.pipeline import Pipeline

OWN_SCORES = {ClassifierMixin.score: "accuracy", RegressorMixin.score: "r2"}
USUAL_TEST_SHARE = 0.2  # Assumed of random splits whose `test_size` is no share.


def metric_name(search: Any, key: str | None) -> str | None:
    """The name of the optimized score. `key` is its name in `scoring`, if that has several."""
    if key is not None or not hasattr(search, "scoring"):
        return key
    if isinstance(scoring := search.scoring, str):
        return scoring
    if scoring is not None:
        wrapped = re.match(r"make_scorer\((\w+)", repr(scoring))
        return wrapped[1] if wrapped else str(getattr(scoring, "__name__", type(scoring).__name__))
    model = getattr(search, "estimator", None)
    while isinstance(model, Pipeline):
        model = model[-1]
    return OWN_SCORES.get(getattr(type(model), "score", None), "the estimator's own score")


def repeats_of(cv: Any) -> float:
    """How many of a splitter's folds test each row, on average."""
    if isinstance(cv, BaseShuffleSplit):
        share = cv.test_size if isinstance(cv.test_size, float) else USUAL_TEST_SHARE
        return float(cv.n_splits * share)
    return float(getattr(cv, "n_repeats", 1))
