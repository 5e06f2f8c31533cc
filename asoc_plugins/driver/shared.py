"""Values for workers: a large one that many tasks read, and one that a single task does."""

import io
import pickle
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

try:
    from joblib.externals.cloudpickle import CloudPickler
except ImportError:  # From version 1.6 on, joblib depends on it instead.
    from cloudpickle import CloudPickler

__all__ = ["CloudPickler", "Cloudpickled", "Shared", "shared_function"]

LARGE = 2**20  # Bytes above which joblib puts an array in a memory map, by default.

T = TypeVar("T")


class Shared(Generic[T]):
    """Pickles as a few arrays: the value's large arrays of numbers, and the bytes of all the rest.

    They are the same arrays each time, so joblib writes each to a memory map once, even if the
    value is a frame of texts.
    """

    def __init__(self, value: T) -> None:
        self._value: T | None = value
        self._arrays: list[Any] | None = None

    @property
    def value(self) -> T:
        """Unpickled on first use. Its large arrays may be read-only."""
        self.unpack()
        assert self._value is not None
        return self._value

    def unpack(self) -> None:
        if self._value is None:
            assert self._arrays is not None
            self._value = _Unpickler(self._arrays).load()

    def pack(self) -> None:
        if self._arrays is None:
            self._arrays = _as_arrays(self._value)

    def __getstate__(self) -> dict[str, Any]:
        self.pack()
        return {"_value": None, "_arrays": self._arrays}

    def __sizeof__(self) -> int:
        return sum(array.nbytes for array in self._arrays or _as_arrays(self._value))


def shared_function(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The function, with whatever data it holds, as a `Shared` value. Raises if it cannot be."""
    shared = Shared(function)
    shared.pack()
    return partial(_call, shared)


def _call(function: Shared[Callable[[Any], Any]], argument: Any) -> Any:
    return function.value(argument)


class Cloudpickled(Generic[T]):
    """A value for one task. It may hold lambdas, even on a backend that uses plain pickle."""

    def __init__(self, value: T) -> None:
        self.value = value
        self._pickled: bytes | None = None

    def pack(self) -> None:
        CloudPickler(file := io.BytesIO()).dump(self.value)
        self._pickled = file.getvalue()

    def __getstate__(self) -> bytes | None:
        if self._pickled is None:
            self.pack()
        return self._pickled

    def __setstate__(self, pickled: bytes) -> None:
        self.value, self._pickled = pickle.loads(pickled), pickled


def _as_arrays(value: Any) -> list[Any]:
    """The large arrays in `value`, and last a pickle that refers to them."""
    file = io.BytesIO()
    pickler = _Pickler(file)
    pickler.dump(value)
    return [*pickler.arrays, np.frombuffer(file.getbuffer(), np.uint8)]


class _Pickler(CloudPickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.arrays: list[Any] = []
        self._places: dict[int, int] = {}

    def persistent_id(self, value: Any) -> int | None:
        is_array = type(value) in (np.ndarray, np.memmap)
        if not is_array or value.dtype.hasobject or value.nbytes <= LARGE:
            return None
        if id(value) not in self._places:
            self._places[id(value)] = len(self.arrays)
            self.arrays.append(value)
        return self._places[id(value)]


class _Unpickler(pickle.Unpickler):
    def __init__(self, arrays: list[Any]) -> None:
        super().__init__(io.BytesIO(arrays[-1]))
        self._arrays = arrays

    def persistent_load(self, place: int) -> Any:
        return self._arrays[place]
