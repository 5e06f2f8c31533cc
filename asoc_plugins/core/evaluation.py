"""Call an objective on batches of points, here or on an executor's workers."""

import os
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from asoc_plugins.core.arrays import Floats
from asoc_plugins.core.checks import as_float, as_floats

Results: TypeAlias = Generator[tuple[Any, Floats], None, None]


def evaluations(
    objective: Callable[[Any], Any],
    supply: Callable[[], Any],
    vectorized: bool,
    executor: Executor | None,
) -> Results:
    """Yield `(points, losses)` as they finish, until `supply` gives no more points."""
    evaluate = partial(_evaluate, objective, vectorized)
    if executor is not None:
        yield from _on_workers(evaluate, supply, executor)
        return
    while len(points := supply()):
        if vectorized:
            yield points, evaluate(points)
        else:
            yield from _in_turn(objective, points)


def _loss(objective: Callable[[Any], Any], point: Any) -> float:
    return as_float(objective(point.copy()), "the objective's loss")


def _in_turn(objective: Callable[[Any], Any], points: Any) -> Results:
    """If one evaluation raises, those before it are still handed over."""
    losses = []
    try:
        for point in points:
            losses.append(_loss(objective, point))
    finally:
        if losses:
            yield points[: len(losses)], np.array(losses)


def _evaluate(objective: Callable[[Any], Any], vectorized: bool, points: Any) -> Floats:
    if not vectorized:
        return np.array([_loss(objective, point) for point in points])
    copies = [p.copy() for p in points] if isinstance(points, list) else points.copy()
    losses = as_floats(objective(copies), "the objective's losses")
    if len(losses) != len(points):
        raise ValueError(f"the objective returned {len(losses)} losses for {len(points)} points")
    return losses


def _count_workers(executor: Executor) -> int:
    """The standard executors keep their size private. Others get one job for each core."""
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def _on_workers(
    evaluate: Callable[[Any], Floats], supply: Callable[[], Any], executor: Executor
) -> Results:
    """After an evaluation raises, those already running are still collected."""
    jobs: dict[Future[Floats], Any] = {}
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
