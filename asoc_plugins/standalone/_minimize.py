"""`minimize`: the ask/tell loop, with checkpoints, executors and stopping rules."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from asoc_plugins.core.support import Floats, as_float, as_int, check_callable
from asoc_plugins.driver import (
    Clock,
    ExecutorWorkers,
    Limits,
    StaleResults,
    ThisProcess,
    Workers,
    as_timeout,
    open_checkpoint,
    rechecking,
    run,
)
from asoc_plugins.standalone._checkpoint import Contents, bar_forbidden, resumed, stored_best
from asoc_plugins.standalone._objective import Objective
from asoc_plugins.standalone._optimizer import ASOC
from asoc_plugins.standalone._points import SpaceLike
from asoc_plugins.standalone._schedule import PointSchedule


def minimize(
    objective: Callable[[Any], Any],
    space: SpaceLike,
    budget: int | None = None,
    *,
    seed: int | None = None,
    strategy: str = "auto",
    noisy: bool = False,
    drifting: bool = False,
    feasible: Callable[[Any], bool] | None = None,
    vectorized: bool = False,
    executor: Any = None,
    n_jobs: int | None = None,
    timeout: float | None = None,
    start_points: Iterable[Any] | None = None,
    patience: int | None = None,
    max_time: float | None = None,
    callback: Callable[[OptimizeResult], object] | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    prior: Any = None,
    catch: type[Exception] | Iterable[type[Exception]] = (),
) -> OptimizeResult:
    """Minimise `objective` over `space` within a number of evaluations or of seconds.

    Parameters
    ----------
    objective : callable
        Takes a point and returns its loss, a sequence of them for several objectives, or NaN for
        a failure. It may also return `{"loss": ..., "constraints": [...]}`, where a constraint is
        met if its value is zero or less. If it raises, or on Ctrl-C, the exception passes on with
        the results so far as its `asoc_result`.
    space, seed, strategy, noisy, drifting, feasible, prior
        As for `ASOC`.
    budget : int, optional
        The number of evaluations, counting those in the checkpoint. Without it, `max_time` or
        `patience` ends the search.
    vectorized : bool, default False
        The objective takes a batch of points, as `ASOC.ask(n)` gives them, and returns a loss
        for each. A batch has 10 points with `"auto"`, and more with the other strategies. Under
        `max_time` it gets at most a tenth of the time left. If it is overdue or raises what
        `catch` names, its points are evaluated again one by one.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Evaluate on its workers, handing each a new point as soon as it is free. Dask workers
        may join and leave. Any other executor gets one job for each local core. If a process pool
        breaks, its exception passes on.
    n_jobs : int, optional
        Evaluate in this many local processes, in place of an `executor`. -1 is one for each core,
        and 1 is this process. An evaluation that kills a worker process counts as a failure.
    timeout : float, optional
        Seconds for one evaluation, after which it counts as a failure. Without an `executor`,
        evaluations then run in worker processes, and one that is overdue is killed.
        A batch of n points gets n times the timeout.
    start_points : list of points, optional
        Evaluate these first, exactly as given. They count toward `budget`, and a resumed run skips
        those that it has. A repeated one is evaluated once, unless `noisy` or `drifting`.
    patience : int, optional
        Stop after this many evaluations in a row without a new best.
    max_time : float, optional
        Seconds for this call. An evaluation starts only if it should finish in time. If the clock
        will end the search, cheaper points are preferred. With `n_jobs` or `timeout`, the limit
        also ends running evaluations.
    callback : callable, optional
        Gets the result so far after each evaluation or batch. To stop the search it returns
        True or raises `StopIteration`.
    progress : bool, default False
        Show a progress bar on standard error.
    checkpoint : path, optional
        Save there after each evaluation or batch, and resume from there if the file exists. The
        space may then have wider ranges and more options. The stored best is evaluated again,
        and `ValueError` is raised if its loss has changed. See :doc:`/recipes/crashes`.
    catch : exception type or several, optional
        If the objective raises one of these, that evaluation counts as a failure, and its
        `Observation.error` has the exception's text.

    Returns
    -------
    scipy.optimize.OptimizeResult
        `x` and `fun` are the best point and its loss; if every evaluation failed they are None
        and NaN, and `success` is False, as it is if none met the constraints. `nfev` counts the
        evaluations, `message` says why the search stopped, and `optimizer` is the `ASOC` that ran
        it. With several objectives, `x` holds the points of the Pareto front and `fun` a row of
        losses for each.

    Examples
    --------
    >>> result = minimize(lambda x: ((x - 1) ** 2).sum(), [(-5, 5)] * 2, 60, seed=0)
    >>> result.x.round(1), result.nfev
    (array([1., 1.]), 60)
    """
    budget = None if budget is None else as_int(budget, "budget", minimum=1)
    patience = None if patience is None else as_int(patience, "patience", minimum=1)
    max_time = None if max_time is None else as_float(max_time, "max_time")
    if max_time is not None and not max_time > 0:
        raise ValueError(f"max_time must be above zero, got {max_time}")
    timeout = as_timeout(timeout)
    n_jobs = None if n_jobs is None else as_int(n_jobs, "n_jobs")
    if n_jobs == 0:
        raise ValueError("n_jobs must be a number of processes, or -1 for all cores, got 0")
    if n_jobs is not None and executor is not None:
        raise ValueError("n_jobs and executor both choose the workers; give only one of them")
    if budget is None and patience is None and max_time in (None, math.inf):
        raise ValueError("budget is None, so give max_time or patience to end the search")
    if not callable(objective):
        raise TypeError(f"objective must be callable, got {objective!r}")
    check_callable(callback, "callback")
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be an Executor or a Dask Client, got {executor!r}")
    if checkpoint is not None and not isinstance(checkpoint, str | os.PathLike):
        raise TypeError(f"checkpoint must be a path, got {checkpoint!r}")
    optimizer = ASOC(
        space,
        seed=seed,
        strategy=strategy,
        noisy=noisy,
        drifting=drifting,
        feasible=feasible,
        prior=prior,
    )
    space_given, start_rows = optimizer._search.space, _start_rows(optimizer, start_points)
    clock, evaluate = Clock(max_time), Objective(objective, vectorized, _exception_types(catch))
    # "fast" and "paper" evaluate a whole generation as one task, unless some option needs the
    # results one at a time.
    watchers = executor, patience, max_time, callback, checkpoint
    is_watched = n_jobs not in (None, 1) or any(each is not None for each in watchers)
    together = vectorized or (strategy != "auto" and not is_watched)
    schedule = None
    try:
        with open_checkpoint(checkpoint) as file, ExitStack() as stack:
            workers: Workers = ThisProcess()
            if executor is not None:
                workers = ExecutorWorkers(executor, is_timed=timeout is not None)
            elif timeout is not None or n_jobs not in (None, 1):
                workers, evaluate = _in_processes(stack, n_jobs or 1, evaluate)
            if file is not None:
                optimizer = resumed(file, optimizer, budget, check_seed=seed is not None)
                start_rows = optimizer._search.space.translated(start_rows, space_given)
                bar_forbidden(optimizer, start_rows)
            optimizer._search.enqueue(start_rows)
            limits = Limits(optimizer._search, clock, budget, patience, callback, timeout)
            schedule = PointSchedule(optimizer, evaluate, limits, workers, together=together)
            find = partial(stored_best, optimizer, schedule.told, evaluate)
            with rechecking(find, workers, clock, timeout, file, Contents(optimizer)):
                run(schedule, workers, limits, file, progress=progress)
        limits.warn_of_early_end(compared=schedule.told)
        return schedule.report()
    except BaseException as error:
        if schedule is not None and not isinstance(error, StaleResults):
            vars(error)["asoc_result"] = schedule.report(error)
            error.add_note("The results so far are in this exception's `asoc_result`.")
        raise


def _in_processes(
    stack: ExitStack, n_jobs: int, objective: Objective
) -> tuple[Workers, Objective]:
    """Processes that end with the `stack`, and the objective wrapped to be sent to each once."""
    # Imported here, since joblib would make every import of this library slower.
    from joblib import cpu_count

    from asoc_plugins.driver.process_workers import process_workers, sendable
    from asoc_plugins.driver.shared import Shared

    advice = "Leave out n_jobs and timeout, or give a ThreadPoolExecutor as the executor."
    with sendable(advice):
        (function := Shared(objective.function)).pack()
    count = n_jobs if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1)
    workers = stack.enter_context(process_workers(count, advice))
    return workers, replace(objective, function=function)


def _exception_types(catch: Any) -> tuple[type[Exception], ...]:
    kinds = tuple(catch) if np.iterable(catch) else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in kinds):
        raise TypeError(f"catch must be a subclass of Exception, or several, got {catch!r}")
    return kinds


def _start_rows(optimizer: ASOC, points: Any) -> Floats:
    points = [] if points is None else [points] if isinstance(points, Mapping) else points
    try:
        return optimizer._format.rows(points)
    except (TypeError, ValueError) as error:
        raise type(error)(f"start_points must be a list of points: {error}") from None
