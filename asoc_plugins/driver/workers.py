"""What the loop needs of its workers, and the simplest of them: this process."""

from abc import ABC, abstractmethod
from concurrent.futures import Future
from functools import partial
from typing import Any


class Workers(ABC):
    @abstractmethod
    def count(self) -> int:
        """How many calls can run at once."""

    @abstractmethod
    def submit(self, call: partial[Any]) -> Future[Any]: ...

    def is_death(self, error: BaseException) -> bool:
        """Whether a call ended with this error because its worker died, while others go on."""
        return False


class ThisProcess(Workers):
    """Makes each call at once, in the caller's thread."""

    def count(self) -> int:
        return 1

    def submit(self, call: partial[Any]) -> Future[Any]:
        future = Future[Any]()
        future.set_result(call())
        return future
