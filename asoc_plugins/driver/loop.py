"""The loop: hand out a task, take its result, keep it, and ask the callback whether to stop."""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

from asoc_plugins.driver.checkpoint import Checkpoint
from asoc_plugins.driver.limits import Limits
from asoc_plugins.driver.progress import progress_bar
from asoc_plugins.driver.workers import Workers

LONGEST_WAIT = 1.0  # Seconds without a result after which the loop looks for new workers.


class Task(Protocol):
    @property
    def call(self) -> partial[Any]:
        """What a worker runs."""


T = TypeVar("T", bound=Task)


class Schedule(Protocol[T]):
    """A front end's side of the loop.

    An evaluation may need several tasks, as a candidate's folds do, and a task may hold several
    evaluations, as a vectorized batch does.
    """

    @property
    def told(self) -> int:
        """How many evaluations have their result."""

    def next_task(self) -> T | None:
        """None if nothing is to start now. The search ends once nothing is running either."""

    def take(self, task: T, result: Any) -> None:
        """Take a result. After Ctrl-C the same one may come again, and must then count once."""

    def parts(self, task: T) -> list[T]:
        """The smallest tasks that together replace this one."""

    def take_failure(self, task: T, error: BaseException) -> None:
        """Count as failed a task that killed its worker."""

    def close(self) -> None:
        """Keep whatever has finished, since no more results will come."""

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
    are not.
    """
    with progress_bar(limits.count, schedule.told, schedule.summary, shown=progress) as advance:
        _Loop(schedule, workers, limits, checkpoint, advance).run()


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
        self._kept = schedule.told
        self._running: dict[Future[Any], T] = {}
        self._done: list[Future[Any]] = []
        # Tasks that were running when a worker died. Each runs again, alone, to find the cause.
        self._suspects: list[T] = []
        self._alone: Future[Any] | None = None
        self._errors: list[BaseException] = []

    def run(self) -> None:
        try:
            while self._hand_out():
                if not any(future.done() for future in self._running):
                    wait(self._running, LONGEST_WAIT, FIRST_COMPLETED)
                self._collect()
        except BaseException as error:
            self._errors.append(error)
            for future in self._running:
                future.cancel()
            self._collect()
            self._keep(self._schedule.close)
            raise
        self._keep(self._schedule.close)
        if self._errors:
            raise self._errors[0]

    def _hand_out(self) -> bool:
        """Give the free workers something to do, and say whether any task is left to wait for."""
        running, workers = self._running, self._workers
        if self._errors or self._alone in running:
            return bool(running)
        if self._suspects and not running:
            suspect = self._suspects.pop(0)
            self._alone = workers.submit(suspect.call)
            running[self._alone] = suspect
        elif not self._suspects:
            while len(running) < workers.count() and (task := self._schedule.next_task()):
                running[workers.submit(task.call)] = task
        return bool(running)

    def _collect(self) -> None:
        """Take the results that are in. After Ctrl-C, this goes on with the one it was taking."""
        running, done = self._running, self._done
        done += [f for f in running if f.done() and not f.cancelled() and f not in done]
        while done:
            future = done[0]
            task, error = running[future], future.exception()
            if error is None:
                self._keep(partial(self._schedule.take, task, future.result()))
            elif not self._workers.is_death(error):
                self._errors.append(error)
            elif future is self._alone:
                self._keep(partial(self._schedule.take_failure, task, error))
            else:
                self._suspects += self._schedule.parts(task)
            del running[future], done[0]

    def _keep(self, tell: Callable[[], None]) -> None:
        """Call `tell`, and then store and show any results that are new."""
        try:
            tell()
            if new := self._schedule.told - self._kept:
                self._kept += new
                if self._checkpoint is not None:
                    self._checkpoint.update()
                self._advance_bar(new)
                if not self._errors:
                    self._limits.consult_callback(self._schedule.report)
        except Exception as error:
            self._errors.append(error)
