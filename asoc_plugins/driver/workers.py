"""What the loop needs of its workers, and the simplest of them: this process.

The two other kinds are our own processes (`process_workers.py`), and someone else's workers: an
executor or Dask (`executor_workers.py`), or a joblib backend (`joblib_workers.py`).
"""

import signal
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import Any


class Workers(ABC):
    """They run calls. A worker is *held* while it is busy with a call that was abandoned."""

    can_kill = False  # Whether `abandon` ends a call.

    @abstractmethod
    def count(self) -> int:
        """How many calls can run at once on the workers that are not held."""

    @abstractmethod
    def submit(self, call: partial[Any]) -> Future[Any]: ...

    def is_dispensable(self) -> bool:
        """Whether these are a single process that has yet to start, which a task may skip."""
        return False

    def has_begun(self, future: Future[Any]) -> bool:
        """Whether the call has stopped waiting for a worker that is busy, or still starting."""
        return future.running()

    def abandon(self, future: Future[Any]) -> None:  # noqa: B027
        """Give up on a running call. Unless it can be killed, it holds its worker to its end."""

    def held(self) -> Sequence[Future[Any]]:
        """The abandoned calls that are still running."""
        return ()

    def is_death(self, error: BaseException) -> bool:
        """Whether a call ended with this error because its worker died, while others go on."""
        return False


class ThisProcess(Workers):
    """Makes each call at once, in the caller's thread."""

    def count(self) -> int:
        return 1

    def submit(self, call: partial[Any]) -> Future[Any]:
        future = Future[Any]()
        with ending_on_ctrl_c():
            future.set_result(call())
        return future


@contextmanager
def ending_on_ctrl_c() -> Iterator[None]:
    """Raise a Ctrl-C again if the block swallows it, as the `fit` of scikit-learn's nets does."""
    before, raised = signal.getsignal(signal.SIGINT), []
    if not callable(before) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def handler(number: int, frame: Any) -> None:
        try:
            before(number, frame)
        except KeyboardInterrupt as interrupt:
            raised.append(interrupt)
            raise

    try:
        signal.signal(signal.SIGINT, handler)
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if raised:
        raise raised[0]
