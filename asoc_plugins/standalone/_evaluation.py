"""Call an objective on batches of points, here or on an executor's workers."""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import Any

import numpy as np

from asoc_plugins.core.support import Floats, as_loss, as_losses
from asoc_plugins.standalone._private_api import RECOUNT, Workers


def _loss(objective: Callable[[Any], Any], point: Any) -> Any:
    return as_loss(objective(point.copy()), "the objective's loss")


def _evaluate(objective: Callable[[Any], Any], vectorized: bool, points: Any) -> Floats:
    if not vectorized:
        return np.array([_loss(objective, point) for point in points])
    copies = [p.copy() for p in points] if isinstance(points, list) else points.copy()
    losses = as_losses(objective(copies), "the objective's losses")
    if len(losses) != len(points):
        raise ValueError(f"the objective returned {len(losses)} losses for {len(points)} points")
    return losses


class Evaluation:
    """Takes batches from `supply` until one is empty, and hands them to `tell` with their losses.

    Whatever ends it, the results that are in by then are told.
    """

    def __init__(
        self,
        objective: Callable[[Any], Any],
        vectorized: bool,
        supply: Callable[[], Any],
        tell: Callable[[Any, Any], None],
    ) -> None:
        self._objective, self._vectorized = objective, vectorized
        self._supply, self._tell = supply, tell

    def run_here(self) -> None:
        while len(points := self._supply()):
            if self._vectorized:
                self._tell(points, _evaluate(self._objective, True, points))
                continue
            losses = []
            try:
                for point in points:
                    losses.append(_loss(self._objective, point))
            finally:
                if losses:
                    self._tell(points[: len(losses)], losses)

    def run_on(self, workers: Workers) -> None:
        """After an evaluation raises, those already running are still waited for."""
        jobs: dict[Future[Floats], Any] = {}
        errors: list[BaseException] = []
        try:
            while self._refill(workers, jobs, errors):
                wait(jobs, RECOUNT, FIRST_COMPLETED)
                self._collect(workers, jobs, errors)
        finally:
            for job in jobs:
                job.cancel()
            self._collect(workers, {j: p for j, p in jobs.items() if not j.cancelled()}, errors)
        if errors:
            raise errors[0]

    def _refill(
        self, workers: Workers, jobs: dict[Future[Floats], Any], errors: list[BaseException]
    ) -> bool:
        while not errors and len(jobs) < workers.count() and len(points := self._supply()):
            # One opaque job, or Dask would look through the points for tasks of its own.
            jobs[workers.submit(partial(_evaluate, self._objective, self._vectorized, points))] = (
                points
            )
        return bool(jobs)

    def _collect(
        self, workers: Workers, jobs: dict[Future[Floats], Any], errors: list[BaseException]
    ) -> None:
        for job in [job for job in jobs if job.done()]:
            points, error = jobs.pop(job), job.exception()
            if error is None:
                self._tell(points, job.result())
            elif workers.killed_its_workers(error):
                self._tell(points, np.full(len(points), np.nan))
            else:
                errors.append(error)
