"""The one rule for when two options of a `Choice` are the same.

They are the same if they have the same type and the same contents. NumPy's numbers and strings
count as Python's, since that is how a file gives them back. Unfitted estimators are compared by
their settings. Any other object without an `==` of its own is the same only as itself.
"""

from collections.abc import Hashable, Iterable, Iterator
from functools import cached_property
from typing import Any, cast

import numpy as np

_SCALARS = (type(None), bool, int, float, str, bytes)


def as_python(option: Any) -> Any:
    """A NumPy number or string as the equal Python one, and anything else as it is."""
    is_numpy = isinstance(option, np.generic) and option.dtype.kind in "biufU"
    return option.item() if is_numpy else option


def option_key(option: Any) -> Hashable:
    """Equal for two options if they are the same."""
    try:
        return _key(option)
    except Exception:  # The object contains itself, or refuses to show its contents.
        return _Itself(option)


def _key(option: Any) -> Hashable:
    option = as_python(option)
    kind: Any = type(option)
    if kind in _SCALARS:
        return kind, "nan" if option != option else option
    if kind in (list, tuple):
        return kind, tuple(map(_key, option))
    if kind in (set, frozenset):
        return kind, frozenset(map(_key, option))
    if kind is dict:
        return kind, frozenset(map(_key, option.items()))
    if kind is np.ndarray:
        contents = _key(option.tolist()) if option.dtype.hasobject else option.tobytes()
        return kind, option.dtype.str, option.shape, contents
    if is_estimator(option) and not _is_fitted(option):
        return kind, _key(option.get_params(deep=False))
    if isinstance(option, type) or kind.__eq__ is object.__eq__:
        return _Itself(option)
    # An object's `==` may ignore what matters to the objective, so compare what pickle stores.
    _, *parts = option.__reduce_ex__(4)
    return kind, _key([list(part) if isinstance(part, Iterator) else part for part in parts])


def is_estimator(value: Any) -> bool:
    """Whether it follows scikit-learn's protocol, in which an object is made from its settings."""
    return hasattr(value, "get_params") and not isinstance(value, type)


def _is_fitted(estimator: Any) -> bool:
    if any(name.endswith("_") and not name.startswith("__") for name in vars(estimator)):
        return True
    if not hasattr(estimator, "__sklearn_is_fitted__") or not estimator.__sklearn_is_fitted__():
        return False
    # An estimator that has nothing to learn calls itself fitted from the start.
    return not type(estimator)(**estimator.get_params(deep=False)).__sklearn_is_fitted__()


class _Itself:
    """Compares by identity, and keeps the object alive so that no other gets its address."""

    def __init__(self, item: object) -> None:
        self.item = item

    def __hash__(self) -> int:
        return id(self.item)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Itself) and self.item is other.item


def equality_key(option: Any) -> Hashable:
    """A key that follows `==`, so that 1, 1.0 and True share one. All NaNs share one too."""
    if type(option) in (list, tuple):
        return type(option).__name__, tuple(map(equality_key, option))
    if type(option) is dict:
        return dict, frozenset(map(equality_key, option.items()))
    if isinstance(option, float | np.floating) and option != option:
        return float, "nan"
    try:
        hash(option)
    except TypeError:
        return option_key(option)
    return cast(Hashable, option)


def _is_equal(a: Any, b: Any) -> bool:
    """Python's `==`, also for arrays, and without raising."""
    try:
        if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
            return np.array_equal(a, b)
        return bool(a is b or a == b)
    except (TypeError, ValueError, RuntimeError):
        return False


class OptionIndex:
    """The distinct `items` among some options, and the index of each."""

    def __init__(self, options: Iterable[Any]) -> None:
        self.by_key: dict[Hashable, int] = {}
        items: list[Any] = []
        for option in options:
            if self.by_key.setdefault(option_key(option), len(items)) == len(items):
                items.append(option)
        self.items = tuple(items)
        # An option is still found after the objective has changed its contents.
        self._by_address = {id(item): index for index, item in enumerate(items)}

    def same(self, value: Any) -> int | None:
        index = self._by_address.get(id(value))
        return self.by_key.get(option_key(value)) if index is None else index

    def matches(self, value: Any) -> list[int]:
        """The index of the option that is the same as `value`, or else of all that equal it.

        For example, 1.0 equals the option 1, but is not the same option.
        """
        if (index := self.same(value)) is not None:
            return [index]
        found = self._by_equality.get(equality_key(value))
        return found or [i for i, item in enumerate(self.items) if _is_equal(item, value)]

    @cached_property
    def _by_equality(self) -> dict[Hashable, list[int]]:
        groups: dict[Hashable, list[int]] = {}
        for index, item in enumerate(self.items):
            groups.setdefault(equality_key(item), []).append(index)
        return groups
