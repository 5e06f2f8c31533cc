"""Call an objective on batches of points, here or on an executor's workers."""

import os
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from functools import partial
from typing import Any, TypeAlias

from asoc_plugins.core.checks import as_float, as_list

BATCH = 10  # Points for one call of a vectorized objective: fewer calls against a staler model.

Results: TypeAlias = Generator[tuple[Any, list[float]], None, None]


def evaluations(
    objective: Callable[[Any], Any],
    next_batch: Callable[[int], Any],
    vectorized: bool,
    executor: Executor | None,
) -> Results:
    """Yield `(points, losses)` as they finish, until `next_batch` gives no more points."""
    evaluate = partial(_evaluate, objective, vectorized)
    supply = partial(next_batch, BATCH if vectorized else 1)
    if executor is None:
        while len(points := supply()):
            yield points, evaluate(points)
    else:
        yield from _on_workers(evaluate, supply, executor)


def _evaluate(objective: Callable[[Any], Any], vectorized: bool, points: Any) -> list[float]:
    copies = [p.copy() for p in points] if isinstance(points, list) else points.copy()
    if vectorized:
        losses = as_list(objective(copies), "the vectorized objective's result")
        if len(losses) != len(points):
            raise ValueError(
                f"the objective returned {len(losses)} losses for {len(points)} points"
            )
    else:
        losses = [objective(copies[0])]
    return [as_float(loss, "the objective's loss") for loss in losses]


def _count_workers(executor: Executor) -> int:
    """The standard executors keep their size private. Others get one job for each core."""
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def _on_workers(
    evaluate: Callable[[Any], list[float]], supply: Callable[[], Any], executor: Executor
) -> Results:
    """After an evaluation raises, those already running are still collected."""
    jobs: dict[Future[list[float]], Any] = {}
    error: BaseException | None = None
    workers = _count_workers(executor)
    try:
        while True:
            while error is None and len(jobs) < workers and len(points := supply()):
                jobs[executor.submit(evaluate, points)] = points
            if not jobs:
                break
            done, _ = wait(jobs, return_when=FIRST_COMPLETED)
            for job in [job for job in jobs if job in done]:
                points = jobs.pop(job)
                if job.exception() is None:
                    yield points, job.result()
                else:
                    error = error or job.exception()
    finally:
        for job in jobs:
            job.cancel()
    if error is not None:
        raise error
