"""Call an objective on batches of points, here or on an executor's workers."""

import math
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

from asoc_plugins.standalone._objective import Objective
from asoc_plugins.standalone._private_api import RECOUNT, Workers


class Loop(Protocol):
    """Where the points come from, and where their losses go."""

    @property
    def told(self) -> int: ...

    def next_batch(self) -> Any:
        """Empty at the end."""

    def tell(self, points: Any, outcomes: Any, seconds: list[float]) -> None: ...

    def review(self) -> None:
        """Called after each `tell` until something has raised."""


@dataclass(eq=False)
class _Batch:
    points: Any
    outcomes: Any = ()  # The results of the points that have been evaluated so far, in order.
    seconds: list[float] = field(default_factory=list)  # What each of those took.
    runs_alone: bool = False
    told_before: int | None = None  # The loop's count when telling began.


class Evaluation:
    """Evaluates a loop's batches. Whatever ends it, each result that is in by then is told once.

    After an error, evaluations that are already running are waited for. After Ctrl-C they are not.
    """

    def __init__(self, objective: Objective, loop: Loop) -> None:
        self._objective, self._loop = objective, loop
        self._jobs: dict[Future[Any], _Batch] = {}
        self._untold: list[_Batch] = []
        # Points that were running when a worker died. Each runs again, alone, to find the cause.
        self._suspects: list[_Batch] = []
        self._errors: list[BaseException] = []

    def run(self, workers: Workers | None) -> None:
        try:
            if workers is None:
                self._run_here()
            else:
                self._run_on(workers)
        except BaseException as error:
            self._errors.append(error)
            for job in self._jobs:
                job.cancel()
            if workers is not None:
                self._collect(workers)
            self._tell_untold()
            raise
        if self._errors:
            raise self._errors[0]

    def _run_here(self) -> None:
        while not self._errors and len(points := self._loop.next_batch()):
            batch = _Batch(points, [])
            self._untold.append(batch)
            if self._objective.is_vectorized:
                batch.outcomes, batch.seconds = self._objective(points)
            else:
                for point in points:
                    outcome, seconds = self._objective.of_one(point)
                    batch.seconds.append(seconds)
                    batch.outcomes.append(outcome)
            self._tell_untold()

    def _run_on(self, workers: Workers) -> None:
        while self._refill(workers):
            wait(self._jobs, RECOUNT, FIRST_COMPLETED)
            self._collect(workers)
            self._tell_untold()

    def _refill(self, workers: Workers) -> bool:
        """Give the free workers something to do, and say whether any job is left to wait for."""
        jobs = self._jobs
        if self._suspects and not jobs and not self._errors:
            self._submit(workers, self._suspects.pop(0))
        if not (self._errors or self._suspects or any(b.runs_alone for b in jobs.values())):
            while len(jobs) < workers.count() and len(points := self._loop.next_batch()):
                self._submit(workers, _Batch(points))
        return bool(jobs)

    def _submit(self, workers: Workers, batch: _Batch) -> None:
        # One opaque job, or Dask would look through the points for tasks of its own.
        job = partial(self._objective, batch.points)
        self._jobs[workers.submit(job)] = batch

    def _collect(self, workers: Workers) -> None:
        for job in [job for job in self._jobs if job.done() and not job.cancelled()]:
            batch, error = self._jobs[job], job.exception()
            if error is None:
                batch.outcomes, batch.seconds = job.result()
            elif not workers.killed_its_workers(error):
                self._errors.append(error)
            elif batch.runs_alone:
                batch.outcomes = [math.nan]
            else:
                singles = (batch.points[i : i + 1] for i in range(len(batch.points)))
                self._suspects += [_Batch(single, runs_alone=True) for single in singles]
            if batch not in self._untold:  # An interrupt may have come just before the next line.
                self._untold.append(batch)
            del self._jobs[job]

    def _tell_untold(self) -> None:
        """Tell the finished results. After an interrupt, the count shows if they were told."""
        loop = self._loop
        while self._untold:
            batch, count = self._untold[0], len(self._untold[0].outcomes)
            if batch.told_before is None:
                batch.told_before = loop.told
            try:
                if count and loop.told == batch.told_before:
                    loop.tell(batch.points[:count], batch.outcomes, batch.seconds[:count])
                    if not self._errors:
                        loop.review()
            except Exception as error:
                self._errors.append(error)
                if count > 1 and loop.told == batch.told_before:  # Keep the losses that are valid.
                    self._untold += [
                        _Batch(
                            batch.points[i : i + 1],
                            batch.outcomes[i : i + 1],
                            batch.seconds[i : i + 1],
                        )
                        for i in range(count)
                    ]
            del self._untold[0]
