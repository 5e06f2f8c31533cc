"""The plain, versioned record behind `save` and pickle.

docs/saved-state.md describes the format and what a change to it must bring along.
"""

import math
import reprlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any, TypeAlias

import numpy as np

from asoc_plugins.core.results import Results
from asoc_plugins.core.saving.migration import upgrade
from asoc_plugins.core.space import (
    Choice,
    Float,
    Int,
    Parameter,
    Space,
    as_python,
    start_number,
    to_number,
)
from asoc_plugins.core.stopping import Curve
from asoc_plugins.core.support import Floats, Indices

VERSION = 4

Record: TypeAlias = dict[str, Any]


def with_header(kind: str, fields: Record) -> Record:
    return {"format": f"asoc-plugins/{kind}", "version": VERSION, **fields}


@contextmanager
def open_record(kind: str, record: Any, source: str) -> Iterator[Record]:
    """Check a record's header, and report any fault found while reading it as damage."""
    if not isinstance(record, dict) or record.get("format") != f"asoc-plugins/{kind}":
        raise ValueError(f"{source} is not a saved ASOC {kind}")
    version = record.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{source} has format version {version}, newer than this release reads ({VERSION}); "
            "upgrade asoc-plugins"
        )
    try:
        if type(version) is not int or version < 1:
            raise ValueError(f"there is no format version {version!r}")
        yield upgrade(kind, record)
    except KeyError as error:
        raise ValueError(f"{source} is damaged: it lacks {error}") from error
    except (AttributeError, IndexError, OverflowError, TypeError, ValueError) as error:
        raise ValueError(f"{source} is damaged: {error}") from error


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


def unpack_count(plain: Any, most: float = math.inf) -> int:
    if type(plain) is not int or not 0 <= plain <= most:
        raise ValueError(f"{plain!r} stands where a count from 0 to {most} is needed")
    return plain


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
    losses, constraints, curves = results
    return {
        "rows": pack(rows),
        "losses": pack(losses if losses.shape[1] > 1 else losses[:, 0]),
        "constraints": pack(constraints) if constraints.size else [],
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
    return unpack_rows(space, record["rows"], told), Results(losses, constraints, curves)


def _pack_option(option: Any) -> Any:
    """Tag what JSON would change. Under "object" goes what only pickle can hold."""
    if isinstance(option, np.floating) and not np.isfinite(option):
        option = as_python(option)
    kind = type(option)
    if kind is float and not math.isfinite(option):
        return {"float": str(option)}
    if option is None or kind in (bool, int, float, str):
        return option
    if kind in (list, tuple):
        return {kind.__name__: [_pack_option(item) for item in option]}
    if kind is dict:
        return {"dict": [[_pack_option(k), _pack_option(v)] for k, v in option.items()]}
    return {"object": option}


def _unpack_option(plain: Any) -> Any:
    if not isinstance(plain, dict):
        return plain
    ((tag, content),) = plain.items()
    if tag in ("list", "tuple"):
        items = [_unpack_option(item) for item in content]
        return items if tag == "list" else tuple(items)
    if tag == "dict":
        return {_unpack_option(key): _unpack_option(value) for key, value in content}
    return float(content) if tag == "float" else plain["object"]


def pack_parameter(parameter: Parameter) -> Record:
    if isinstance(parameter, Choice):
        start = start_number(parameter)
        options = [_pack_option(option) for option in parameter.options]
        return {"kind": "Choice", "options": options, "start": start and int(start)}
    fields = {k: None if v in (math.inf, -math.inf) else v for k, v in asdict(parameter).items()}
    return {"kind": type(parameter).__name__, **fields}


def unpack_parameter(plain: Record) -> Parameter:
    fields = dict(plain)
    kind = fields.pop("kind")
    if kind == "Choice":
        options = [_unpack_option(option) for option in fields["options"]]
        start = fields["start"]
        return Choice(options) if start is None else Choice(options, start=options[int(start)])
    return Int(**fields) if kind == "Int" else {"Float": Float}[kind](**fields)


def option_indices(plain: Record, choice: Choice) -> Floats:
    """The index in `choice` of each stored option, of which two may now count as one."""
    options = map(_unpack_option, plain["options"])
    return np.array([to_number(choice, option, "an option") for option in options])


def _unsavable(option: Any) -> Iterator[Any]:
    """The parts of an option that would not come back from JSON as they are."""
    if type(option) in (list, tuple, dict):
        for item in option.items() if type(option) is dict else option:
            yield from _unsavable(item)
    elif (plain := as_python(option)) is not option:  # It comes back as the Python scalar.
        if isinstance(plain, np.generic):
            yield option
    elif option is not None and type(option) not in (bool, int, float, str):
        yield option


def check_savable(parameters: Mapping[str, Parameter]) -> None:
    for name, parameter in parameters.items():
        if isinstance(parameter, Choice) and (odd := list(_unsavable(parameter.options))):
            raise TypeError(
                f"parameter {name!r} has an option that JSON cannot hold, {reprlib.repr(odd[0])}. "
                "Store the optimizer with pickle instead, or list the options by name and look "
                "the objects up in the objective."
            )
