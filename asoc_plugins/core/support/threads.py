"""Keep the core's small matrix products on one thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread for the duration, when called on the main thread.

    The limit holds for the whole process. A worker thread has siblings that are running the
    user's objective at that moment, so it leaves the limit alone.
    """
    is_main = threading.current_thread() is threading.main_thread()
    libraries = _blas().lib_controllers if is_main else []
    # `ThreadpoolController.limit` would do, but takes a tenth of the time of a "fast" generation.
    counts = ((library, library.get_num_threads()) for library in libraries)
    found = [(library, count) for library, count in counts if count not in (1, None)]
    try:
        for library, _ in found:
            library.set_num_threads(1)
        yield
    finally:
        for library, count in found:
            library.set_num_threads(count)


@contextmanager
def arithmetic() -> Iterator[None]:
    """One BLAS thread, and no error on underflow, whatever the user has set."""
    with one_blas_thread(), np.errstate(under="ignore"):
        yield
