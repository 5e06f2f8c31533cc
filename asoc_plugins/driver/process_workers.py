"""Worker processes that can be killed one at a time, for `timeout` and `minimize(n_jobs=...)`.

loky starts them, so a script needs no `__main__` guard. loky's executor is not used, since one
death there ends every worker. `serving.py` is what runs inside a process.
"""

import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, InvalidStateError, wait
from contextlib import contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from typing import Any

from joblib import cpu_count
from joblib.externals.loky.backend import get_context
from joblib.externals.loky.backend.utils import kill_process_tree

from asoc_plugins.driver.serving import BEGUN, pack_call, serve, unpack_reply
from asoc_plugins.driver.shared import Shared
from asoc_plugins.driver.workers import Workers

CORES = "LOKY_MAX_CPU_COUNT"  # The environment variable that caps joblib's `cpu_count`.
THREADS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")  # Each has a `_NUM_THREADS`.
GRACE = 0.5  # Seconds that idle workers get to end by themselves, and so to flush their files.
CHECK = 0.2  # Seconds between checks that a silent worker is alive.


class WorkerDied(RuntimeError):
    def __init__(self, exit_code: int, *, has_begun: bool) -> None:
        cause = f"exit code {exit_code}"
        with suppress(ValueError):
            cause = f"signal {signal.Signals(-exit_code).name}"
        when = "" if has_begun else " before it began the evaluation"
        super().__init__(f"The process ended with {cause}{when}.")
        self.has_begun = has_begun


@contextmanager
def process_workers(n_jobs: int) -> Iterator[Workers]:
    """As in joblib, -1 means one for each core, and -2 one fewer. None outlives the block."""
    workers = _ProcessWorkers(n_jobs if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1))
    try:
        yield workers
    finally:
        workers.close()


def call_within(call: partial[Any], seconds: float) -> Any:
    """Make one call in a new process. Raises `TimeoutError` if it runs for over `seconds`."""
    with process_workers(1) as workers:
        future = workers.submit(call)
        while not (future.done() or future.running()):
            wait([future], CHECK / 10)
        return future.result(min(seconds, threading.TIMEOUT_MAX))


class _ProcessWorkers(Workers):
    def __init__(self, count: int) -> None:
        super().__init__()
        self._count = count
        self._processes: list[_Process] = []

    def count(self) -> int:
        return self._count

    def submit(self, call: partial[Any]) -> Future[Any]:
        """A process starts when a call needs it, so one that has ended is replaced here."""
        for ended in [each for each in self._processes if each.has_ended()]:
            ended.close()
            self._processes.remove(ended)
        if (process := next((each for each in self._processes if each.is_idle()), None)) is None:
            self._processes.append(process := _Process(self._count))
        return process.submit(call)

    def abandon(self, future: Future[Any]) -> None:
        for process in self._processes:
            if process.future is future:
                process.kill()

    def is_death(self, error: BaseException) -> bool:
        return isinstance(error, WorkerDied)

    def is_to_blame(self, death: BaseException) -> bool:
        return isinstance(death, WorkerDied) and death.has_begun

    def close(self) -> None:
        try:
            idle = [each for each in self._processes if each.is_idle()]
            end = time.monotonic() + GRACE
            for process in idle:
                process.dismiss()
            for process in idle:
                process.wait(max(end - time.monotonic(), 0))
        finally:
            for process in self._processes:
                process.kill()
            for process in self._processes:
                process.close()


class _Process:
    """One worker. For each call, a thread talks to it and completes the `future`."""

    def __init__(self, sharers: int) -> None:
        """`sharers` is the number of workers that share the cores."""
        context = get_context("loky")
        self._pipe, its_pipe = context.Pipe()
        its_lifeline, self._lifeline = context.Pipe(duplex=False)
        with its_pipe, its_lifeline:
            arguments = its_pipe, its_lifeline, sharers > 1
            self._process = context.Process(target=serve, args=arguments, env=_limits(sharers))
            self._process.start()
        self._has: dict[int, Shared[Any]] = {}  # What the worker has been sent, by `id`.
        self._thread: threading.Thread | None = None
        self._is_killed = False
        self.future: Future[Any] | None = None

    def is_idle(self) -> bool:
        return not self._is_killed and (self.future is None or self.future.done())

    def has_ended(self) -> bool:
        return self._is_killed or (self.is_idle() and self._process.exitcode is not None)

    def submit(self, call: partial[Any]) -> Future[Any]:
        message, future = pack_call(call, self._has), Future[Any]()
        thread = threading.Thread(target=self._talk, args=(message, future), daemon=True)
        self.future = future
        thread.start()
        self._thread = thread
        return future

    def dismiss(self) -> None:
        self._pipe.close()

    def wait(self, seconds: float) -> None:
        self._process.join(seconds)

    def kill(self) -> None:
        """End the worker and the programs that it has started."""
        if self._is_killed:
            return
        # psutil also finds the programs that have left the worker's process group.
        if self._process.exitcode is None and (find_spec("psutil") or not hasattr(os, "killpg")):
            kill_process_tree(self._process)
        if hasattr(os, "killpg"):
            with suppress(ProcessLookupError, PermissionError):
                if self._process.exitcode is None:  # It may not have made its group yet.
                    os.kill(self._process.pid, signal.SIGKILL)
                os.killpg(self._process.pid, signal.SIGKILL)
        self._is_killed = True

    def close(self) -> None:
        self.kill()
        if self._thread is not None:
            self._thread.join()
        self._process.join()
        self._pipe.close()
        self._lifeline.close()

    def _talk(self, message: bytes, future: Future[Any]) -> None:
        has_begun = False
        with suppress(InvalidStateError):  # The loop has cancelled the future.
            try:
                self._pipe.send_bytes(message)
                if (reply := self._receive()) == BEGUN:
                    has_begun = future.set_running_or_notify_cancel()
                    reply = self._receive()
            except (EOFError, OSError):
                future.set_exception(WorkerDied(self._exit_code(), has_begun=has_begun))
                return
            try:
                result = unpack_reply(reply)
            except BaseException as error:
                future.set_exception(error)
            else:
                future.set_result(result)

    def _receive(self) -> bytes:
        while not self._pipe.poll(CHECK):  # A child of a dead worker may hold the pipe open.
            if self._process.exitcode is not None:
                raise EOFError
        return bytes(self._pipe.recv_bytes())

    def _exit_code(self) -> int:
        self._process.join(GRACE)
        self.kill()
        self._process.join()
        return int(self._process.exitcode or 0)


def _limits(sharers: int) -> dict[str, str]:
    """The environment that gives a worker its share of the cores, where the user has set none."""
    cores = str(max(cpu_count() // sharers, 1))
    names = [f"{library}_NUM_THREADS" for library in THREADS] + ["VECLIB_MAXIMUM_THREADS"]
    limits = {name: os.environ.get(name, cores) for name in names} | {CORES: cores}
    return limits if sharers > 1 else {}
