"""Our own worker processes. Each has a loky executor to itself, so it can die or be killed alone.

A call takes two steps. `_load` unpickles it, which may import libraries and read data. `_run`
makes it, and only that counts toward a timeout. A `Shared` value goes by way of a file, which
each worker reads once, with its large arrays as memory maps.
"""

import gc
import io
import math
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, InvalidStateError
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle
import joblib
from joblib.externals.loky import ProcessPoolExecutor, process_executor
from joblib.externals.loky.backend import resource_tracker

from asoc_plugins.driver.failures import WorkerDied, describe
from asoc_plugins.driver.shared import CallerConfig, Shared
from asoc_plugins.driver.workers import ThisProcess, Workers

CORES = "LOKY_MAX_CPU_COUNT"  # The environment variable that caps joblib's `cpu_count`.
THREADS = "OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR"  # Each has a `_NUM_THREADS`.
GRACE = 0.5  # Seconds that an idle worker gets to end by itself, and so to flush its files.


@contextmanager
def process_workers(count: int, advice: str, threads: int | None = None) -> Iterator[Workers]:
    """Processes that end with the block. `advice` ends the error if a call cannot be pickled."""
    if multiprocessing.current_process().daemon:
        message = "A daemon process cannot have workers, so all work runs in it, and to its end."
        warnings.warn(message, stacklevel=2)
        yield ThisProcess()
        return
    with ExitStack() as stack:
        root = os.environ.get("JOBLIB_TEMP_FOLDER") or tempfile.gettempdir()
        os.makedirs(root, exist_ok=True)
        temporary = tempfile.TemporaryDirectory(dir=root)
        resource_tracker.register(temporary.name, "folder")  # In case this process is killed.
        stack.callback(resource_tracker.unregister, temporary.name, "folder")
        workers = _ProcessWorkers(count, stack.enter_context(temporary), advice, threads)
        stack.callback(workers.close)
        yield workers


class _ProcessWorkers(Workers):
    can_kill = True

    def __init__(self, count: int, folder: str, advice: str, threads: int | None) -> None:
        self._count, self._folder, self._advice, self._threads = count, folder, advice, threads
        self._config, self._processes = Shared[Any](CallerConfig()), list[_Process]()
        self._files: dict[Shared[Any], str] = {}

    def count(self) -> int:
        return self._count

    def submit(self, call: partial[Any]) -> Future[Any]:
        """A process starts when a call needs it, so one that has ended is replaced here."""
        with sendable(self._advice):
            pickler = _Pickler(message := io.BytesIO(), self._folder, self._files)
            pickler.dump(partial(self._config, call))
        for dead in [each for each in self._processes if each.has_died()]:
            self.abandon(dead.future)
        if (process := next((x for x in self._processes if x.future.done()), None)) is None:
            self._processes.append(process := _Process(self._count, self._threads))
        return process.submit(message.getvalue(), self._advice)

    def abandon(self, future: Future[Any]) -> None:
        for process in [each for each in self._processes if each.future is future]:
            process.close()
            self._processes.remove(process)

    def is_dispensable(self) -> bool:
        return self._count == 1 and not self._processes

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

    def __init__(self, file: io.BytesIO, folder: str, files: dict[Shared[Any], str]) -> None:
        super().__init__(file)
        self.folder, self.files = folder, files

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, Shared):
            return super().reducer_override(value)
        if value not in self.files:
            (self.files[value],) = joblib.dump(value, f"{self.folder}/{len(self.files)}")
        return _read, (self.files[value],)


class _Process:
    """One worker, with every use of loky's private API in the parent."""

    def __init__(self, n_workers: int, threads: int | None) -> None:
        """`n_workers` is the number of workers that share the cores."""
        cores = str(threads or max(joblib.cpu_count() // n_workers, 1))
        names = [f"{library}_NUM_THREADS" for library in THREADS] + ["VECLIB_MAXIMUM_THREADS"]
        limits = {name: os.environ.get(name, cores) for name in names} | {CORES: cores}
        # Without this variable, loky prints a traceback for each crash.
        env = {"PYTHONFAULTHANDLER": os.environ.get("PYTHONFAULTHANDLER", "")}
        env |= limits if threads or n_workers > 1 else {}
        # Nothing is sent through this pipe. The worker ends once our end of it closes.
        its_lifeline, self._lifeline = multiprocessing.Pipe(duplex=False)
        with its_lifeline:
            start = {"initializer": _start, "initargs": (its_lifeline, n_workers > 1)}
            self._executor = ProcessPoolExecutor(1, env=env, **start)
            self.future: Future[Any] = self._executor.submit(int)
        (self.process,) = self._executor._processes.values()
        # While this copy is open, loky waits for ever for the rest of a killed worker's result.
        self._executor._result_queue._writer.close()
        self._is_busy, self._closed = False, threading.Event()
        self._watcher = threading.Thread(target=self._kill_children, daemon=True)
        self._watcher.start()

    def submit(self, message: bytes, advice: str) -> Future[Any]:
        self.future, self._is_busy = Future[Any](), True
        self._then(partial(_load, message, advice), partial(self._begin, message))
        return self.future

    def has_died(self) -> bool:
        return bool(self.future.done() and self.process.exitcode is not None)

    def close(self) -> None:
        killer = threading.Timer(GRACE, self._lifeline.close)
        killer.start()
        self._executor.shutdown(kill_workers=self._is_busy)
        killer.cancel()
        self._closed.set()
        for thread in killer, self._watcher:
            thread.join()
        self._lifeline.close()

    def _kill_children(self) -> None:
        """Kill a dead worker's children. They hold its pipes open, which would hide its death."""
        while self.process.exitcode is None and not self._closed.wait(GRACE):
            pass
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)

    def _begin(self, message: bytes, _: None) -> None:
        if self.future.set_running_or_notify_cancel():
            self._then(partial(_run, message), self._end)

    def _end(self, result: Any) -> None:
        self._is_busy = False
        self.future.set_result(result)

    def _then(self, step: partial[Any], take: Callable[[Any], None]) -> None:
        """Run the `step` on the worker, and then pass its result to `take`."""

        def on_done(done: Future[Any]) -> None:
            return self._fail(error) if (error := done.exception()) else take(done.result())

        try:
            self._executor.submit(step).add_done_callback(on_done)
        except RuntimeError as error:
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        if isinstance(error, process_executor.BrokenProcessPool):
            self.process.join(GRACE)
            if (code := self.process.exitcode) is not None:
                error = WorkerDied(code, has_begun=self.future.running())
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


def _load(message: bytes, advice: str) -> None:
    with sendable(advice):
        pickle.loads(message)
    _freeze_once()


@cache
def _freeze_once() -> None:
    gc.freeze()  # Collections then skip the imports, and the process ends much sooner.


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
