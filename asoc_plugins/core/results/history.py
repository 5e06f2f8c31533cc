"""The `History` of all that was told, and the keys by which it knows the points tried.

A *key* is a hash of a row, from `Space.keys`.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from asoc_plugins.core.space import Space
from asoc_plugins.core.stopping import Curve, Guides, Point
from asoc_plugins.core.support import Floats, GrowingMatrix, Indices, Keys, Mask

RECENT = 4096  # This many keys wait in a Python set before they join the sorted array.
RECENT_SHARE = 64  # Or one in this many, if that is more, so that merging costs the same per key.


class KeySet:
    """Keys in a sorted array, which takes a tenth of a set's memory, and the latest in a set."""

    def __init__(self) -> None:
        self._sorted: Keys = np.empty(0, dtype=np.uint64)
        self._recent: set[int] = set()

    def __len__(self) -> int:
        """An upper bound on the number of distinct keys."""
        return len(self._sorted) + len(self._recent)

    def add(self, keys: Keys) -> None:
        self._recent.update(keys.tolist())
        if len(self._recent) > max(RECENT, len(self._sorted) // RECENT_SHARE):
            recent = np.sort(np.fromiter(self._recent, np.uint64))
            self._recent.clear()
            recent = recent[~self.has(recent)]
            known = len(self._sorted)
            self._sorted.resize(known + len(recent), refcheck=False)  # The array has no views.
            self._sorted[known:] = recent
            self._sorted.sort(kind="stable")  # Merges the two runs in place.

    def has(self, keys: Keys) -> Mask:
        found = np.fromiter(map(self._recent.__contains__, keys.tolist()), bool, len(keys))
        if self._sorted.size:
            found |= self._sorted.take(self._sorted.searchsorted(keys), mode="clip") == keys
        return found


def repeats(keys: Keys) -> Mask:
    """Which keys equal an earlier one."""
    repeated = np.zeros(len(keys), dtype=bool)
    if len(set(keys.tolist())) < len(keys):
        repeated[:] = True
        repeated[np.unique(keys, return_index=True)[1]] = False
    return repeated


def paired(asked: Keys, told: Keys) -> Mask:
    """Which of `asked` have a partner in `told`, where equal keys pair off oldest first."""
    order, told = np.argsort(asked, kind="stable"), np.sort(told)
    keys = asked[order]
    place = np.arange(len(keys)) - keys.searchsorted(keys)
    has_partner = np.empty(len(keys), dtype=bool)
    has_partner[order] = place < told.searchsorted(keys, "right") - told.searchsorted(keys)
    return has_partner


class Results(NamedTuple):
    """What evaluations gave, with a row for each.

    A NaN loss is a failure, unless the evaluation has a curve: then it was stopped early.
    """

    losses: Floats  # A column for each objective.
    constraints: Floats = np.empty((0, 0))  # Each holds at zero or less, or NaN for unreported.
    curves: Mapping[int, Curve] = {}  # By row.
    costs: Floats = np.empty(0)  # Empty, or NaN where a cost is not known.
    errors: Mapping[int, str] = {}  # By row, why an evaluation failed.


class History:
    """Observations in the order told."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.curves: dict[int, Curve] = {}
        self.errors: dict[int, str] = {}
        # A cache of `guides()`, with the history's length at the time.
        self._guides: tuple[int, Guides | None] = 0, None
        self._horizon = 0  # The results before this position are out of date.
        self.tried = KeySet()
        # Which parameters were missing, in evaluations that failed before they had them all.
        self.missing_patterns: dict[bytes, Mask] = {}
        self._size, self.objectives, self._constraint_count = 0, 1, 0
        self._rows, self._losses = GrowingMatrix(len(space)), GrowingMatrix(1)
        # These have no column, and so take no memory, until a constraint or a cost is told.
        self._constraints, self._costs = GrowingMatrix(0), GrowingMatrix(0)

    def __len__(self) -> int:
        return self._size

    @property
    def rows(self) -> Floats:
        return self._rows.array[: self._size]

    @property
    def losses(self) -> Floats:
        """The losses of the first objective. Where one objective failed, all are NaN."""
        return self._losses.array[: self._size, 0]

    @property
    def all_losses(self) -> Floats:
        return self._losses.array[: self._size, : self.objectives]

    @property
    def constraints(self) -> Floats:
        return self._constraints.array[: self._size, : self._constraint_count]

    @property
    def costs(self) -> Floats:
        """NaN where a cost is not known. It is empty until some cost has been told."""
        return self._costs.array[: self._size].ravel()

    def coordinates(self, positions: Indices, margin: float = 0) -> Floats:
        """These results' coordinates, clipped to within `margin` of the bounds."""
        space = self.space
        coordinates = space.encode(self.rows[positions])
        np.maximum(coordinates, space.lower - margin, out=coordinates)
        np.minimum(coordinates, space.upper + margin, out=coordinates)
        return coordinates

    def violations(self, positions: Indices) -> Floats:
        """The sums of what the constraints exceed zero by."""
        with np.errstate(over="ignore"):
            return np.asarray(np.fmax(self.constraints[positions], 0).sum(axis=1))

    def is_feasible(self, positions: Indices) -> Mask:
        return np.asarray(~(self.constraints[positions] > 0).any(axis=1))

    def results(self, start: int = 0) -> Results:
        curves = {i - start: curve for i, curve in self.curves.items() if i >= start}
        new = range(start, self._size) if self.errors else ()
        errors = {i - start: self.errors[i] for i in new if i in self.errors}
        return Results(
            self.all_losses[start:], self.constraints[start:], curves, self.costs[start:], errors
        )

    def guides(self) -> Guides | None:
        """The feasible results that finished with a curve and are up to date, if there are any."""
        size, guides = self._guides
        if size < self._size and np.isfinite(self.losses[size:]).any():
            among = np.fromiter(self.curves, np.intp)
            among = among[self.is_feasible(among) & (among >= self._horizon)]
            guides = Guides.of(self.losses[among], lambda place: self.reported(among[place]))
        self._guides = self._size, guides
        return guides

    def reported(self, position: int) -> tuple[Curve, Point]:
        return self.curves[position], self.space.point(self.rows[position])

    def is_stopped(self, position: int) -> bool:
        return position in self.curves and math.isnan(self.losses[position])

    def check(self, losses: Floats, what: str) -> None:
        """Raise if the number of objectives has changed. A lone NaN fits any number."""
        width = losses.shape[1]
        if width == self.objectives or (width == 1 and np.isnan(losses).all()):
            return
        if self.objectives > 1 or not np.isnan(self.losses).all():
            given = "1 objective" if width == 1 else f"{width} objectives"
            raise ValueError(f"{what} has {given}, but the earlier results have {self.objectives}")

    def extend(self, rows: Floats, keys: Keys, results: Results) -> None:
        start, (losses, constraints, curves, costs, errors) = self._size, results
        if losses.shape[1] > 1:
            losses = np.where(np.isnan(losses).any(axis=1, keepdims=True), np.nan, losses)
        self._rows.put(start, rows)
        self._losses.put(start, losses)
        self._constraints.put(start, constraints if constraints.size else rows[:, :0])
        self._costs.put(start, costs[:, None] if costs.size else rows[:, :0])
        self._size += len(rows)
        self.objectives = max(self.objectives, losses.shape[1])
        if constraints.size:
            self._constraint_count = max(self._constraint_count, constraints.shape[1])
        self.curves.update({start + index: curve for index, curve in curves.items()})
        self.errors.update({start + index: error for index, error in errors.items()})
        self.tried.add(keys)
        if np.isnan(rows).any():
            for missing in np.isnan(rows[np.isnan(losses[:, 0])]):
                # Only if it has a continuous value, or one failure would rule out a whole option.
                if missing.any() and not self.space.step[~missing].all():
                    self.missing_patterns = self.missing_patterns | {missing.tobytes(): missing}

    def drop_unfinished(self, horizon: int) -> None:
        """After a rollback, remove what `extend` had added in place."""
        self.curves = {i: curve for i, curve in self.curves.items() if i < self._size}
        self.errors = {i: error for i, error in self.errors.items() if i < self._size}
        self.outdate(horizon)

    def outdate(self, end: int) -> None:
        """Count the points before position `end` as untried, and their curves as no guide."""
        self._horizon, self._guides, self.tried = end, (0, None), KeySet()
        self.tried.add(self.space.keys(self.rows[end:]))

    def curves_of(self, key: Keys) -> Indices:
        """The positions at which that point was told with a curve, if it counts as tried."""
        if not self.tried.has(key)[0]:
            return np.empty(0, dtype=np.intp)
        among = np.fromiter(self.curves, np.intp)
        return np.asarray(among[self.space.keys(self.rows[among]) == key])
