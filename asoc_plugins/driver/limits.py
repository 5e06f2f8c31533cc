"""What ends a search: a count, patience, the clock, a callback, or nothing but failures."""

import math
import time
from collections.abc import Callable
from typing import Any

from asoc_plugins.core import Search, is_affordable, steering
from asoc_plugins.core.support import Floats
from asoc_plugins.driver.failures import is_hopeless


class Clock:
    """Counts down from a limit in seconds, or never ends if there is none."""

    def __init__(self, seconds: float | None) -> None:
        self.is_limited = seconds is not None and seconds < math.inf
        self._seconds = seconds or math.inf
        self._end = time.monotonic() + self._seconds

    def left(self) -> float:
        return self._end - time.monotonic()

    def share_used(self) -> float:
        return 1 - self.left() / self._seconds if self.is_limited else 0.0


class Limits:
    """Decides whether more evaluations may start. Those that have started are left to finish.

    The count includes the results that `search` already has, and so does the patience unless it
    starts afresh. The clock's time comes in as `cost_left`, in the units of the search's costs,
    since only a front end knows how its evaluations share the workers.
    """

    def __init__(
        self,
        search: Search,
        clock: Clock,
        count: int | None,
        patience: int | None,
        callback: Callable[[Any], object] | None,
        *,
        fresh_patience: bool = False,
    ) -> None:
        self._search, self.clock, self.count = search, clock, count
        self._patience, self._callback = patience, callback
        self._started = len(search.history)
        self._earlier = len(search.history)
        self._patient_from = self._earlier if fresh_patience else 0
        self.reason: str | None = None  # Why no more evaluations start, as a sentence.

    def stop(self, reason: str) -> None:
        self.reason = self.reason or reason

    def remaining(self) -> float:
        """How many more evaluations may start, if there is time. Without a count, infinity."""
        search, patience = self._search, self._patience
        if (
            patience
            and min(search.since_best(), len(search.history) - self._patient_from) >= patience
        ):
            self.stop(f"No new best in {patience} evaluations.")
        history = search.history
        if history.errors and is_hopeless(
            history, self._earlier, self.count, self.clock.share_used()
        ):
            self.stop("Every evaluation has failed in the same way.")
        return 0 if self.reason else max((self.count or math.inf) - self._started, 0)

    def steering(self, cost_left: float, at_once: int = 1) -> float | None:
        """`cost_left` if it will run out before the count, so that proposals should weigh it.

        `at_once` is how many evaluations run in parallel. Each has the whole of `cost_left`.
        """
        if not (self.clock.is_limited and self._has_cost_model):
            return None
        return steering(self._search.history, cost_left, self.remaining() / at_once)

    def admit(self, rows: Floats, cost_left: float) -> int:
        """Count as started the first of these pending rows that are expected to finish in time.

        Returns their number, and withdraws the others. A search's first rows always start.
        """
        count, history = len(rows), self._search.history
        if self.clock.is_limited and self._started and count:
            while count and not is_affordable(
                history, rows[:count], cost_left, by_model=self._has_cost_model
            ):
                count -= 1
            if count < len(rows):
                self._search.withdraw(rows[count:])
            if not count:
                self.stop("The time is up.")
        self._started += count
        return count

    def consult_callback(self, report: Callable[[], Any]) -> None:
        """Show the callback the `report`, unless that is None."""
        if self._callback is None or (shown := report()) is None:
            return
        try:
            asks_to_stop = bool(self._callback(shown))
        except StopIteration:
            asks_to_stop = True
        if asks_to_stop:
            self.stop("The callback stopped the search.")

    @property
    def _has_cost_model(self) -> bool:
        return self._search.options.strategy == "auto"
