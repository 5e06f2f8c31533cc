"""A hash of an object's contents, whatever its type, that is the same in another process."""

import dis
import hashlib
import inspect
import math
import os
import re
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from operator import length_hint
from pathlib import PurePath
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse

from asoc_plugins.core.space import as_python
from asoc_plugins.sklearn._private_api import scorer_contents

BLOCK = 2**16  # About this many values are converted at once.
_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_ITSELF = hashlib.sha256(b"'itself'").hexdigest()  # Stands for an object inside itself.
_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep, "<frozen "


class Rules(NamedTuple):
    """How to hash. Rules other than the defaults reproduce what formats 3 and 4 stored."""

    # Give common objects, such as paths and scorers, a hash that is the same after an upgrade.
    is_portable: bool = True
    splits_frames: bool = True  # Hash a data frame of mixed types column by column.
    known: Mapping[int, str] = MappingProxyType({})  # By `id`, hashes to use for those objects.


CURRENT = Rules()


def digest(thing: Any, rules: Rules = CURRENT) -> str:
    """A hash of the object's contents.

    An upgrade of Python changes the bytecode of the user's functions, and so their hash. An
    upgrade of a library may change the private attributes of its objects, and so theirs.
    """
    return _digest(thing, rules, None)


def digest_apart(thing: Any) -> tuple[str, dict[str, list[Any]]]:
    """A hash that leaves out the variables read by the user's functions inside `thing`.

    Also returns the values of those variables, by name.
    """
    variables = defaultdict[str, list[Any]](list)
    return _digest(thing, CURRENT, variables), variables


def blocks(data: Any) -> Iterator[Any]:
    """Slices of its rows, so that converting one at a time takes little memory."""
    shape = getattr(data, "shape", None) or (len(data), *map(length_hint, data[:1]))
    rows, size = getattr(data, "iloc", data), max(BLOCK // max(math.prod(shape[1:]), 1), 1)
    return (rows[start : start + size] for start in range(0, shape[0], size))


def _digest(thing: Any, rules: Rules, variables: dict[str, list[Any]] | None) -> str:
    thing = as_python(thing)
    if type(thing) in _PLAIN:
        parts: Any = repr(thing)
    elif type(thing) in (list, tuple) and set(map(type, thing)) <= set(_PLAIN):
        parts = list(thing)  # All at once, since there may be millions.
    elif id(thing) in rules.known:
        return rules.known[id(thing)]
    elif isinstance(thing, np.ndarray) and thing.dtype.kind in "biufc" and not np.ma.isMA(thing):
        content = hashlib.sha256()
        for block in blocks(np.atleast_1d(thing)):
            content.update(np.ascontiguousarray(block).reshape(-1).view(np.uint8).data)
        parts = thing.dtype.str, thing.shape, content.hexdigest()
    else:
        inside = rules._replace(known={**rules.known, id(thing): _ITSELF})
        try:
            parts = [_digest(part, inside, variables) for part in _parts(thing, rules, variables)]
        except Exception:  # The object hides its contents, as an open file or a lock does.
            parts = type(thing).__qualname__
        if isinstance(thing, set | frozenset | dict):
            parts = sorted(parts)
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _parts(thing: Any, rules: Rules, variables: dict[str, list[Any]] | None) -> Iterable[Any]:
    if type(thing) in (list, tuple, set, frozenset):
        return list(thing)
    if type(thing) is dict:
        return list(thing.items())
    if isinstance(thing, np.ndarray):
        return thing.shape, thing.ravel().tolist()
    if sparse.issparse(thing):
        matrix = cast(Any, thing).tocsr(copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix.shape, matrix.data, matrix.indices.astype(int), matrix.indptr.astype(int)
    if isinstance(thing, FunctionType) and not _is_in_a_library(thing, rules):
        return _function_parts(thing) if variables is None else _code_parts(thing, variables)
    if rules.is_portable and (contents := _portable_parts(thing)):
        return contents
    if variables is not None:  # Only `digest_apart` has these cases, which formats 3 and 4 lacked.
        if isinstance(thing, CodeType):  # Without the docstring.
            return [(each.opname, each.argval) for each in dis.get_instructions(thing)]
        if isinstance(thing, np.ufunc):
            return (thing.__name__,)
        if isinstance(thing, re.Pattern):
            return thing.pattern, thing.flags
        if hasattr(thing, "cache_info") and hasattr(thing, "__wrapped__"):
            return (thing.__wrapped__,)
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_consts, thing.co_names
    if isinstance(thing, type | FunctionType | ModuleType):
        return (getattr(thing, "__qualname__", thing.__name__),)
    if isinstance(thing, np.random.RandomState | np.random.Generator):  # Each use changes it.
        return (type(thing),)
    reduced = thing.__reduce_ex__(4)  # What pickle would store.
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _portable_parts(thing: Any) -> list[Any] | None:
    """The contents of common objects whose pickled form differs between versions, or else None."""
    if isinstance(thing, PurePath):
        return [thing.as_posix()]
    if (pandas := sys.modules.get("pandas")) and isinstance(thing, pandas.Index):
        return [thing.tolist()]
    return scorer_contents(thing)


def _is_in_a_library(function: FunctionType, rules: Rules) -> bool:
    """Whether it is a named function of an installed package or of the standard library.

    Such a function is identified by its name, so that an upgrade does not change its hash.
    """
    is_named = "<" not in function.__qualname__  # Lambdas and local functions are not.
    file = function.__code__.co_filename
    is_wrapper = "<" in function.__code__.co_qualname  # A decorator may wrap the user's code.
    is_standard = rules.is_portable and file.startswith(_STANDARD_LIBRARY) and not is_wrapper
    return is_named and ("-packages" in file or is_standard)


def _function_parts(function: FunctionType) -> Iterable[Any]:
    """A function's code, defaults and closure, and the constants and functions that it names."""
    code = function.__code__
    named = [function.__globals__.get(name) for name in code.co_names]
    used = [each for each in named if isinstance(each, (*_PLAIN, np.generic, FunctionType))]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return code, function.__defaults__, function.__kwdefaults__, cells, used


def _code_parts(function: FunctionType, variables: dict[str, list[Any]]) -> Iterable[Any]:
    """A function's code, defaults and called functions. What else it reads joins `variables`."""
    codes, called = [function.__code__], list[Any]()
    for code in codes:  # It grows by the lambdas and comprehensions inside.
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    read = {}
    for this, following in pairwise(each for code in codes for each in dis.get_instructions(code)):
        if this.opname == "LOAD_GLOBAL":
            name, value = this.argval, function.__globals__.get(this.argval)
            is_holder = not (_counts(value) or isinstance(value, ModuleType))
            if is_holder and following.opname == "LOAD_ATTR":  # As in `args.rate`.
                name = f"{name}.{following.argval}"
                value = inspect.getattr_static(value, following.argval, None)
            if _counts(value):
                read[name] = value
    cells = (cell.cell_contents for cell in function.__closure__ or ())
    for name, value in (read | dict(zip(codes[0].co_freevars, cells, strict=True))).items():
        (called if _is_function(value) else variables[name]).append(value)
    return codes[0], function.__defaults__, function.__kwdefaults__, called


def _counts(value: Any) -> bool:
    """Whether to hash the value: yes for data or a function, no for a module, class or logger."""
    is_array = isinstance(getattr(value, "shape", None), tuple)
    is_data = isinstance(value, (*_PLAIN, list, tuple, dict, set, frozenset, re.Pattern))
    return is_array or is_data or _is_function(value)


def _is_function(value: Any) -> bool:
    return isinstance(value, FunctionType | np.ufunc) or hasattr(value, "cache_info")
