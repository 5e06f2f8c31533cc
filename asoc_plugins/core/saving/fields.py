"""Arrays, counts and results as plain data, and back. Reading checks each of them."""

import math
from typing import Any, TypeAlias

import numpy as np

from asoc_plugins.core.results import Results
from asoc_plugins.core.space import LARGEST_INT, Space
from asoc_plugins.core.stopping import Curve
from asoc_plugins.core.support import Floats, Indices

Record: TypeAlias = dict[str, Any]


def pack(array: Floats) -> Any:
    """Nested lists. JSON has no NaN or infinity, so those become "nan", "inf" and "-inf"."""
    odd = ~np.isfinite(array)
    if not odd.any():
        return array.tolist()
    plain = array.astype(object)
    plain[odd] = [str(number) for number in array[odd].tolist()]
    return plain.tolist()


def unpack(plain: Any, *shape: int, finite: bool = True) -> Floats:
    array = np.array(plain, dtype=float)
    if array.shape != shape and (array.size or math.prod(shape)):
        raise ValueError(f"an array has shape {array.shape} where {shape} is needed")
    if finite and not np.isfinite(array).all():
        raise ValueError("the model holds a number that is not finite")
    return array.reshape(shape)


def unpack_count(plain: Any, most: int = LARGEST_INT) -> int:
    if type(plain) is not int or not 0 <= plain <= most:
        raise ValueError(f"expected an integer from 0 to {most}, got {plain!r}")
    return plain


def unpack_text(plain: Any) -> str:
    if type(plain) is not str:
        raise ValueError(f"expected a string, got {plain!r}")
    return plain


def unpack_between(plain: Any, low: float, high: float, *shape: int) -> Floats:
    array = unpack(plain, *shape)
    if (array < low).any() or (array > high).any():
        raise ValueError(f"the model holds a number that is not between {low} and {high}")
    return array


def unpack_position(plain: Any, end: int) -> int | None:
    return None if plain is None else unpack_count(plain, end - 1)


def unpack_positions(plain: Any, end: int) -> Indices:
    return np.array([unpack_count(position, end - 1) for position in plain], dtype=np.intp)


def unpack_rows(space: Space, plain: Any, count: int) -> Floats:
    rows = unpack(plain, count, len(space), finite=False)
    space.check_rows(rows)
    return rows


def pack_curve(curve: Curve) -> list[Any]:
    return [pack(curve.steps), pack(curve.losses)]


def unpack_curve(steps: Any, losses: Any) -> Curve:
    if not steps:
        raise ValueError("a curve has no reports")
    return Curve(unpack(steps, len(steps)), unpack(losses, len(steps), finite=False))


def pack_results(rows: Floats, results: Results) -> Record:
    losses, constraints, curves, costs, errors = results
    return {
        "rows": pack(rows),
        "losses": pack(losses if losses.shape[1] > 1 else losses[:, 0]),
        "constraints": pack(constraints) if constraints.size else [],
        "costs": pack(costs),
        "errors": [[index, error] for index, error in errors.items()],
        "curves": [[index, *pack_curve(curve)] for index, curve in curves.items()],
    }


def unpack_results(space: Space, record: Record) -> tuple[Floats, Results]:
    told = len(record["losses"])
    losses, constraints = (
        unpack(plain, told, *np.shape(plain[0]), finite=False).reshape(told, -1)
        if plain
        else np.empty((0, 1))
        for plain in (record["losses"], record["constraints"])
    )
    curves = {
        unpack_count(index, told - 1): unpack_curve(*curve) for index, *curve in record["curves"]
    }
    costs = unpack(record["costs"], told if record["costs"] else 0, finite=False)
    if (costs < 0).any() or np.isinf(costs).any():
        raise ValueError("a cost is negative or infinite")
    errors = {unpack_count(index, told - 1): unpack_text(text) for index, text in record["errors"]}
    results = Results(losses, constraints, curves, costs, errors)
    return unpack_rows(space, record["rows"], told), results
