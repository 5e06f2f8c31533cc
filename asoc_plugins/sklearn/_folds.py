"""Score every candidate on the same folds, also in a later `fit`."""

from numbers import Integral
from typing import Any

from sklearn.model_selection import check_cv


def is_repeatable(cv: Any) -> bool:
    """Whether it will give the same folds again. Only scikit-learn's own splitters tell."""
    if not hasattr(cv, "split"):
        return True
    is_random = getattr(cv, "shuffle", True) and not isinstance(
        getattr(cv, "random_state", 0), Integral
    )
    return type(cv).__module__.startswith("sklearn.") and not is_random


def is_listed(cv: Any) -> bool:
    """Whether it is an iterable of folds, and no splitter."""
    return hasattr(cv, "__iter__") and not hasattr(cv, "split")


class Folds:
    """A splitter that asks the real one once. `BaseSearchCV` would ask for every batch."""

    def __init__(self, cv: Any, is_classifier: bool, splits: list[Any] | None) -> None:
        self._cv, self._is_classifier, self._splits = cv, is_classifier, splits

    def as_argument(self) -> "Folds | None":
        """The `cv` to pass on, or None for an iterable of folds, which the base class holds."""
        return None if is_listed(self._cv) else self

    def to_keep(self) -> list[Any] | None:
        """The folds, if a later `fit` could not make them again."""
        return None if is_repeatable(self._cv) else self._splits

    def split(self, X: Any, y: Any, **params: Any) -> list[Any]:
        if self._splits is None:
            splitter = check_cv(self._cv, y, classifier=self._is_classifier)
            self._splits = list(splitter.split(X, y, **params))
        return self._splits


class SomeFolds:
    """A splitter that gives only a slice of the folds."""

    def __init__(self, folds: "Folds | list[Any]", part: slice) -> None:
        self._folds, self._part = folds, part

    def split(self, X: Any, y: Any, **params: Any) -> list[Any]:
        folds = self._folds if isinstance(self._folds, list) else self._folds.split(X, y, **params)
        return folds[self._part]
