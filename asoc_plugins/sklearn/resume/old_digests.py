"""The hashes of the data that formats 1 to 3 stored, to check searches from those formats."""

import pickle
from contextlib import suppress
from typing import Any

import numpy as np
from joblib.hashing import NumpyHasher

from asoc_plugins.sklearn.resume.digest import digest


def digest_of_format_3(data: Any) -> str:
    """The digest that format 3 stored. It may copy the data, so it only checks old searches."""
    is_pandas = hasattr(data, "columns") and hasattr(data, "iloc")
    if is_pandas and any(dtype.kind not in "iuf" for dtype in data.dtypes):
        # As one array, every number in it would become a Python object.
        return digest([digest_of_format_3(column) for _, column in data.items()])
    is_numbers = isinstance(data, list | tuple) and not any(isinstance(x, str) for x in data[:1])
    if is_numbers or hasattr(data, "__array__"):
        with suppress(TypeError, ValueError, RuntimeError):  # The data are ragged, or on a GPU.
            return digest(np.asarray(data))
    return digest(data)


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
    """`joblib.hash` as it is under a default pickle protocol, which became 5 in Python 3.14."""

    def __init__(self, protocol: int) -> None:
        super().__init__()
        self._default_protocol = protocol

    def save(self, obj: Any) -> None:
        if isinstance(obj, np.dtype):
            self._hash.update(b"_HASHED_DTYPE" + pickle.dumps(obj, self._default_protocol))
        else:
            super().save(obj)
