"""Translate a whole parametrization into a space, and candidates into rows and back."""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from nevergrad.parametrization.choice import BaseChoice
from nevergrad.parametrization.container import Dict, Instrumentation, Tuple
from nevergrad.parametrization.core import Parameter as Node
from nevergrad.parametrization.data import Data

from asoc_plugins.core.space import Choice, Int, Parameter, Space, check_size, option_key
from asoc_plugins.core.support import Floats
from asoc_plugins.nevergrad._leaves import NumberLeaf
from asoc_plugins.nevergrad._private_api import initial_indices, is_ordered

_Path: TypeAlias = tuple[Any, ...]


class _IndexLeaf:
    """The indices of a choice, one for each repetition. Only they keep the option exactly."""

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
        return next(
            (i for i, own in enumerate(self._options) if option_key(own) == option_key(value)),
            None,
        )

    def read(self, indices: Data) -> Floats:
        return np.array(indices.value, dtype=float)

    def write(self, indices: Data, entries: Floats) -> None:
        if self._size > 1:  # Setting the only option makes Nevergrad take the logarithm of zero.
            indices.value = entries.astype(int)


class _Slot(NamedTuple):
    path: _Path
    columns: slice
    leaf: NumberLeaf | _IndexLeaf


class Structure:
    """The leaves of a parametrization. Those inside a choice are active when it picks them."""

    def __init__(self, root: Node) -> None:
        self._root = root
        self._slots: list[_Slot] = []
        self._parameters: dict[str, Parameter] = {}
        self._requires: dict[str, Sequence[tuple[str, int]]] = {}
        # For each column: the name that users know, the space's name, the leaf and its element.
        self._labels: list[tuple[str, str, NumberLeaf | _IndexLeaf, int]] = []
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
        entries = (
            (label, leaf, row[self.space.columns[name]]) for label, name, leaf, _ in self._labels
        )
        return {
            label: leaf.to_shown(entry) for label, leaf, entry in entries if not np.isnan(entry)
        }

    def from_shown(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """The values of a shown point that this parametrization has, by the space's names."""
        point = dict(point)
        for label, value in list(point.items()):
            if isinstance(value, list | np.ndarray):  # The value of an `Array`.
                point |= {
                    f"{label}[{i}]": x for i, x in enumerate(np.ravel(np.array(value, object)))
                }
        return {
            name: leaf.from_shown(point[label])
            for label, name, leaf, _ in self._labels
            if label in point
        }

    def _walk(self, node: Node, path: _Path, requires: Sequence[tuple[str, int]]) -> None:
        if isinstance(node, Data):
            check_size(len(self._parameters) + node.dimension)
            try:
                leaf = NumberLeaf(node)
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
        self, leaf: NumberLeaf | _IndexLeaf, path: _Path, requires: Sequence[tuple[str, int]]
    ) -> list[str]:
        first = len(self._parameters)
        names = [_name((*path, element)) for element in range(len(leaf.parameters))]
        self._parameters.update(zip(names, leaf.parameters, strict=True))
        self._requires.update(dict.fromkeys(names if requires else [], requires))
        self._slots.append(_Slot(path, slice(first, first + len(names)), leaf))
        # An `Instrumentation` is a tuple of its positional and its keyword arguments.
        is_argument = isinstance(self._root, Instrumentation)
        keys = [str(key) for key in path[is_argument:] if key != "indices"]
        label = ".".join(keys) if keys else "x"
        for element, name in enumerate(names):
            index = f"[{element}]" * (len(names) > 1 or not keys)
            self._labels.append((label + index, name, leaf, element))
        return names


def _at(root: Any, path: _Path) -> Any:
    return reduce(getitem, path, root)


def _name(path: _Path) -> str:
    return "parametrization" + "".join(f"[{key!r}]" for key in path)
