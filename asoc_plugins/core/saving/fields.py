"""Turn arrays, results, options and parameters into plain data, and back.

Each `unpack` function checks what it reads, since a file may be damaged.
"""

import math
import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any, TypeAlias

import numpy as np

from asoc_plugins.core.results import Results
from asoc_plugins.core.space import (
    LARGEST_INT,
    Choice,
    Float,
    Indexed,
    Int,
    Interior,
    LargeRange,
    Ordinal,
    Parameter,
    Quantiles,
    Space,
    as_python,
    is_number,
    listed_values,
    start_number,
)
from asoc_plugins.core.stopping import Curve
from asoc_plugins.core.support import Floats, Indices, as_finite, as_int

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
    curves = {unpack_count(i, told - 1): unpack_curve(*curve) for i, *curve in record["curves"]}
    costs = unpack(record["costs"], told if record["costs"] else 0, finite=False)
    if (costs < 0).any() or np.isinf(costs).any():
        raise ValueError("a cost is negative or infinite")
    errors = {unpack_count(index, told - 1): unpack_text(text) for index, text in record["errors"]}
    results = Results(losses, constraints, curves, costs, errors)
    return unpack_rows(space, record["rows"], told), results


def pack_option(option: Any) -> Any:
    """Tag what JSON would change. Under "object" goes what only pickle can hold."""
    if isinstance(option, np.floating) and not np.isfinite(option):
        option = as_python(option)
    kind = type(option)
    if kind is float and not math.isfinite(option):
        return {"float": str(option)}
    if option is None or kind in (bool, int, float, str):
        return option
    if kind in (list, tuple):
        return {kind.__name__: [pack_option(item) for item in option]}
    if kind is dict:
        return {"dict": [[pack_option(k), pack_option(v)] for k, v in option.items()]}
    return {"object": option}


def unpack_option(plain: Any) -> Any:
    if not isinstance(plain, dict):
        return plain
    ((tag, content),) = plain.items()
    if tag in ("list", "tuple"):
        items = [unpack_option(item) for item in content]
        return items if tag == "list" else tuple(items)
    if tag == "dict":
        return {unpack_option(key): unpack_option(value) for key, value in content}
    return float(content) if tag == "float" else plain["object"]


def pack_parameter(parameter: Parameter) -> Record:
    kind = {"kind": type(parameter).__name__}
    if isinstance(parameter, Choice):
        start = start_number(parameter)
        options = [pack_option(option) for option in parameter.options]
        start = None if start is None else int(start)
        return {"kind": "Choice", "options": options, "start": start}
    if isinstance(parameter, Ordinal):
        return kind | {"values": [pack_option(value) for value in parameter.values]}
    if isinstance(parameter, LargeRange):
        return kind | {name: getattr(parameter.integers, name) for name in ("low", "high", "step")}
    if isinstance(parameter, Quantiles):
        return kind | {"knots": parameter.knots.tolist()}
    if not isinstance(parameter, Interior):  # A user's own subclass counts as its base.
        kind = {"kind": "Int" if isinstance(parameter, Int) else "Float"}
    fields = asdict(parameter).items()
    return kind | {k: None if v in (math.inf, -math.inf) else v for k, v in fields}


def unpack_parameter(plain: Record) -> Parameter:
    fields = dict(plain)
    kind = fields.pop("kind")
    if kind == "Choice":
        options, start = [unpack_option(option) for option in fields["options"]], fields["start"]
        if start is None:
            return Choice(options)
        index = unpack_count(as_int(start, "start"), len(options) - 1)
        return Choice(options, start=options[index])
    if kind == "Ordinal":
        values = [unpack_option(value) for value in fields["values"]]
        if not all(map(is_number, values)) or list(Ordinal(values).values) != values:
            raise ValueError("a parameter's list of values is not sorted, or holds a non-number")
        return Ordinal(values)
    if kind == "LargeRange":
        low, high, step = (as_int(fields[name], name) for name in ("low", "high", "step"))
        return LargeRange(low, high, as_int(step, "step", minimum=1))
    if kind == "Quantiles":
        return Quantiles(unpack(fields["knots"], len(fields["knots"])))
    if kind == "Int":
        return Int(**fields)
    return {"Float": Float, "Interior": Interior}[kind](**fields)


def pack_others(space: Space, rows: Floats) -> Record:
    """By parameter, the part of `Indexed.others` that these rows use, as `[entry, number]`."""
    return {
        name: [[entry, parameter.others[entry]] for entry in sorted(used)]
        for (name, parameter), column in zip(space.parameters.items(), rows.T, strict=True)
        if isinstance(parameter, Indexed)
        and parameter.others
        and (used := parameter.others.keys() & set(column.tolist()))
    }


def restore_others(space: Space, plain: Record) -> None:
    for name, pairs in plain.items():
        parameter = space.parameters[name]
        for entry, number in pairs:
            is_valid = is_number(number) and (type(number) is int or math.isfinite(number))
            if not (isinstance(parameter, Indexed) and is_valid):
                raise ValueError(f"parameter {name!r} has the invalid stored value {number!r}")
            parameter.remember(as_finite(entry, "an entry"), number)


def _unsavable(option: Any) -> Iterator[Any]:
    """The parts of an option that would not come back from JSON as they are."""
    if type(option) in (list, tuple, dict):
        for item in option.items() if type(option) is dict else option:
            yield from _unsavable(item)
    elif (plain := as_python(option)) is not option:  # A NumPy scalar loads as Python's.
        if isinstance(plain, np.generic):
            yield option
    elif option is not None and type(option) not in (bool, int, float, str):
        yield option


def is_savable(option: Any) -> bool:
    return not list(_unsavable(option))


def check_savable(parameters: Mapping[str, Parameter]) -> None:
    for name, parameter in parameters.items():
        if odd := list(_unsavable(listed_values(parameter))):
            raise TypeError(
                f"parameter {name!r} has an option that JSON cannot hold, {reprlib.repr(odd[0])}. "
                "List the options by name, and look the objects up in the objective. An ASOC "
                "can also be stored with pickle, which holds any option."
            )
