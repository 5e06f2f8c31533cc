"""Translate one numeric leaf of a parametrization, a `Scalar` or an `Array`, and its values."""

import math
from typing import Any

import numpy as np
from nevergrad.parametrization.data import Data

from asoc_plugins.core.space import LARGEST_INT, OPEN_BOX, Float, Int, Parameter, is_number
from asoc_plugins.core.support import Floats
from asoc_plugins.nevergrad._private_api import is_exponential

INSET = 1e-12  # How far inside a bound values stay, where the bound itself cannot be set.
# If the first moves cover this share of a range, the leaf's sigma is taken to be Nevergrad's
# default, and the whole range is searched.
COVERING = 0.45
MAX_LOG = 700.0  # The largest logarithm to search: its exponential is still a float.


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


class NumberLeaf:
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
        """Smooth bounds such as tanh's lie at infinity, and rounding can put others outside."""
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
