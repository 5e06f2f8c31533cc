"""Translate a parametrization into a space, and candidates into rows and back.

`Structure` walks the tree, with a `_NumberLeaf` for each array or scalar and an `_IndexLeaf` for
each choice. *Shown* names and values are the user's, where the search's own may differ.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from nevergrad.parametrization.choice import BaseChoice
from nevergrad.parametrization.container import Dict, Instrumentation, Tuple
from nevergrad.parametrization.core import Parameter as Node
from nevergrad.parametrization.data import Data

from asoc_plugins.core.space import (
    LARGEST_INT,
    OPEN_BOX,
    Choice,
    Float,
    Int,
    Parameter,
    Space,
    check_size,
    is_number,
    option_key,
)
from asoc_plugins.core.support import Floats
from asoc_plugins.nevergrad._private_api import initial_indices, is_exponential, is_ordered

INSET = 1e-12  # How far inside a bound values stay, where the bound itself cannot be set.
# If the first moves cover this share of a range, the leaf's sigma is taken to be Nevergrad's
# default, and the whole range is searched.
COVERING = 0.45
MAX_LOG = 700.0  # The largest logarithm to search: its exponential is still a float.

_Path: TypeAlias = tuple[Any, ...]


def _flat(value: Any) -> Floats:
    return np.array(value, dtype=float).ravel()


def _probe(leaf: Data) -> Floats:
    """The values a few sigmas from the initial one, through whatever layers the leaf has."""
    moves = (np.full(leaf.dimension, OPEN_BOX * k / 3) for k in (-3, -2, -1, 1, 2, 3))
    return np.array([_flat(leaf.spawn_child().set_standardized_data(m).value) for m in moves])


def _bounds(leaf: Data, probes: Floats) -> tuple[Floats, Floats]:
    """Low and high. Negating a leaf leaves its bounds swapped, even where one is None."""
    first, second = (
        _flat(np.broadcast_to(np.nan if bound is None else bound, np.shape(leaf.value) or 1))
        for bound in leaf.bounds
    )
    middle = probes.mean(axis=0)
    swapped = (first > second) | (np.isnan(second) & (middle < first))
    swapped |= np.isnan(first) & (middle > second)
    low, high = np.where(swapped, [second, first], [first, second])
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


class _NumberLeaf:
    """One parameter for each element. A real on a log scale is searched as its logarithm."""

    def __init__(self, leaf: Data) -> None:
        self._shape, start = np.shape(leaf.value), _flat(leaf.value)
        self._is_array = isinstance(leaf.value, np.ndarray)
        probes = _probe(leaf)
        low, high = _bounds(leaf, probes)
        is_log = is_exponential(leaf) and bool((probes > 0).all() or leaf.integer)
        self._takes_logs = is_log and not leaf.integer
        self._limits = low, high
        if is_log or not self._can_reach_limits(leaf, start):
            self._limits = _inset(low, high, is_log)
        # Search a float within the limits, or all points between a limit and its bound would be
        # clipped to one value.
        if not leaf.integer:
            low, high = self._limits
        if self._takes_logs:
            with np.errstate(divide="ignore"):
                low, high, start, probes = (
                    np.log(np.maximum(x, 0)) for x in (low, high, start, probes)
                )
        elements = zip(low, high, start, np.abs(probes - start).max(axis=0), strict=True)
        self.parameters = [
            _whole(*element, is_log=is_log) if leaf.integer else _real(*element)
            for element in elements
        ]

    def shown(self, element: int) -> Parameter:
        """An element's parameter as users see it: in values, where the search has logarithms."""
        parameter = self.parameters[element]
        if not self._takes_logs:
            return parameter
        return Float(self.to_shown(parameter.low), self.to_shown(parameter.high), log=True)

    def to_shown(self, entry: float) -> Any:
        return math.exp(min(max(entry, -MAX_LOG), MAX_LOG)) if self._takes_logs else float(entry)

    def from_shown(self, value: Any) -> Any:
        if not self._takes_logs:
            return value
        return math.log(value) if is_number(value) and value > 0 else None

    def read(self, leaf: Data) -> Floats:
        values = _flat(leaf.value)
        if self._takes_logs:
            with np.errstate(divide="ignore", invalid="ignore"):
                values = np.log(values)
        return np.where(np.isfinite(values), values, np.nan)

    def write(self, leaf: Data, entries: Floats) -> None:
        values = np.exp(np.clip(entries, -MAX_LOG, MAX_LOG)) if self._takes_logs else entries
        self._set(leaf, np.clip(values, *self._limits))

    def _set(self, leaf: Data, values: Floats) -> None:
        leaf.value = values.reshape(self._shape) if self._is_array else float(values[0])

    def _can_reach_limits(self, leaf: Data, start: Floats) -> bool:
        """Whether the leaf can be set to its bounds. A tanh bound or rounding may forbid it."""
        for limit in self._limits:
            child = leaf.spawn_child()
            try:
                with np.errstate(all="ignore"):
                    self._set(child, np.where(np.isfinite(limit), limit, start))
                    if not np.isfinite(child.get_standardized_data(reference=leaf)).all():
                        return False
            except ValueError:
                return False
        return True


def _inset(low: Floats, high: Floats, is_log: bool) -> tuple[Floats, Floats]:
    sizes = np.abs(np.nan_to_num([low, high], posinf=0, neginf=0))
    margins = INSET * (sizes if is_log else sizes.max(axis=0, keepdims=True).repeat(2, axis=0))
    return low + margins[0], high - margins[1]


def _real(low: float, high: float, start: float, reach: float, step: int | None = None) -> Float:
    scale = reach / OPEN_BOX if 0 < reach < COVERING * (high - low) else None
    return Float(low, high, step=step, start=min(max(start, low), high), scale=scale)


def _whole(low: float, high: float, start: float, reach: float, *, is_log: bool) -> Float | Int:
    # A log scale returns its bounds with rounding error.
    low, high = np.ceil(low - INSET * abs(low)), np.floor(high + INSET * abs(high))
    if low > high:
        raise ValueError("an integer parameter has no whole number between its bounds")
    is_log = is_log and low >= 1
    if any(LARGEST_INT < abs(x) < np.inf for x in (low, high, start, reach)):
        return _real(low, high, start, reach)  # Too large to count; Nevergrad does the rounding.
    if np.isfinite(high - low) and (is_log or reach + 0.5 >= COVERING * (high - low)):
        return Int(low, high, log=is_log, start=min(max(start, low), high))
    return _real(low, high, start, max(reach, 1), step=1)


class _IndexLeaf:
    """A choice, searched by its index. It has one parameter for each repetition."""

    def __init__(self, choice: BaseChoice) -> None:
        size = self._size = len(choice)
        # Users know an option by its value, unless it has parameters of its own.
        nodes = [choice.choices[index] for index in range(size)]
        self._options = [
            f"option {i}" if node.dimension else node.value for i, node in enumerate(nodes)
        ]
        self._shown = Choice(self._options)
        self.parameters = [
            Int(0, size - 1, start=start)
            if is_ordered(choice)
            else Choice(range(size), **({} if start is None else {"start": start}))
            for start in initial_indices(choice)
        ]

    def shown(self, element: int) -> Parameter:
        return self._shown

    def to_shown(self, entry: float) -> Any:
        return self._options[int(entry)]

    def from_shown(self, value: Any) -> Any:
        key = option_key(value)
        return next((i for i, own in enumerate(self._options) if option_key(own) == key), None)

    def read(self, indices: Data) -> Floats:
        return np.array(indices.value, dtype=float)

    def write(self, indices: Data, entries: Floats) -> None:
        if self._size > 1:  # Setting the only option makes Nevergrad take the logarithm of zero.
            indices.value = entries.astype(int)


class _Slot(NamedTuple):
    path: _Path
    columns: slice
    leaf: _NumberLeaf | _IndexLeaf


class Structure:
    """The leaves of a parametrization. Those inside a choice are active when it picks them."""

    def __init__(self, root: Node) -> None:
        self._root = root
        self._slots: list[_Slot] = []
        self._parameters: dict[str, Parameter] = {}
        self._requires: dict[str, Sequence[tuple[str, int]]] = {}
        # For each column: the name that users know, the space's name, the leaf and its element.
        self._labels: list[tuple[str, str, _NumberLeaf | _IndexLeaf, int]] = []
        self._walk(root, (), [])
        self.space = Space(self._parameters, self._requires)

    def row(self, candidate: Node) -> Floats:
        row = np.empty(len(self.space))
        for path, columns, leaf in self._slots:
            row[columns] = leaf.read(_at(candidate, path))
        return row

    def candidate(self, row: Floats) -> Node:
        """Leaves that are NaN in the row keep their initial values."""
        child = self._root.spawn_child()
        for path, columns, leaf in self._slots:
            if not np.isnan(row[columns]).any():
                leaf.write(_at(child, path), row[columns])
        return child

    def shown_parameters(self) -> dict[str, Parameter]:
        """The parameters by the names that users know, and with their own values."""
        return {label: leaf.shown(element) for label, _, leaf, element in self._labels}

    def shown_point(self, row: Floats) -> dict[str, Any]:
        entries = zip(self._labels, row, strict=True)
        return {label: leaf.to_shown(x) for (label, _, leaf, _), x in entries if not np.isnan(x)}

    def from_shown(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """The values of a shown point that this parametrization has, by the space's names."""
        point = dict(point)
        for label, value in list(point.items()):
            if isinstance(value, list | np.ndarray):  # The value of an `Array`.
                elements = np.ravel(np.array(value, object))
                point |= {f"{label}[{i}]": x for i, x in enumerate(elements)}
        return {
            name: leaf.from_shown(point[label])
            for label, name, leaf, _ in self._labels
            if label in point
        }

    def _walk(self, node: Node, path: _Path, requires: Sequence[tuple[str, int]]) -> None:
        if isinstance(node, Data):
            check_size(len(self._parameters) + node.dimension)
            try:
                leaf = _NumberLeaf(node)
            except ValueError as error:
                raise ValueError(f"{_name(path)}: {error}") from None
            self._add(leaf, path, requires)
        elif isinstance(node, BaseChoice):
            names = self._add(_IndexLeaf(node), (*path, "indices"), requires)
            for index in range(len(node)):
                chosen = [(name, index) for name in names]
                self._walk(node.choices[index], (*path, "choices", index), chosen)
        elif isinstance(node, Dict | Tuple):
            for key in node.keys() if isinstance(node, Dict) else range(len(node)):
                self._walk(node[key], (*path, key), requires)
        elif node.dimension:
            raise TypeError(f"{_name(path)} is a {type(node).__name__}, which ASOC does not know")

    def _add(
        self, leaf: _NumberLeaf | _IndexLeaf, path: _Path, requires: Sequence[tuple[str, int]]
    ) -> list[str]:
        first = len(self._parameters)
        names = [_name((*path, element)) for element in range(len(leaf.parameters))]
        self._parameters.update(zip(names, leaf.parameters, strict=True))
        self._requires.update(dict.fromkeys(names if requires else [], requires))
        self._slots.append(_Slot(path, slice(first, first + len(names)), leaf))
        # An `Instrumentation` is a tuple of its positional and its keyword arguments.
        named = path[1:] if isinstance(self._root, Instrumentation) else path
        keys = [str(key) for key in named if key != "indices"]
        label = ".".join(keys) if keys else "x"
        for element, name in enumerate(names):
            index = f"[{element}]" if len(names) > 1 or not keys else ""
            self._labels.append((label + index, name, leaf, element))
        return names


def _at(root: Any, path: _Path) -> Any:
    return reduce(getitem, path, root)


def _name(path: _Path) -> str:
    return "parametrization" + "".join(f"[{key!r}]" for key in path)
