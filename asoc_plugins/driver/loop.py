"""The loop: hand out a task, take its result, store it, and ask the callback whether to stop.

`Task` and `Schedule` say what a front end provides, and `run` drives them.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

from asoc_plugins.driver.checkpoint import Checkpoint
from asoc_plugins.driver.failures import WorkerDied
from asoc_plugins.driver.limits import ALL_HELD, Limits
from asoc_plugins.driver.workers import ThisProcess, Workers

LONGEST_WAIT = 1.0  # Seconds without a result after which the loop looks for new workers.
POLL = 0.02  # The seconds between looks at a call that has not begun, if calls are timed.
SHORTEST = 1.0  # However short the time limit, a search gets so many seconds for a first result.
# When overdue calls hold every worker, the loop waits `HELD` timeouts for one of them to end, or
# `HELD` seconds if that is longer.
HELD = 10
# A point counts as failed once the search's process has died this many times while evaluating it.
# One death may be chance.
FATAL = 2


class Task(Protocol):
    @property
    def call(self) -> partial[Any]:
        """What a worker runs."""

    @property
    def points(self) -> Sequence[Any]:
        """The points that it evaluates, in whole or in part."""

    @property
    def timeouts(self) -> float:
        """The task's time limit, as a multiple of `timeout`."""

    @property
    def may_run_here(self) -> bool:
        """Whether it keeps the time limit by itself, and so may run in the search's process."""

    @property
    def useful_for(self) -> float:
        """The seconds after which its result would come too late to be of use."""


T = TypeVar("T", bound=Task)


class Schedule(Protocol[T]):
    """A front end's side of the loop.

    An evaluation may need several tasks, as a candidate's folds do, and a task may hold several
    evaluations, as a vectorized batch does.
    """

    @property
    def told(self) -> int:
        """How many evaluations have their result."""

    @property
    def has_result(self) -> bool:
        """Whether the search would have anything to show if it ended now."""

    def time_left(self) -> float:
        """Seconds until the tasks must have ended, for the search to keep its time limit."""

    def next_task(self) -> T | None:
        """None if nothing is to start now. The search ends once nothing is running either."""

    def take(self, task: T, result: Any) -> None:
        """Take a result. After Ctrl-C the same one may come again, and must then count once."""

    def parts(self, task: T) -> list[T]:
        """The smallest tasks that together replace this one, or none if it is no longer needed."""

    def take_failure(self, task: T, error: BaseException, seconds: float) -> None:
        """Count as failed a task that was overdue or killed its process. `seconds` may be NaN."""

    def give_up(self, task: T) -> None:
        """Note that a task was killed since it ran for longer than it was `useful_for`."""

    def close(self, *, is_cut_off: bool) -> None:
        """Keep whatever has finished. If the clock has cut evaluations off, keep their parts."""

    def report(self) -> Any:
        """What the callback gets after new results, or None if it is not to be called."""

    def summary(self) -> dict[str, float]:
        """What the progress bar shows."""


def run(
    schedule: Schedule[T],
    workers: Workers,
    limits: Limits,
    checkpoint: Checkpoint | None,
    *,
    progress: bool,
) -> None:
    """Run the schedule's tasks. Whatever ends the search, each result that is in by then is kept.

    After an error on a worker or in the callback, running tasks are waited for. After Ctrl-C they
    are not. The time limit ends running tasks if the workers can kill, or if there is a timeout.
    """
    with _progress_bar(limits.count, schedule.told, schedule.summary, shown=progress) as advance:
        _Loop(schedule, workers, limits, checkpoint, advance).run()


def result_of(workers: Workers, call: partial[Any], timeout: float | None) -> Any:
    """Make one call. Raises `TimeoutError` if it runs for longer than the `timeout`."""
    future = workers.submit(call)
    while not (future.done() or workers.has_begun(future)):
        wait([future], POLL, FIRST_COMPLETED)
    if not future.done():
        wait([future], min(timeout or math.inf, threading.TIMEOUT_MAX), FIRST_COMPLETED)
    if not future.done():
        workers.abandon(future)
        raise TimeoutError
    return future.result()


class _Loop(Generic[T]):
    def __init__(
        self,
        schedule: Schedule[T],
        workers: Workers,
        limits: Limits,
        checkpoint: Checkpoint | None,
        advance_bar: Callable[[int], None],
    ) -> None:
        self._schedule, self._workers, self._limits = schedule, workers, limits
        self._checkpoint, self._advance_bar = checkpoint, advance_bar
        self._stored = schedule.told  # The results that the checkpoint and the callback have had.
        self._running: dict[Future[Any], T] = {}
        self._done: list[Future[Any]] = []
        # Tasks that may have killed a worker or an earlier run. Each runs alone, to find out.
        self._suspects: list[T] = []
        self._alone: Future[Any] | None = None
        self._broken: list[T] = []  # Those that were running when the whole executor broke.
        self._is_timed = bool(limits.timeout or (workers.can_kill and limits.clock.is_limited))
        self._began: dict[Future[Any], float] = {}  # When each call was first seen to have begun.
        self._first_began = math.inf
        self._is_cut_off = False  # Whether to end now, without waiting for the running tasks.
        self._errors: list[BaseException] = []

    def run(self) -> None:
        try:
            while self._hand_out():
                self._start_timers()
                if not any(future.done() for future in self._running):
                    wait(self._running, self._seconds_to_wait(), FIRST_COMPLETED)
                self._collect()
                if self._is_timed:
                    self._end_overdue()
        except BaseException as error:
            self._errors.append(error)
            for future in self._running:
                future.cancel()
            self._collect()
            self._close()
            raise
        self._close()
        if self._errors:
            raise self._errors[0]

    def _hand_out(self) -> bool:
        """Give the free workers something to do, and say whether any task is left to wait for."""
        running = self._running
        while not (self._errors or self._is_cut_off or self._alone in running):
            if running and (self._suspects or len(running) >= self._workers.count()):
                break
            if self._suspects:
                self._try_alone(self._suspects.pop(0))
            elif (task := self._schedule.next_task()) is None:
                break
            elif self._deaths(task):
                self._suspects += self._schedule.parts(task)
            else:
                self._submit(task)
        return bool(running)

    def _deaths(self, task: T) -> int:
        return 0 if self._checkpoint is None else self._checkpoint.deaths(task.points)

    def _try_alone(self, task: T) -> None:
        if not self._schedule.parts(task):
            return
        if self._deaths(task) < FATAL:
            self._alone = self._submit(task)
        else:
            error = RuntimeError(f"The search crashed {FATAL} times while evaluating this point.")
            self._apply(partial(self._schedule.take_failure, task, error, math.nan))

    def _submit(self, task: T) -> Future[Any] | None:
        if not self._running and self._workers.held() and not self._wait_for_a_worker():
            self._is_cut_off = True
            return None
        if self._checkpoint is not None:
            self._checkpoint.update([*self._running_points(), *task.points])
        is_here = task.may_run_here and self._workers.is_dispensable() and not self._limits.timeout
        future = (ThisProcess() if is_here else self._workers).submit(task.call)
        self._running[future] = task
        return future

    def _wait_for_a_worker(self) -> bool:
        """Wait a while for an abandoned call to end. Returns whether a worker is free."""
        workers, longest = self._workers, HELD * max(self._limits.timeout or 0, 1)
        if workers.count() < 1:
            seconds = max(min(longest, self._schedule.time_left()), 0)
            wait(workers.held(), seconds, FIRST_COMPLETED)
        if workers.count() < 1 and self._schedule.time_left() <= 0:
            self._limits.is_out_of_time = True
        elif workers.count() < 1:
            self._limits.stop(ALL_HELD)
        return workers.count() > 0

    def _start_timers(self) -> None:
        if self._is_timed:
            self._began = {
                future: self._began.get(future) or time.monotonic()
                for future in self._running
                if future in self._began or self._workers.has_begun(future)
            }
            self._first_began = min([self._first_began, *self._began.values()])

    def _seconds_to_wait(self) -> float:
        if not self._is_timed:
            return LONGEST_WAIT
        now, began, running = time.monotonic(), self._began, self._running
        dues = [began[future] + self._allowed(running[future]) - now for future in began]
        if len(began) < len(running):
            dues.append(POLL)
        return max(min(LONGEST_WAIT, self._time_left(), *dues), 0)

    def _time_left(self) -> float:
        """Until there is a result, the time limit counts from when the first call began."""
        if self._schedule.has_result or not self._workers.can_kill:
            return self._schedule.time_left()
        return self._first_began + max(self._limits.clock.seconds, SHORTEST) - time.monotonic()

    def _timeout(self, task: T) -> float:
        return (self._limits.timeout or math.inf) * task.timeouts

    def _allowed(self, task: T) -> float:
        return min(self._timeout(task), task.useful_for if self._workers.can_kill else math.inf)

    def _collect(self) -> None:
        """Take the results that are in. After Ctrl-C, this goes on with the one it was taking."""
        running, done, workers = self._running, self._done, self._workers
        done += [f for f in running if f.done() and f not in done]
        while done:
            future = done[0]
            task = running[future]
            error = CancelledError() if future.cancelled() else future.exception()
            if error is None:
                self._apply(partial(self._schedule.take, task, future.result()))
            elif workers.is_death(error):
                is_to_blame = isinstance(error, WorkerDied) and error.is_to_blame
                self._fail(task, error, math.nan, is_sure=is_to_blame or future is self._alone)
            else:
                self._errors.append(error)
                if isinstance(error, BrokenExecutor):
                    self._broken.append(task)
            del running[future], done[0]

    def _end_overdue(self) -> None:
        """Fail the overdue tasks. Once the time is up, drop the others without a result."""
        if self._time_left() <= 0:
            self._limits.is_out_of_time = self._is_cut_off = True
        for future, task in list(self._running.items()):
            seconds = time.monotonic() - self._began.get(future, math.inf)
            if future.done() or not (self._is_cut_off or seconds >= self._allowed(task)):
                continue
            self._workers.abandon(future)
            del self._running[future]
            if seconds >= self._timeout(task):
                error = TimeoutError(f"Still running after timeout={self._limits.timeout:g} s.")
                self._fail(task, error, self._timeout(task), is_sure=True)
            elif not self._is_cut_off:
                self._apply(partial(self._schedule.give_up, task))

    def _fail(self, task: T, error: BaseException, seconds: float, *, is_sure: bool) -> None:
        """Count the task as failed if its one point is surely the cause. Else try its parts."""
        if is_sure and len(task.points) <= 1:
            self._apply(partial(self._schedule.take_failure, task, error, seconds))
        else:
            self._suspects += self._schedule.parts(task)

    def _running_points(self) -> list[Any]:
        """The points that a later run will suspect if this process dies now."""
        tasks = [task for future, task in self._running.items() if not future.done()]
        return [point for task in tasks + self._broken for point in task.points]

    def _close(self) -> None:
        self._apply(partial(self._schedule.close, is_cut_off=self._is_cut_off))
        if self._checkpoint is not None:
            self._checkpoint.running = [point for task in self._broken for point in task.points]

    def _apply(self, tell: Callable[[], None]) -> None:
        """Call `tell`, and then store and show any results that are new."""
        try:
            tell()
            if new := self._schedule.told - self._stored:
                self._stored += new
                if self._checkpoint is not None:
                    self._checkpoint.update(self._running_points())
                self._advance_bar(new)
                if not self._errors:
                    self._limits.consult_callback(self._schedule.report)
        except Exception as error:
            self._errors.append(error)


@contextmanager
def _progress_bar(
    total: int | None, done: int, summary: Callable[[], dict[str, float]], *, shown: bool
) -> Iterator[Callable[[int], None]]:
    """Yields a function that counts that many more results."""
    if not shown:  # Even a disabled bar starts a thread and fixes multiprocessing's start method.
        yield lambda count: None
        return
    from tqdm.auto import tqdm  # In a notebook, importing it may warn.

    with tqdm(total=total, initial=done) as bar:

        def advance(count: int) -> None:
            bar.set_postfix(summary(), refresh=False)
            bar.update(count)

        yield advance
