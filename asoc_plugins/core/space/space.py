"""A set of named parameters, and the maps between points, rows and coordinates."""

import math
import reprlib
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from asoc_plugins.core.space.comparison import translate
from asoc_plugins.core.space.indexed import Indexed
from asoc_plugins.core.space.parameters import (
    LARGEST_INT,
    Choice,
    Float,
    Int,
    Interior,
    Parameter,
    all_on_grid,
    grid_anchor,
    is_open,
    last_step,
    start_number,
    to_number,
    to_value,
)
from asoc_plugins.core.space.specifications import TAIL, Quantiles
from asoc_plugins.core.support import Floats, Keys, Mask

MAX_PARAMETERS = 2_000  # `ASOC.model` is a full matrix, as is the Gaussian of "paper".
OPEN_BOX = 3.0  # An open side's first draws reach this many of its scales from the start.
FARTHEST = 1e100  # No coordinate goes further, so that its square stays finite.
LARGEST = sys.float_info.max / 4  # No open side goes further, so that differences stay finite.

_HASH_FACTORS = (
    np.random.default_rng(0).integers(2**64, size=(2, MAX_PARAMETERS), dtype=np.uint64) | 1
)
_HALF = np.uint64(32)

Requires: TypeAlias = Mapping[str, Sequence[tuple[str, int]]]


def check_size(count: int) -> None:
    if count > MAX_PARAMETERS:
        raise ValueError(f"space has more than the limit of {MAX_PARAMETERS} parameters")


class _Axis(NamedTuple):
    low: float  # The least and the greatest value.
    high: float
    zero: float  # The values, or their logarithms or quantiles, at coordinates 0 and 1.
    one: float
    step: float = 0.0  # Zero where the values are continuous.
    anchor: float = 0.0


def _open_box(parameter: Float) -> tuple[float, float]:
    warp = math.log if parameter.log else float
    low, high = warp(parameter.low), warp(parameter.high)
    middle = low / 2 + high / 2 if math.isfinite(high - low) else min(max(0.0, low), high)
    centre = middle if parameter.start is None else warp(parameter.start)
    scale = parameter.scale or (1.0 if parameter.log else max(1.0, abs(centre) / 10))
    reach = min(OPEN_BOX * max(scale, parameter.step or 0, math.ulp(centre)), LARGEST)
    return max(low, centre - reach), min(high, centre + reach)


def _axis(parameter: Parameter) -> _Axis:
    if isinstance(parameter, Choice):
        return _Axis(0, len(parameter.options) - 1, 0, 1, step=1)
    low, high, step = parameter.low, last_step(parameter), parameter.step or 0.0
    if isinstance(parameter, Quantiles):
        zero, one = TAIL, 1 - TAIL
    elif isinstance(parameter, Float) and is_open(parameter):
        zero, one = _open_box(parameter)
        low, high = np.nan_to_num([low, high], posinf=LARGEST, neginf=-LARGEST).tolist()
    else:
        warp = math.log if parameter.log else float
        zero, one = warp(low - step / 2), warp(high + step / 2)  # Each step owns a whole cell.
    return _Axis(low, high, zero, one, step, grid_anchor(parameter))


def _holds(parameter: Parameter, entries: Floats) -> bool:
    if isinstance(parameter, Indexed):
        return all(map(parameter.holds, np.unique(entries).tolist()))
    is_held = np.isfinite(entries) & (isinstance(parameter, Float) | (entries == np.rint(entries)))
    if isinstance(parameter, Choice):
        return bool((is_held & (entries >= 0) & (entries < len(parameter.options))).all())
    return bool((is_held & ((entries > 0) | (not parameter.log))).all())


def _has_inexact_steps(parameter: Float | Int) -> bool:
    """Whether counting steps from the low end in floats leaves a rounding error."""
    is_wide = parameter.high - parameter.low > LARGEST_INT
    return bool(parameter.step) and (isinstance(parameter, Float) or is_wide)


class Space:
    """Parameters by name, with vectorised encoding. The order of the names is the columns'.

    Where a host knows the conditions, `requires` has them: a parameter named there is active if
    any of its `(parent, entry)` pairs holds, and parents come before their children.
    """

    def __init__(
        self, parameters: Mapping[str, Parameter], requires: Requires | None = None
    ) -> None:
        check_size(len(parameters))
        self.requires = dict(requires or {})
        self.parameters = dict(parameters)
        self.columns = {name: column for column, name in enumerate(parameters)}
        kinds = list(parameters.values())
        axes = np.array([_axis(p) for p in kinds], dtype=float).reshape(-1, len(_Axis._fields))
        self.low, self.high, zero, one, self.step, self._anchor = axes.T.copy()
        # Halves, because the width of a range can overflow where its bounds do not.
        self._half_zero = zero / 2
        self._half_width = np.where(one / 2 > zero / 2, one / 2 - zero / 2, 0.5)
        self.is_log: Mask = np.array([getattr(p, "log", False) for p in kinds], dtype=bool)
        self._log = np.flatnonzero(self.is_log)
        self._stepped = np.flatnonzero(self.step)
        self._hash_factors = tuple(_HASH_FACTORS[:, : len(kinds)])
        self._whole = np.flatnonzero([isinstance(p, Int) for p in kinds])
        numeric = [(c, p) for c, p in enumerate(kinds) if not isinstance(p, Choice)]
        self._grids = [(c, p) for c, p in numeric if _has_inexact_steps(p)]
        self._quantiles = [(c, p) for c, p in enumerate(kinds) if isinstance(p, Quantiles)]
        self.avoids_ends: Mask = np.array([isinstance(p, Interior) for p in kinds], dtype=bool)
        self.is_choice: Mask = np.array([isinstance(p, Choice) for p in kinds], dtype=bool)
        self.is_open: Mask = np.array([is_open(p) for p in kinds], dtype=bool)
        # The numeric and the categorical columns that the models see. A parameter with a single
        # value is in neither list.
        self.numbers = np.flatnonzero((self.low < self.high) & ~self.is_choice)
        self.choices = np.flatnonzero((self.low < self.high) & self.is_choice)
        self.dimension = len(self.numbers) + len(self.choices)
        self.lower, self.upper = self.encode(np.array([self.low, self.high]))
        # The coordinates between which a uniform draw gives every value its share.
        options = [np.full(len(kinds), -0.5), self.high + 0.5]
        self.box = np.where(self.is_choice, options, [[0], [1]])
        self.start = np.array([start_number(p) for p in kinds], dtype=float)

    def __len__(self) -> int:
        return len(self.parameters)

    def row(self, point: Mapping[str, Any]) -> Floats:
        """Check a point and turn it into a row."""
        row = np.full(len(self), np.nan)
        for name, value in point.items():
            if name not in self.columns:
                known = reprlib.repr(list(self.columns))
                raise ValueError(f"unknown parameter {name!r}; the space has {known}")
            number = to_number(self.parameters[name], value, f"parameter {name!r}")
            row[self.columns[name]] = number
        return row

    def partial_row(self, point: Mapping[str, Any]) -> Floats:
        """The row of a point from another space. What this one cannot hold is inactive."""
        row = np.full(len(self), np.nan)
        for name, value in point.items():
            try:
                row[self.columns[name]] = to_number(self.parameters[name], value, name)
            except (KeyError, TypeError, ValueError):
                continue
        return row

    def translated(self, rows: Floats, old: "Space") -> Floats:
        """`partial_row` for the rows of another space."""
        moved = np.full((len(rows), len(self)), np.nan)
        for name in old.parameters.keys() & self.parameters.keys() if len(rows) else ():
            parameters = old.parameters[name], self.parameters[name]
            moved[:, self.columns[name]] = translate(rows[:, old.columns[name]], *parameters)
        return moved

    def check_rows(self, rows: Floats) -> None:
        """Refuse rows that `row` could not have made."""
        for (name, parameter), column in zip(self.parameters.items(), rows.T, strict=True):
            if not _holds(parameter, column[~np.isnan(column)]):
                raise ValueError(f"a point holds a value that parameter {name!r} cannot take")

    def point(self, row: Floats) -> dict[str, Any]:
        entries = zip(self.parameters.items(), row.tolist(), strict=True)
        return {name: to_value(p, entry) for (name, p), entry in entries if not math.isnan(entry)}

    def takes(self, rows: Floats) -> bool:
        """Whether `row` would accept each of these, in a space without choices."""
        is_positive = not self._log.size or rows[:, self._log].min(initial=1) > 0
        if not (is_positive and np.isfinite(rows).all()):
            return False
        if not self._whole.size:
            return True
        whole = rows[:, self._whole]
        return not (whole % 1).any() and np.abs(whole).max(initial=0) < LARGEST_INT

    def encode(self, rows: Floats) -> Floats:
        if self._log.size or self._quantiles:
            rows = rows.copy()
            rows[:, self._log] = np.log(rows[:, self._log])
            for column, parameter in self._quantiles:
                rows[:, column] = parameter.shares(rows[:, column])
        with np.errstate(over="ignore"):
            coordinates: Floats = (rows / 2 - self._half_zero) / self._half_width
        return np.minimum(np.maximum(coordinates, -FARTHEST), FARTHEST)

    def decode(self, coordinates: Floats) -> Floats:
        """The nearest valid rows."""
        with np.errstate(over="ignore"):
            rows = 2 * (self._half_zero + np.minimum(coordinates, self.upper) * self._half_width)
            if self._log.size:
                rows[:, self._log] = np.exp(rows[:, self._log])
        for column, parameter in self._quantiles:
            rows[:, column] = parameter.values_at(rows[:, column])
        rows = np.where(coordinates <= self.lower, self.low, rows)
        return self.snap(np.where(coordinates >= self.upper, self.high, rows))

    def encode_column(self, column: int, values: Floats) -> Floats:
        """`encode` for values of one number, which are first moved inside its bounds."""
        values = values.clip(self.low[column], self.high[column])
        values = np.log(values) if self.is_log[column] else values
        return np.asarray((values / 2 - self._half_zero[column]) / self._half_width[column])

    def decode_column(self, column: int, coordinates: Floats) -> Floats:
        """The inverse of `encode_column`."""
        values = 2 * (self._half_zero[column] + coordinates * self._half_width[column])
        return np.asarray(np.exp(values) if self.is_log[column] else values)

    def cells(self, numbers: Floats | float) -> Floats:
        """The width of each number's step at these coordinates, or zero where it has none."""
        coordinates = np.zeros((1, len(self)))
        coordinates[0, self.numbers] = numbers
        row = self.decode(coordinates)
        return np.asarray((self.encode(row + self.step) - self.encode(row))[0, self.numbers])

    def snap(self, rows: Floats) -> Floats:
        """Move rows onto the steps and into the bounds."""
        rows = np.minimum(np.maximum(rows, self.low), self.high)
        if self._stepped.size:
            c = self._stepped
            stepped = self._anchor[c] + np.rint(self._count_steps(rows)) * self.step[c]
            rows[:, c] = np.clip(stepped, self.low[c], self.high[c])
        return rows

    def tidy(self, rows: Floats) -> Floats:
        """Clear the rounding error from values that lie on steps."""
        rows = rows + 0.0
        for column, parameter in self._grids:
            rows[:, column] = all_on_grid(parameter, rows[:, column])
        return rows

    def keys(self, rows: Floats) -> Keys:
        """Hashes, equal for rows that are the same point whatever error their steps carry."""
        if self._stepped.size:
            rows = rows.copy()
            rows[:, self._stepped] = self._count_steps(rows).round(6)
        # One bit pattern for NaN, and one for zero.
        rows = rows + 0.0
        rows[np.isnan(rows)] = np.nan
        bits = rows.view(np.uint64)
        bits ^= bits >> _HALF
        bits *= self._hash_factors[0]
        bits ^= bits >> _HALF
        return np.asarray(bits.dot(self._hash_factors[1]))

    def _count_steps(self, rows: Floats) -> Floats:
        c = self._stepped
        with np.errstate(over="ignore"):
            steps: Floats = (rows[:, c] - self._anchor[c]) / self.step[c]
        return np.clip(steps, -FARTHEST, FARTHEST)

    def magnitudes(self, column: int, entries: Floats) -> Floats:
        """A column of rows as plain numbers. They differ where a row holds an index."""
        parameter = list(self.parameters.values())[column]
        if not isinstance(parameter, Indexed):
            return entries
        distinct, places = np.unique(entries, return_inverse=True)
        return np.array([parameter.magnitude(entry) for entry in distinct.tolist()])[places]

    def to_units(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """A Gaussian over the numbers' coordinates, in their units, logarithms or quantiles."""
        zero, half = self._half_zero[self.numbers], self._half_width[self.numbers]
        covariance = np.diag(covariance) if covariance.ndim == 1 else covariance
        with np.errstate(over="ignore"):
            return 2 * (zero + mean * half), 4 * (covariance * half) * half[:, None]
