"""Score every candidate on the same folds of the same data, also in a later `fit`."""

from numbers import Integral
from typing import Any

import joblib
import numpy as np
from sklearn.model_selection import check_cv


def _is_repeatable(cv: Any) -> bool:
    """Whether it will give the same folds again. Only scikit-learn's own splitters tell."""
    if not hasattr(cv, "split"):
        return True
    is_random = getattr(cv, "shuffle", True) and not isinstance(
        getattr(cv, "random_state", 0), Integral
    )
    return type(cv).__module__.startswith("sklearn.") and not is_random


def _digest(data: Any) -> Any:
    """The contents of numeric data, and the shape or length of anything else."""
    if hasattr(data, "shape") and hasattr(data, "__array__"):
        try:
            array = np.asarray(data)
        except (TypeError, ValueError, RuntimeError):  # It lives on another device, say.
            return str(data.shape)
        if array.dtype.kind in "biuf":
            return joblib.hash(np.ascontiguousarray(array))
    if hasattr(data, "shape"):
        return str(data.shape)
    return len(data) if hasattr(data, "__len__") else None


def fingerprint(cv: Any, X: Any, y: Any, groups: Any) -> dict[str, Any]:
    """What must stay the same for new scores to compare with old ones."""
    is_named = cv is None or isinstance(cv, Integral) or hasattr(cv, "split")
    splitter = repr(cv) if is_named and _is_repeatable(cv) else type(cv).__name__
    return {"X": _digest(X), "y": _digest(y), "groups": _digest(groups), "cv": splitter}


class Folds:
    """A splitter that asks the real one once. `BaseSearchCV` would ask for every batch."""

    def __init__(self, cv: Any, is_classifier: bool, splits: list[Any] | None) -> None:
        self._cv, self._is_classifier, self._splits = cv, is_classifier, splits

    def as_argument(self) -> "Folds | None":
        """None for an iterable of folds, which the base class has used up and holds."""
        is_iterable = hasattr(self._cv, "__iter__") and not hasattr(self._cv, "split")
        return None if is_iterable else self

    def to_keep(self) -> list[Any] | None:
        """The folds, if a later `fit` could not make them again."""
        return None if _is_repeatable(self._cv) else self._splits

    def split(self, X: Any, y: Any, **params: Any) -> list[Any]:
        if self._splits is None:
            splitter = check_cv(self._cv, y, classifier=self._is_classifier)
            self._splits = list(splitter.split(X, y, **params))
        return self._splits
