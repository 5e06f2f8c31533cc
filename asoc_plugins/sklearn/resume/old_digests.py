"""The hashes that formats 1 to 4 stored, to check searches from those formats."""

import copyreg
import pickle
from contextlib import suppress
from typing import Any

import numpy as np
from joblib.hashing import NumpyHasher

from asoc_plugins.sklearn.resume.digest import Rules, digest

# Pickle rebuilds most objects with `copyreg.__newobj__`, and formats 3 and 4 hashed the bytecode
# of that function as a part of each such object. These are its hashes in Python 3.11 to 3.14.
_NEWOBJ = id(copyreg.__newobj__)  # type: ignore[attr-defined]
_NEWOBJ_DIGESTS = (
    "8b89319b807f44061b8262be096f3edc3590368328715d12b105df116dbc1189",
    "1a9440e20f4900c2c6788c0d70264413788942b04f240e59cadaba56a463005a",
    "a77c5358ab1d95df386ece4d48786ceaff4681f9caf6549e8b04921d07dcdc75",
    "55562640063390b4460c0341184c78b3ff46eec5a1b1b9f5adea96a691bb5962",
)
# The rules that may have made a hash of format 3 or 4, beginning with those of this Python.
# Format 4 split data frames under pandas 2, but not under pandas 3.
OLD_RULES = [
    Rules(is_portable=False, splits_frames=splits_frames, known=known)
    for known in [dict[int, str](), *({_NEWOBJ: each} for each in _NEWOBJ_DIGESTS)]
    for splits_frames in (True, False)
]


def digest_of_format_3(data: Any, rules: Rules) -> str:
    """The digest that format 3 stored. It may copy the data, so it only checks old searches."""
    is_pandas = hasattr(data, "columns") and hasattr(data, "iloc")
    if is_pandas and any(dtype.kind not in "iuf" for dtype in data.dtypes):
        # As one array, every number in it would become a Python object.
        return digest([digest_of_format_3(column, rules) for _, column in data.items()])
    is_numbers = isinstance(data, list | tuple) and not any(isinstance(x, str) for x in data[:1])
    if is_numbers or hasattr(data, "__array__"):
        with suppress(TypeError, ValueError, RuntimeError):  # The data are ragged, or on a GPU.
            return digest(np.asarray(data), rules)
    return digest(data, rules)


def digests_of_format_2(data: Any) -> list[Any]:
    """The contents of numeric data, and the shape or length of anything else.

    Any one of the list may have been stored, depending on the version of Python.
    """
    if not hasattr(data, "shape"):
        return [len(data) if hasattr(data, "__len__") else None]
    with suppress(TypeError, ValueError, RuntimeError):
        if hasattr(data, "__array__") and (array := np.asarray(data)).dtype.kind in "biuf":
            return [_Hasher(protocol).hash(np.ascontiguousarray(array)) for protocol in (4, 5)]
    return [str(data.shape)]


class _Hasher(NumpyHasher):  # type: ignore[misc]
    """`joblib.hash` where `protocol` is pickle's default: 4 up to Python 3.13, and 5 since 3.14.

    This uses joblib's private `_hash`.
    """

    def __init__(self, protocol: int) -> None:
        super().__init__()
        self._default_protocol = protocol

    def save(self, obj: Any) -> None:
        if isinstance(obj, np.dtype):
            self._hash.update(b"_HASHED_DTYPE" + pickle.dumps(obj, self._default_protocol))
        else:
            super().save(obj)
