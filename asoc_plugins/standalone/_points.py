"""The two forms that points take for users: dicts by name, and 1-D arrays."""

import reprlib
from collections.abc import Iterable, Mapping, Sequence, Sized
from contextlib import suppress
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from asoc_plugins.core.space import (
    MAX_PARAMETERS,
    Choice,
    Float,
    Int,
    Parameter,
    Space,
    check_size,
    is_distribution,
    to_parameter,
)
from asoc_plugins.core.support import Floats, as_entries, is_real_array

Pair: TypeAlias = Sequence[float | None] | Floats
SpaceLike: TypeAlias = Mapping[str, Any] | Iterable[Float | Int | Pair]


def _parameter(spec: Any, name: str, *, keyed: bool) -> Parameter:
    if isinstance(spec, Choice) and not keyed:
        raise TypeError(f"parameter {name!r} is a Choice, which needs the space to be a dict")
    if isinstance(spec, Float | Int | Choice):
        return spec
    # In a dict, [16, 32] means two options, so only a tuple passes for bounds.
    pair = spec.tolist() if isinstance(spec, np.ndarray) else spec
    try:
        if isinstance(pair, tuple if keyed else Sequence) and len(pair) == 2:
            return Float(*pair)
        if keyed and (isinstance(pair, list | range) or is_distribution(spec)):
            # Draws that stand in for a distribution must be the same when a checkpoint is resumed.
            return to_parameter(spec, np.random.RandomState(0))
    except (TypeError, ValueError) as error:
        raise type(error)(f"parameter {name!r}: {error}") from None
    kinds = "a Float, Int, Choice, list, distribution" if keyed else "a Float, Int"
    raise TypeError(
        f"parameter {name!r} must be {kinds} or (low, high) tuple, got {reprlib.repr(spec)}"
    )


class PointFormat:
    """Converts between users' points and rows. Dict points are `keyed`."""

    def __init__(self, space: Space, *, keyed: bool) -> None:
        self.space = space
        self.keyed = keyed

    @classmethod
    def parse(cls, space: SpaceLike) -> "PointFormat":
        if isinstance(space, str | bytes) or not np.iterable(space):
            raise TypeError(
                "space must be a dict of parameters or a sequence of (low, high) pairs, "
                f"got {reprlib.repr(space)}"
            )
        if isinstance(space, Sized):
            check_size(len(space))
        keyed = isinstance(space, Mapping)
        if isinstance(space, Mapping):
            specs = dict(space)
        else:
            specs = {f"x[{i}]": spec for i, spec in enumerate(islice(space, MAX_PARAMETERS + 1))}
        if not specs:
            raise ValueError("space is empty; give at least one parameter")
        for name in specs:
            if not isinstance(name, str):
                raise TypeError(f"space: the parameter name {name!r} must be a string")
        parameters = {name: _parameter(spec, name, keyed=keyed) for name, spec in specs.items()}
        return cls(Space(parameters), keyed=keyed)

    def is_row(self, point: Any) -> bool:
        """Whether points are arrays, and this one is 1-D float64. Nothing else is checked."""
        return not self.keyed and is_real_array(point, 1) and point.dtype == np.float64

    def row(self, point: Any) -> Floats:
        if self.keyed:
            if not isinstance(point, Mapping):
                raise TypeError(
                    f"point must be a dict, as the space is, got {reprlib.repr(point)}"
                )
            if not point:
                raise ValueError("point is empty; it needs at least one parameter")
            return self.space.row(point)
        if is_real_array(point, 1) and (rows := self._at_once(point[None])) is not None:
            return np.asarray(rows[0])
        values = as_entries(point, "point")
        if len(values) != len(self.space):
            raise ValueError(
                f"point has length {len(values)}, but the space has {len(self.space)}"
            )
        return self.space.row(dict(zip(self.space.columns, values, strict=True)))

    def rows(self, points: Any) -> Floats:
        if not self.keyed and (rows := self._at_once(points)) is not None:
            return rows
        checked = [self.row(point) for point in as_entries(points, "points")]
        return np.array(checked).reshape(len(checked), len(self.space))

    def _at_once(self, points: Any) -> Floats | None:
        """The rows of an array of valid points. Anything else is checked value by value."""
        if type(points) is list and set(map(type, points)) <= {np.ndarray, list, tuple}:
            with suppress(ValueError):  # The rows differ in length.
                points = np.array(points)
        if not is_real_array(points, 2) or points.shape[1] != len(self.space):
            return None
        rows = np.array(points, dtype=float, order="C")
        return rows if self.space.takes(rows) else None

    def point(self, row: Floats) -> Any:
        return self.space.point(row) if self.keyed else row.copy()

    def points(self, rows: Floats) -> Any:
        return [self.space.point(row) for row in rows] if self.keyed else rows.copy()
