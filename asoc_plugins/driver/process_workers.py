"""Our own worker processes. Each has a loky executor to itself, so it can die or be killed alone.

A call takes two steps. `_load` unpickles it, which may import libraries and read data. `_run`
makes it, and only that counts toward a timeout. A `Shared` value goes by way of a file, which
each worker reads once, with its large arrays as memory maps.
"""

import io
import math
import multiprocessing
import os
import pickle
import re
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, InvalidStateError, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle
import joblib
from joblib.externals.loky import ProcessPoolExecutor, process_executor
from joblib.externals.loky.backend import resource_tracker

from asoc_plugins.driver.failures import WorkerDied, describe
from asoc_plugins.driver.shared import Settings, Shared
from asoc_plugins.driver.workers import ThisProcess, Workers

CORES = "LOKY_MAX_CPU_COUNT"  # The environment variable that caps joblib's `cpu_count`.
THREADS = "OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR"  # Each has a `_NUM_THREADS`.
GRACE = 0.5  # Seconds that an idle worker gets to end by itself, and so to flush its files.


@contextmanager
def process_workers(count: int, advice: str, threads: int | None = None) -> Iterator[Workers]:
    """None outlives the block. The `advice` is for a call that cannot be sent to them."""
    if multiprocessing.current_process().daemon:
        message = "A daemon process cannot have workers, so all work runs in it, and to its end."
        warnings.warn(message, stacklevel=2)
        yield ThisProcess()
        return
    with ExitStack() as stack:
        temporary = tempfile.TemporaryDirectory(dir=os.environ.get("JOBLIB_TEMP_FOLDER"))
        resource_tracker.register(temporary.name, "folder")  # In case this process is killed.
        stack.callback(resource_tracker.unregister, temporary.name, "folder")
        workers = _ProcessWorkers(count, stack.enter_context(temporary), advice, threads)
        stack.callback(workers.close)
        yield workers


def call_within(call: partial[Any], seconds: float) -> Any:
    """Make one call in a new process. Raises `TimeoutError` if it runs for over `seconds`."""
    with process_workers(1, "") as workers:
        future = workers.submit(call)
        while not (future.done() or future.running()):
            wait([future], GRACE / 25)
        return future.result(min(seconds, threading.TIMEOUT_MAX))


class _ProcessWorkers(Workers):
    can_kill = True

    def __init__(self, count: int, folder: str, advice: str, threads: int | None) -> None:
        self._count, self._folder, self._advice, self._threads = count, folder, advice, threads
        self._settings, self._processes = Shared[Any](Settings()), list[_Process]()
        self._files: dict[Shared[Any], str] = {}

    def count(self) -> int:
        return self._count

    def submit(self, call: partial[Any]) -> Future[Any]:
        """A process starts when a call needs it, so one that has ended is replaced here."""
        with sendable(self._advice):
            pickler = _Pickler(message := io.BytesIO())
            pickler.folder, pickler.files = self._folder, self._files
            pickler.dump(partial(self._settings, call))
        for dead in [each for each in self._processes if each.has_died]:
            self.abandon(dead.future)
        if (process := next((x for x in self._processes if x.future.done()), None)) is None:
            self._processes.append(process := _Process(self._count, self._threads))
        return process.submit(message.getvalue(), self._advice)

    def abandon(self, future: Future[Any]) -> None:
        for process in [each for each in self._processes if each.future is future]:
            process.close()
            self._processes.remove(process)

    def is_death(self, error: BaseException) -> bool:
        return isinstance(error, WorkerDied)

    def close(self) -> None:
        closing = [threading.Thread(target=each.close) for each in self._processes]
        for thread in closing:
            thread.start()
        for thread in closing:
            thread.join()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Writes each `Shared` value to a file in the `folder`, once."""

    folder: str
    files: dict[Shared[Any], str]

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, Shared):
            return super().reducer_override(value)
        if value not in self.files:
            (self.files[value],) = joblib.dump(value, f"{self.folder}/{len(self.files)}")
        return _read, (self.files[value],)


class _Process:
    def __init__(self, sharers: int, threads: int | None) -> None:
        """`sharers` is the number of workers that share the cores."""
        self._its_lifeline, self._lifeline = multiprocessing.Pipe(duplex=False)
        cores = str(threads or max(joblib.cpu_count() // sharers, 1))
        names = [f"{library}_NUM_THREADS" for library in THREADS] + ["VECLIB_MAXIMUM_THREADS"]
        limits = {name: os.environ.get(name, cores) for name in names} | {CORES: cores}
        env = limits if threads or sharers > 1 else {}
        env |= {"PYTHONFAULTHANDLER": os.environ.get("PYTHONFAULTHANDLER", "")}  # Or loky prints.
        start = {"initializer": _start, "initargs": (self._its_lifeline, sharers > 1)}
        self._executor = ProcessPoolExecutor(1, env=env, **start)
        self.future, self.has_died, self._is_busy = Future[Any](), False, False
        self._group = 0

    def submit(self, message: bytes, advice: str) -> Future[Any]:
        self.future, self._is_busy = Future[Any](), True
        self._then(partial(_load, message, advice), partial(self._begin, message))
        return self.future

    def close(self) -> None:
        killer = threading.Timer(GRACE, self._lifeline.close)
        killer.start()
        self._executor.shutdown(kill_workers=self._is_busy)
        killer.cancel()
        killer.join()
        self._lifeline.close()
        self._its_lifeline.close()
        if self._group and sys.platform != "win32":  # Programs that a dead worker has left.
            with suppress(OSError):
                os.killpg(self._group, signal.SIGKILL)

    def _begin(self, message: bytes, pid: int) -> None:
        self._group = pid
        if self.future.set_running_or_notify_cancel():
            self._then(partial(_run, message), self._end)

    def _end(self, result: Any) -> None:
        self._is_busy = False
        self.future.set_result(result)

    def _then(self, step: partial[Any], take: Any) -> None:
        try:
            self._executor.submit(step).add_done_callback(partial(self._take, take))
        except RuntimeError as error:
            self._fail(error)

    def _take(self, take: Any, done: Future[Any]) -> None:
        if error := done.exception():
            self._fail(error)
        else:
            take(done.result())

    def _fail(self, error: BaseException) -> None:
        if isinstance(error, process_executor.TerminatedWorkerError):
            self.has_died, code = True, re.search(r"\((-?\d+)\)}", str(error))
            error = WorkerDied(code and int(code[1]), has_begun=self.future.running())
        self._is_busy = False
        with suppress(InvalidStateError):  # The loop has cancelled it.
            self.future.set_exception(error)


@contextmanager
def sendable(advice: str) -> Iterator[None]:
    """Explain an error of pickling or unpickling."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        cause = f"The work cannot be pickled for another process ({describe(error)})."
        raise TypeError(f"{cause} {advice}") from error


# The rest runs on a worker.


def _start(lifeline: Connection, shares_cores: bool) -> None:
    """End this process and its children once the `lifeline` closes, as when the parent dies."""
    # loky would take the data that arrives later for a leak, and restart the worker.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    signal.signal(signal.SIGTERM, lambda *_: None)  # A scheduler's is for the parent to act on.
    if shares_cores:  # As in joblib's own workers, a nested `n_jobs` starts no processes.
        joblib.parallel_config("threading", nesting_level=1)
    if sys.platform != "win32":
        os.setsid()  # This also keeps the terminal's Ctrl-C away.
    if sys.platform == "linux":  # The kernel sends the signal, even if a call never frees the GIL.
        import fcntl

        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        if sys.platform != "win32":
            os.killpg(0, signal.SIGKILL)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@cache
def _read(path: str) -> Any:
    return Shared(joblib.load(path, mmap_mode="c").value)


def _load(message: bytes, advice: str) -> int:
    with sendable(advice):
        pickle.loads(message)
    return os.getpid()


def _run(message: bytes) -> Any:
    try:
        return pickle.loads(message)()
    except Exception as error:
        try:
            pickle.loads(cloudpickle.dumps(error))
        except Exception:  # Many exceptions cannot be built again from their arguments.
            raise RuntimeError(describe(error)) from error
        raise
    finally:
        for stream in filter(None, (sys.stdout, sys.stderr)):  # A kill would lose the buffer.
            with suppress(OSError, ValueError):
                stream.flush()
