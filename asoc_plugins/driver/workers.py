"""What the loop needs of its workers, and the simplest of them: this process."""

from abc import ABC, abstractmethod
from concurrent.futures import Future
from functools import partial
from typing import Any


class Workers(ABC):
    def __init__(self) -> None:
        self._abandoned: list[Future[Any]] = []

    @abstractmethod
    def count(self) -> int:
        """How many calls can run at once, beside those that are `held`."""

    @abstractmethod
    def submit(self, call: partial[Any]) -> Future[Any]: ...

    def has_begun(self, future: Future[Any]) -> bool:
        return future.running()

    def abandon(self, future: Future[Any]) -> None:
        """Give up on a call. It holds its worker until it ends, unless a subclass can kill it."""
        self._abandoned.append(future)

    def held(self) -> list[Future[Any]]:
        """The abandoned calls that are still running."""
        if self._abandoned:
            self._abandoned = [future for future in self._abandoned if not future.done()]
        return self._abandoned

    def is_death(self, error: BaseException) -> bool:
        """Whether a call ended with this error because its worker died, while others go on."""
        return False

    def is_to_blame(self, death: BaseException) -> bool:
        """Whether the call that got this error was surely the only one on the worker."""
        return False


class ThisProcess(Workers):
    """Makes each call at once, in the caller's thread."""

    def count(self) -> int:
        return 1

    def submit(self, call: partial[Any]) -> Future[Any]:
        future = Future[Any]()
        future.set_result(call())
        return future
