"""What every task needs: large values that a worker gets once, and the caller's settings."""

import io
import os
import pickle
import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any, Generic, TypeVar

import cloudpickle
import numpy as np

LARGE = 2**20  # Bytes above which joblib puts an array in a memory map, by default.

T = TypeVar("T")


class Shared(Generic[T]):
    """A large value that many calls need, and that is pickled only once.

    It pickles as arrays of bytes: one for each large array in the value, and one for the rest.
    They are the same arrays each time, so joblib writes each to a memory map once.
    """

    def __init__(self, value: T) -> None:
        self._value: T | None = value
        self._arrays: list[Any] | None = None

    @property
    def value(self) -> T:
        """Unpickled on first use. Its large arrays may be read-only."""
        if self._value is None:
            *buffers, rest = self.pack()
            self._value = pickle.loads(rest, buffers=buffers)
        assert self._value is not None
        return self._value

    def pack(self) -> list[Any]:
        self._arrays = self._arrays or _as_arrays(self._value)
        return self._arrays

    def __call__(self: "Shared[Callable[..., Any]]", *arguments: Any) -> Any:
        return self.value(*arguments)

    def __getstate__(self) -> dict[str, Any]:
        return {"_value": None, "_arrays": self.pack()}

    def __sizeof__(self) -> int:
        return sum(array.nbytes for array in self._arrays or _as_arrays(self._value))


def _as_arrays(value: Any) -> list[Any]:
    large = []

    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes > LARGE:
            large.append(buffer.raw())
        return buffer.raw().nbytes <= LARGE

    _Pickler(rest := io.BytesIO(), buffer_callback=is_small).dump(value)
    return [np.frombuffer(each, np.uint8) for each in (*large, rest.getbuffer())]


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """NumPy gives no buffer for a memory map, or for a view with gaps."""
        if type(value) is np.memmap or (type(value) is np.ndarray and not value.flags.forc):
            return np.asarray, (np.asarray(value, order="K" if value.flags.forc else "C"),)
        return super().reducer_override(value)


class CallerConfig:
    """Makes a call with the caller's warning filters, and its configuration of scikit-learn."""

    def __init__(self) -> None:
        self._process, self._filters = os.getpid(), list(warnings.filters)
        sklearn = sys.modules.get("sklearn")
        self._configured = sklearn and partial(sklearn.config_context, **sklearn.get_config())

    def __call__(self, function: Callable[..., T], *arguments: Any) -> T:
        with ExitStack() as stack:
            if self._configured:
                stack.enter_context(self._configured())
            if os.getpid() != self._process:  # Threads share the filters already.
                stack.enter_context(warnings.catch_warnings())
                warnings.filters = list(self._filters)
            return function(*arguments)
