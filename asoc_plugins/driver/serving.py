"""What runs inside a worker process, and the messages that pass between it and its parent.

The parent sends a call. The worker unpickles it, which may import libraries and load data, and
answers `BEGUN`, from which a timeout counts. Then it sends the call's result or its exception.
"""

import io
import os
import pickle
import signal
import sys
import threading
import traceback
from contextlib import ExitStack, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from joblib import parallel_config

from asoc_plugins.driver.failures import describe
from asoc_plugins.driver.shared import CloudPickler, Shared

BEGUN = b""


def pack_call(call: partial[Any], sent: dict[int, Shared[Any]]) -> bytes:
    """The call, with those of its `Shared` values that the worker lacks. They join `sent`."""
    pickler = _CallPickler(file := io.BytesIO())
    pickler.dump(call)
    new = {key: shared for key, shared in pickler.shared.items() if key not in sent}
    message = pickle.dumps((new, file.getvalue()), pickle.HIGHEST_PROTOCOL)
    sent.update(new)
    return message


def unpack_reply(reply: bytes) -> Any:
    """The call's result. If it raised, so does this."""
    result, error = pickle.loads(reply)
    if error is not None:
        raise error
    return result


def serve(pipe: Connection, lifeline: Connection, shares_cores: bool) -> None:
    """Make calls until the parent closes the `pipe`."""
    _die_with_parent(lifeline)
    values: dict[int, Shared[Any]] = {}
    with ExitStack() as stack, suppress(EOFError, OSError):
        if shares_cores:  # As in joblib's own workers, a nested `n_jobs` starts no processes.
            stack.enter_context(parallel_config("threading"))
        while True:
            reply = _answer(pipe.recv_bytes(), values, pipe)
            for stream in filter(None, (sys.stdout, sys.stderr)):  # A kill would lose the buffer.
                with suppress(OSError, ValueError):
                    stream.flush()
            pipe.send_bytes(reply)


def _answer(message: bytes, values: dict[int, Shared[Any]], pipe: Connection) -> bytes:
    try:
        new, pickled = pickle.loads(message)
        del message
        values.update(new)
        call = _CallUnpickler(pickled, values).load()
        pipe.send_bytes(BEGUN)
        return _pickled((call(), None))
    except BaseException as error:
        where = f"In the worker process:\n{''.join(traceback.format_exception(error))}"
        try:
            copy = pickle.loads(_pickled(error))
        except Exception:  # Many exceptions cannot be built again from their arguments.
            copy = RuntimeError(describe(error))
        copy.add_note(where)
        return _pickled((None, copy))


def _pickled(value: Any) -> bytes:
    CloudPickler(file := io.BytesIO()).dump(value)
    return file.getvalue()


def _die_with_parent(lifeline: Connection) -> None:
    """End this process and its children when the `lifeline` closes, as it does if the parent dies.

    A session of its own also keeps the terminal's Ctrl-C from the worker.
    """
    if hasattr(os, "setsid"):
        os.setsid()
    if sys.platform == "linux":  # The kernel sends the signal, even if a call never frees the GIL.
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
            fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        if hasattr(os, "killpg"):
            os.killpg(0, signal.SIGKILL)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class _CallPickler(CloudPickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.shared: dict[int, Shared[Any]] = {}

    def persistent_id(self, value: Any) -> int | None:
        if not isinstance(value, Shared):
            return None
        self.shared[id(value)] = value
        return id(value)


class _CallUnpickler(pickle.Unpickler):
    def __init__(self, pickled: bytes, values: dict[int, Shared[Any]]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._values = values

    def persistent_load(self, key: int) -> Shared[Any]:
        self._values[key].unpack()
        return self._values[key]
