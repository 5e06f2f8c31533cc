"""Translate a whole parametrization into a space, and candidates into rows and back."""

from collections.abc import Sequence
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from nevergrad.parametrization.choice import BaseChoice
from nevergrad.parametrization.container import Dict, Tuple
from nevergrad.parametrization.core import Parameter as Node
from nevergrad.parametrization.data import Data

from asoc_plugins.core.space import Choice, Int, Parameter, Space, check_size
from asoc_plugins.core.support import Floats
from asoc_plugins.nevergrad._leaves import NumberLeaf
from asoc_plugins.nevergrad._private_api import initial_indices, is_ordered

_Path: TypeAlias = tuple[Any, ...]


class _IndexLeaf:
    """The indices of a choice, one for each repetition. Only they keep the option exactly."""

    def __init__(self, choice: BaseChoice) -> None:
        size = self._size = len(choice)
        self.parameters = [
            Int(0, size - 1, start=start)
            if is_ordered(choice)
            else Choice(range(size), **({} if start is None else {"start": start}))
            for start in initial_indices(choice)
        ]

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
        return names


def _at(root: Any, path: _Path) -> Any:
    return reduce(getitem, path, root)


def _name(path: _Path) -> str:
    return "parametrization" + "".join(f"[{key!r}]" for key in path)
