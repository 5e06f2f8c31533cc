"""What ends a search: a count, patience, the clock, a callback, or nothing but failures."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from asoc_plugins.core.engine import Search, is_affordable, steering, usual_cost
from asoc_plugins.core.support import Floats, as_float
from asoc_plugins.driver.failures import is_hopeless

# A batch may take at most this share of the time left, since its total time does not show which of
# its points are slow.
BATCH_SHARE = 0.1
ALL_HELD = "Every worker is still busy with an evaluation that has exceeded the timeout."


def as_timeout(value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool):
        raise TypeError(f"timeout must be a number of seconds, got {value}")
    if not (seconds := as_float(value, "timeout")) > 0:
        raise ValueError(f"timeout must be above zero, got {seconds}")
    return seconds


class Clock:
    """Counts down from a limit in seconds, or never ends if there is none."""

    def __init__(self, seconds: float | None) -> None:
        self.is_limited = seconds is not None and seconds < math.inf
        self.seconds = seconds or math.inf
        self._end = time.monotonic() + self.seconds

    def left(self) -> float:
        return self._end - time.monotonic()

    @contextmanager
    def paused_if_long(self) -> Iterator[None]:
        """Give the block's time back if it was over a third of the limit."""
        left = self.left()
        yield
        if left - self.left() > self.seconds / 3:
            self._end = time.monotonic() + left

    def share_used(self) -> float:
        return 1 - self.left() / self.seconds if self.is_limited else 0.0


class Limits:
    """Decides whether more evaluations may start.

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
        timeout: float | None,
        *,
        fresh_patience: bool = False,
    ) -> None:
        self._search, self.clock, self.count = search, clock, count
        self._patience, self._callback = patience, callback
        self.started = self._earlier = len(search.history)
        self._patient_from = self._earlier if fresh_patience else 0
        self.timeout = timeout
        self._reason: str | None = None
        self._has_refused = False  # Whether `admit` has found a proposal too slow.
        # Whether no evaluation is expected to fit in the time. New results may change that.
        self.is_out_of_time = False

    @property
    def reason(self) -> str | None:
        """Why no more evaluations start, as a sentence."""
        if self._reason or not self.is_out_of_time:
            return self._reason
        is_up = self.clock.share_used() > 0.95
        return "The time is up." if is_up else "No further evaluation would finish in time."

    def stop(self, reason: str) -> None:
        self._reason = self._reason or reason

    def remaining(self) -> float:
        """How many more evaluations may start, if there is time. Without a count, infinity."""
        history = self._search.history
        if self._patience:
            since_best = self._search.standings.since_best()
            if min(since_best, len(history) - self._patient_from) >= self._patience:
                self.stop(f"No new best in {self._patience} evaluations.")
        time_used = self.clock.share_used()
        if history.errors and is_hopeless(history, self._earlier, self.count, time_used):
            self.stop("Every evaluation has failed.")
        return 0 if self._reason else max((self.count or math.inf) - self.started, 0)

    def steering(self, cost_left: float, at_once: int = 1) -> float | None:
        """The budget that proposals should plan for: `cost_left`, or None for no budget.

        It is `cost_left` if the time will run out before the count of evaluations does, or if a
        proposal has already been refused as too slow. `at_once` is how many evaluations run in
        parallel. Each has the whole of `cost_left`.
        """
        if not (self.clock.is_limited and self._has_cost_model):
            return None
        if self._has_refused and cost_left > 0:
            return cost_left
        return steering(self._search.history, cost_left, self.remaining() / at_once)

    def batch_size(self, wanted: int) -> int:
        """How many of that many evaluations may start as one task, which cannot be cut short."""
        history, left = self._search.history, self.clock.left()
        if wanted == 1 or not self.clock.is_limited:
            return wanted
        if not len(history):  # Time one evaluation first.
            return 1
        if steering(history, left, self.remaining()) is None:
            return wanted
        return max(min(wanted, int(BATCH_SHARE * left / usual_cost(history))), 1)

    def admit(
        self,
        rows: Floats,
        cost_left: float,
        *,
        were_chosen_to_fit: bool,
        share_before_cut: float = 1,
    ) -> int:
        """Count as started the first of these pending rows that are expected to finish in time.

        Returns their number, and withdraws the others. A search's first row always starts. If
        rows that `were_chosen_to_fit` are too slow, the search is out of time. `is_affordable`
        explains `share_before_cut`.
        """
        count, history, by_model = len(rows), self._search.history, self._has_cost_model
        share_before_cut = share_before_cut if self.timeout is None else 0
        if self.clock.is_limited and self.started:
            while count and not is_affordable(
                history, rows[:count], cost_left, by_model, share_before_cut
            ):
                count -= 1
            if count < len(rows):
                self._search.withdraw(rows[count:])
                self._has_refused = True
            is_final = were_chosen_to_fit or cost_left <= 0 or not by_model
            self.is_out_of_time = not count and is_final
        self.started += count
        return count

    def warn_of_early_end(self, compared: int) -> None:
        """Warn if overdue calls ended the search, or if time allowed under two usable results."""
        if self._reason == ALL_HELD:
            warnings.warn(f"The search has ended early. {ALL_HELD}", stacklevel=3)
        elif self.is_out_of_time and compared < 2 and self.count != 1:
            warnings.warn(
                f"Nothing was tuned: {'only one' if compared else 'no'} evaluation finished "
                "within max_time. Allow more time, or make an evaluation cheaper.",
                stacklevel=3,
            )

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
