"""Which running calls are overdue."""

import time
from collections.abc import Mapping
from concurrent.futures import Future
from typing import Any

from asoc_plugins.driver.workers import Workers

POLL = 0.02  # Seconds between looks at a call that has not begun.


class Timeouts:
    """A call's time counts from when it is first seen to have begun on its worker."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._due: dict[Future[Any], float] = {}

    def seconds_to_wait(self, allowed: Mapping[Future[Any], float]) -> float:
        """How long until there may be news. `allowed` has the seconds for each running call."""
        now = time.monotonic()
        self._due = {
            future: self._due.get(future, now + seconds)
            for future, seconds in allowed.items()
            if future in self._due or self._workers.has_begun(future)
        }
        return min(self._due[future] - now if future in self._due else POLL for future in allowed)

    def is_overdue(self, future: Future[Any]) -> bool:
        return future in self._due and self._due[future] <= time.monotonic() and not future.done()
