"""Learn which parameters are active, given the others, from the observations so far.

Parameters that always appear together share one small decision tree. Besides the other
parameters a tree may test an observation's age, for a parameter added to the objective, or
taken from it, in the middle of a search.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from asoc_plugins.core.results.history import History
from asoc_plugins.core.support import Floats, Indices, Mask

MAX_DEPTH = 4  # Deeper trees fit more complex conditions, but overfit.
AGE = -1  # The extra last column of the table: the position in the history.


class _Test(NamedTuple):
    column: int
    threshold: float
    # For a choice: how often the dependent parameter was active under each option. The last entry
    # is for the choice itself being inactive.
    shares: Floats | None

    def passes(self, table: Floats) -> Mask:
        return _sortable(table[:, self.column], self.shares) > self.threshold


class _Fork(NamedTuple):
    test: _Test
    passed: "_Tree"
    failed: "_Tree"


_Tree: TypeAlias = _Fork | bool


def _sortable(values: Floats, shares: Floats | None) -> Floats:
    if shares is None:
        return np.where(np.isnan(values), -np.inf, values)
    return shares[np.where(np.isnan(values), -1, values).astype(np.intp)]


def _predict(tree: _Tree, table: Floats) -> Mask | bool:
    if isinstance(tree, bool):
        return tree
    passes = tree.test.passes(table)
    return np.where(passes, _predict(tree.passed, table), _predict(tree.failed, table))


def _tests(tree: _Tree) -> list[_Test]:
    if isinstance(tree, bool):
        return []
    return [tree.test, *_tests(tree.passed), *_tests(tree.failed)]


def _best_cut(values: Floats, active: Mask) -> tuple[float, float]:
    """The least Gini impurity that a threshold on `values` leaves, and that threshold."""
    order = np.argsort(values, kind="stable")
    values, hits = values[order], np.cumsum(active[order])
    cuts = np.flatnonzero(values[:-1] < values[1:])
    if not cuts.size:
        return np.inf, 0.0
    below, above = hits[cuts], hits[-1] - hits[cuts]
    impurity = hits[-1] - below**2 / (cuts + 1) - above**2 / (len(values) - cuts - 1)
    cut = cuts[impurity.argmin()]
    return round(impurity.min(), 9), values[cut] / 2 + values[cut + 1] / 2


class Conditions:
    """The space's own conditions if it has any, or trees fitted to the first `size` results."""

    def __init__(self, history: History, size: int) -> None:
        self.size = size
        self._history = history
        self.checked = size
        self._rules: list[tuple[Indices, _Tree]] = []
        self.order = np.arange(len(history.space))  # Columns, with parents before children.
        if history.space.requires:
            self._declare()
        else:
            self._learn()
        self._tests_age = any(t.column == AGE for _, tree in self._rules for t in _tests(tree))

    def _declare(self) -> None:
        space = self._history.space
        groups: dict[tuple[tuple[str, int], ...], list[int]] = {}
        for name, pairs in space.requires.items():
            groups.setdefault(tuple(pairs), []).append(space.columns[name])
        for pairs, columns in groups.items():
            tree: _Tree = False
            for parent, entry in pairs:
                column = space.columns[parent]
                shares = np.where(np.arange(space.high[column] + 2) == entry, 1.0, 0.0)
                tree = _Fork(_Test(column, 0.5, shares), True, tree)
            self._rules.append((np.array(columns), tree))

    def _learn(self) -> None:
        absent = np.isnan(self._history.rows[: self.size])
        # A parent is active wherever its child is, so this puts parents first.
        self.order = np.argsort(absent.sum(axis=0), kind="stable")
        groups: dict[bytes, list[int]] = {}
        for column in self.order.tolist():
            groups.setdefault(absent[:, column].tobytes(), []).append(column)
        parents: list[int] = []
        for columns in groups.values():
            self._fit(columns, parents)
            parents += columns

    def __bool__(self) -> bool:
        return bool(self._rules)

    def tests(self, column: int) -> list[tuple[int, float]]:
        """The columns that decide whether this one is active, each with its threshold."""
        trees = (tree for columns, tree in self._rules if column in columns)
        tests = (test for tree in trees for test in _tests(tree))
        return [(test.column, test.threshold) for test in tests if test.column != AGE]

    def updated(self) -> "Conditions":
        """These trees if the new observations bear them out, and otherwise new ones."""
        new = self._history.rows[self.checked :]
        self.checked = len(self._history)
        if self._history.space.requires or not (self._rules or np.isnan(new).any()):
            return self
        if (self.inactive(new) == np.isnan(new)).all():
            return self
        return Conditions(self._history, len(self._history))

    def lack_added(self, positions: Indices) -> Mask:
        """Which results lack a parameter that was added to the objective after them."""
        if not self._tests_age:
            return np.zeros(len(positions), dtype=bool)
        rows = self._history.rows[positions]
        lacking = np.isnan(rows) & self.inactive(rows, positions) & ~self.inactive(rows)
        return np.asarray(lacking.any(axis=1))

    def inactive(self, rows: Floats, positions: Indices | float = np.inf) -> Mask:
        """Which entries of `rows` the objective would not ask for, now or at those positions."""
        inactive = np.zeros(rows.shape, dtype=bool)
        if self._rules and len(rows):
            table = np.column_stack([rows, np.full(len(rows), positions)])
            for columns, tree in self._rules:
                unused = np.logical_not(_predict(tree, table)).reshape(-1, 1)
                inactive[:, columns] = unused
                table[:, columns] = np.where(unused, np.nan, table[:, columns])
        return inactive

    def apply(self, rows: Floats) -> Floats:
        """The rows as the objective would see them, with NaN for what is inactive."""
        return np.where(self.inactive(rows), np.nan, rows) if self._rules else rows

    def _fit(self, columns: list[int], parents: list[int]) -> None:
        rows = self._history.rows[: self.size]
        active = ~np.isnan(rows[:, columns[0]])
        if active.all():
            return
        evidence = active | self._is_complete(rows, active)
        if active[evidence].all():
            return
        space = self._history.space
        # Among equally good tests the earliest wins: choices, then steps, floats, and age.
        parents = sorted(parents, key=lambda c: (not space.is_choice[c], not space.step[c]))
        table = np.column_stack([rows, np.arange(len(rows))])
        tree = self._grow(table[evidence], active[evidence], [*parents, AGE], MAX_DEPTH)
        self._rules.append((np.array(columns), tree))

    def _is_complete(self, rows: Floats, active: Mask) -> Mask:
        """The results in which a missing parameter can be taken to have been inactive.

        A failed evaluation may have ended before it asked for the parameter. So a failure counts
        only if it took another branch: it has a parameter that no `active` row has.
        """
        complete = ~np.isnan(self._history.losses[: self.size])
        complete[[index for index in self._history.curves if index < self.size]] = True
        elsewhere = np.isnan(rows[active]).all(axis=0)
        return complete | ~np.isnan(rows[:, elsewhere]).all(axis=1)

    def _grow(self, table: Floats, active: Mask, parents: list[int], depth: int) -> _Tree:
        if active.all() or not active.any() or depth == 0:
            return bool(active.mean() >= 0.5)
        tests = [self._best_test(table, active, column) for column in parents]
        _, test = min(tests, key=lambda scored: scored[0])
        passes = test.passes(table)
        return _Fork(
            test,
            self._grow(table[passes], active[passes], parents, depth - 1),
            self._grow(table[~passes], active[~passes], parents, depth - 1),
        )

    def _best_test(self, table: Floats, active: Mask, column: int) -> tuple[float, _Test]:
        space, values, shares = self._history.space, table[:, column], None
        if column != AGE and space.is_choice[column]:
            slots = int(space.high[column]) + 2
            options = np.where(np.isnan(values), slots - 1, values).astype(np.intp)
            seen = np.bincount(options, minlength=slots)
            shares = np.where(seen, np.bincount(options, active, slots) / np.maximum(seen, 1), 1)
        impurity, threshold = _best_cut(_sortable(values, shares), active)
        return impurity, _Test(column, threshold, shares)
