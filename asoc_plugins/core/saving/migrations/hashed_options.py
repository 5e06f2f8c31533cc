"""Formats 4 and 5 stored an option that is an object, such as an estimator, as a hash.

To find it again, the space's objects are hashed in the ways of those formats.
"""

import copyreg
import dis
import hashlib
import inspect
import os
import re
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from asoc_plugins.core.space import as_python

PLAIN = type(None), bool, int, float, complex, str, bytes
STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep, "<frozen "
# Format 4 hashed the bytecode of this function as a part of most objects. These are its hashes in
# Python 3.11 to 3.14.
NEWOBJ = id(copyreg.__newobj__)  # type: ignore[attr-defined]
NEWOBJ_HASHES = (
    "8b89319b807f44061b8262be096f3edc3590368328715d12b105df116dbc1189",
    "1a9440e20f4900c2c6788c0d70264413788942b04f240e59cadaba56a463005a",
    "a77c5358ab1d95df386ece4d48786ceaff4681f9caf6549e8b04921d07dcdc75",
    "55562640063390b4460c0341184c78b3ff46eec5a1b1b9f5adea96a691bb5962",
)


def find_hashed(stored: Mapping[str, str], objects: list[Any]) -> list[Any]:
    """The objects with the stored hash, or else with the start of a `repr` that format 5 added."""
    if "hash" not in stored:
        return []
    found = [each for each in objects if stored["hash"] in _hashes(each)]
    labels = (re.sub(r" at 0x\w+|\s+(?=\s)", "", repr(each))[:100] for each in objects)
    alike = [x for x, label in zip(objects, labels, strict=True) if label == stored["object"]]
    return found or (alike if len(alike) == 1 else [])


def _hashes(thing: Any) -> Iterator[str]:
    yield _hash([_hash(thing, "5", {}), _hash(thing, "5 without variables", {})], "5", {})
    for known in [{}, *({NEWOBJ: each} for each in NEWOBJ_HASHES)]:
        yield _hash(thing, "4", known)


def _hash(thing: Any, way: str, known: dict[int, str]) -> str:
    thing = as_python(thing)
    if type(thing) in PLAIN:
        parts: Any = repr(thing)
    elif type(thing) in (list, tuple) and set(map(type, thing)) <= set(PLAIN):
        parts = list(thing)
    elif id(thing) in known:
        return known[id(thing)]
    elif isinstance(thing, np.ndarray) and thing.dtype.kind in "biufc":
        parts = thing.dtype.str, thing.shape, hashlib.sha256(thing.tobytes()).hexdigest()
    else:
        known = known | {id(thing): hashlib.sha256(b"'itself'").hexdigest()}
        try:
            parts = [_hash(part, way, known) for part in _parts(thing, way)]
        except Exception:
            parts = type(thing).__qualname__
        parts = sorted(parts) if isinstance(thing, set | frozenset | dict) else parts
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _parts(thing: Any, way: str) -> Iterable[Any]:
    has_variables = way != "5 without variables"
    if type(thing) in (list, tuple, set, frozenset, dict):
        return list(thing.items() if type(thing) is dict else thing)
    if isinstance(thing, np.ndarray):
        return thing.shape, thing.ravel().tolist()
    if isinstance(thing, FunctionType) and _is_the_users(thing, way):
        code, cells = thing.__code__, [cell.cell_contents for cell in thing.__closure__ or ()]
        named = map(thing.__globals__.get, code.co_names)
        used = [each for each in named if isinstance(each, (*PLAIN, np.generic, FunctionType))]
        rest = (cells, used) if has_variables else (_called_by(thing, cells),)
        return code, thing.__defaults__, thing.__kwdefaults__, *rest
    if isinstance(thing, PurePath) and way != "4":
        return [thing.as_posix()]
    if isinstance(thing, CodeType) and not has_variables:
        return [(each.opname, each.argval) for each in dis.get_instructions(thing)]
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_consts, thing.co_names
    if isinstance(thing, type | FunctionType | ModuleType):
        return (getattr(thing, "__qualname__", thing.__name__),)
    if isinstance(thing, np.ufunc) and not has_variables:
        return (thing.__name__,)
    if isinstance(thing, np.random.RandomState | np.random.Generator):
        return (type(thing),)
    return [list(part) if isinstance(part, Iterator) else part for part in thing.__reduce_ex__(4)]


def _is_the_users(function: FunctionType, way: str) -> bool:
    code = function.__code__
    is_standard = code.co_filename.startswith(STANDARD_LIBRARY) and "<" not in code.co_qualname
    is_installed = "-packages" in code.co_filename or (is_standard and way != "4")
    return "<" in function.__qualname__ or not is_installed


def _called_by(function: FunctionType, cells: list[Any]) -> list[Any]:
    codes, read = [function.__code__], {}
    for code in codes:  # It grows by the lambdas and comprehensions inside.
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    for this, then in pairwise(each for code in codes for each in dis.get_instructions(code)):
        if this.opname == "LOAD_GLOBAL":
            name, value = this.argval, function.__globals__.get(this.argval)
            if then.opname == "LOAD_ATTR" and not isinstance(value, ModuleType):
                name, value = (name, then.argval), inspect.getattr_static(value, then.argval, None)
            read[name] = value
    return [each for each in [*read.values(), *cells] if isinstance(each, FunctionType | np.ufunc)]
