"""What was told, as users see it: observations one by one, and a data frame."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from asoc_plugins._extras import require
from asoc_plugins.core.results import History
from asoc_plugins.core.space import LARGEST_INT, Choice, Parameter, as_python
from asoc_plugins.standalone._points import PointFormat


@dataclass(frozen=True, eq=False)
class Observation:
    """A point and what was told for it.

    Attributes
    ----------
    point : dict or array
        The parameters' values.
    loss : float or tuple of float
        NaN for a failure, and for an evaluation that was stopped early.
    constraints : tuple of float
        As they were told.
    stopped : bool
        Whether the evaluation was stopped early.
    cost : float or None
        What the evaluation took, if that is known. `==` ignores it.
    error : str or None
        Why an evaluation of `minimize` failed, in at most 300 characters. `==` ignores it.
    """

    point: Any
    loss: Any
    constraints: tuple[float, ...] = ()
    stopped: bool = False
    cost: float | None = None
    error: str | None = None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Observation):
            return False
        if not np.array_equal(self.loss, other.loss, equal_nan=True):
            return False
        if (self.constraints, self.stopped) != (other.constraints, other.stopped):
            return False
        if isinstance(self.point, np.ndarray):
            return np.array_equal(self.point, other.point)
        return bool(self.point == other.point)


def observation(history: History, format: PointFormat, position: int) -> Observation:
    losses, constraints = history.all_losses[position].tolist(), history.constraints[position]
    cost = float(history.costs[position]) if history.costs.size else math.nan
    return Observation(
        format.point(history.rows[position]),
        tuple(losses) if len(losses) > 1 else losses[0],
        tuple(constraints[~np.isnan(constraints)].tolist()),
        history.is_stopped(position),
        None if math.isnan(cost) else cost,
        history.errors.get(position),
    )


class Observations(Sequence[Observation]):
    """A view that follows the optimizer, and makes each observation when it is read."""

    def __init__(self, history: Callable[[], History], format: PointFormat) -> None:
        self._history, self._format = history, format

    def __len__(self) -> int:
        return len(self._history())

    @overload
    def __getitem__(self, index: int) -> Observation: ...

    @overload
    def __getitem__(self, index: slice) -> list[Observation]: ...

    def __getitem__(self, index: int | slice) -> Observation | list[Observation]:
        try:
            positions = range(len(self))[index]
        except IndexError:
            raise IndexError(f"index {index} is outside a history of {len(self)}") from None
        if isinstance(positions, range):
            return [self[position] for position in positions]
        return observation(self._history(), self._format, positions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (list(self),)

    def __repr__(self) -> str:
        return f"<history of {len(self):,} observation{'' if len(self) == 1 else 's'}>"


def to_dataframe(history: History, format: PointFormat) -> Any:
    require("pandas", extra="pandas", user="to_dataframe")
    import pandas as pd

    count = history.objectives
    losses = ["loss"] if count == 1 else [f"loss_{i}" for i in range(count)]
    results: dict[str, Any] = dict(zip(losses, history.all_losses.T, strict=True))
    results |= {f"constraint_{i}": column for i, column in enumerate(history.constraints.T)}
    if history.curves:
        results["stopped"] = np.isin(np.arange(len(history)), list(history.curves))
        results["stopped"] &= np.isnan(history.losses)
    if not np.isnan(history.costs).all():
        results["cost"] = history.costs
    if history.errors:
        results["error"] = pd.Series(map(history.errors.get, range(len(history))), dtype=object)
    points = list(map(format.space.point, history.rows)) if format.keyed else []
    columns: dict[str, Any] = {}
    parameters = format.space.parameters
    for (name, parameter), column in zip(parameters.items(), history.rows.T, strict=True):
        label, values = name, [point.get(name) for point in points]
        while label in results or (label != name and label in parameters):
            label = f"param_{label}"
        dtype = None if _survives_inference(values, parameter) else object
        columns[label] = pd.Series(values, dtype=dtype) if points else column
    return pd.DataFrame(columns | results, copy=True)


def _survives_inference(values: list[Any], parameter: Parameter) -> bool:
    """Whether pandas would keep these values as they are. None stands for an inactive one."""
    if isinstance(parameter, Choice):
        return all(type(value) is str for value in values)
    numbers = [as_python(value) for value in values if value is not None]
    kinds = set(map(type, numbers))
    return kinds <= {float} or (kinds == {int} and max(map(abs, numbers)) <= LARGEST_INT)
