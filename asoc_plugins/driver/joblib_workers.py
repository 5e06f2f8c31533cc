"""The active joblib backend as workers, with every use of a backend's private API.

`Parallel` wants its tasks in advance, while here each result decides the next task. So `Parallel`
only starts and stops the backend, and the calls go to the backend one at a time.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from functools import partial
from typing import Any

from joblib import cpu_count
from joblib._parallel_backends import (
    LokyBackend,
    MultiprocessingBackend,
    SequentialBackend,
    ThreadingBackend,
)
from joblib._utils import eval_expr
from joblib.parallel import BatchedCalls, Parallel

from asoc_plugins.driver.executor_workers import is_killed_dask_worker
from asoc_plugins.driver.process_workers import CORES, process_workers
from asoc_plugins.driver.shared import Cloudpickled, Shared
from asoc_plugins.driver.workers import ThisProcess, Workers

TRIES = 5  # How often a value is sent to a Dask cluster whose workers die meanwhile.
LOCAL = (LokyBackend, MultiprocessingBackend, SequentialBackend, ThreadingBackend)


@contextmanager
def joblib_workers(
    n_jobs: int | None, pre_dispatch: int | str, most_calls: float, *, killable: bool
) -> Iterator[Workers]:
    """The workers that `Parallel` would use, for at most `most_calls` at once.

    If they are to be `killable`, as many processes of our own replace a backend on this machine.
    """
    parallel = Parallel(n_jobs)
    if killable and isinstance(parallel._backend, LOCAL):
        count = parallel._effective_n_jobs()
        with process_workers(_cap(count, pre_dispatch, most_calls)) as workers:
            yield workers
        return
    with parallel:
        backend, count = parallel._backend, parallel._effective_n_jobs()
        if count == 1 and not killable:
            yield ThisProcess()
            return
        if count == 0:
            raise RuntimeError(f"{type(backend).__name__} has no active worker")
        backend.start_call()
        try:
            with backend.retrieval_context():
                yield _BackendWorkers(parallel, count, _cap(count, pre_dispatch, most_calls))
        except BaseException:
            backend.abort_everything(ensure_ready=False)
            raise
        finally:
            backend.stop_call()


def _cap(count: int, pre_dispatch: int | str, most_calls: float) -> int:
    """The most calls that may run at once on `count` workers."""
    if pre_dispatch != "all":
        most_calls = min(most_calls, eval_expr(str(pre_dispatch).replace("n_jobs", str(count))))
    return max(int(min(count, most_calls)), 1)


class _BackendWorkers(Workers):
    def __init__(self, parallel: Any, count: int, cap: int) -> None:
        super().__init__()
        self._backend, self._count, self._cap = parallel._backend, count, cap
        self._before_pickling, self._cores = None, None
        is_dask = type(self._backend).__name__ == "DaskDistributedBackend"
        self._client: Any = self._backend.client if is_dask else None
        self._scattered: dict[Shared[Any], Any] = {}  # Dask's futures of what it has been sent.
        if isinstance(self._backend, LokyBackend):
            folders = self._backend._workers._temp_folder_manager  # It keeps the memory maps.
            self._before_pickling = partial(folders.set_current_context, parallel._id)
            self._cores = self._backend.inner_max_num_threads or max(cpu_count() // cap, 1)

    def count(self) -> int:
        return min(self._count - len(self.held()), self._cap)

    def submit(self, call: partial[Any]) -> Future[Any]:
        backend, future = self._backend, Future[Any]()
        future.set_running_or_notify_cancel()
        if not getattr(backend, "supports_sharedmem", False):
            for value in (each for each in call.args if isinstance(each, Shared | Cloudpickled)):
                value.pack()  # Here, since Dask would never report that pickling had failed.
        if self._cores is not None:
            call = partial(_on_cores, self._cores, call)
        calls = [(call.func, list(map(self._on_cluster, call.args)), call.keywords)]
        batch = BatchedCalls(calls, backend.get_nested_backend(), self._before_pickling)
        submit = getattr(backend, "submit", None) or backend.apply_async  # Before joblib 1.5.
        if not getattr(backend, "supports_retrieve_callback", False):
            job = submit(batch, callback=lambda *_: None)
            threading.Thread(target=_finish, args=(future, job.get), daemon=True).start()
            return future
        job = submit(
            batch,
            callback=lambda out: _finish(future, partial(backend.retrieve_result_callback, out)),
        )
        if isinstance(job, Future):  # Dask does not call back if the worker has died.
            job.add_done_callback(partial(_pass_on_error, future))
        return future

    def is_death(self, error: BaseException) -> bool:
        """Dask cancels a call whose arguments died with a worker. They must be sent again."""
        is_cancelled = isinstance(error, CancelledError) and self._client is not None
        if is_dead := is_killed_dask_worker(error) or (
            is_cancelled and self._client.status == "running"
        ):
            self._scattered.clear()
        return is_dead

    def _on_cluster(self, argument: Any) -> Any:
        """Send a `Shared` value to Dask once. joblib would, but it hangs if a worker then dies."""
        if self._client is None or not isinstance(argument, Shared):
            return argument
        for tries_left in reversed(range(TRIES)):
            try:
                if argument not in self._scattered:
                    self._scattered[argument] = self._client.scatter(argument, hash=False)
                break
            except OSError:
                if not tries_left:
                    raise
                time.sleep(1)  # For the scheduler to notice the death.
        return self._scattered[argument]


def _on_cores(cores: int, call: Callable[[], Any]) -> Any:
    """Make a call in a worker process, where "all cores" then means this worker's share.

    joblib limits a worker's OpenMP threads, but LightGBM overrides that with `cpu_count`. Workers
    that each spin on every core make its fits ten to a hundred times slower.
    """
    before, os.environ[CORES] = os.environ.get(CORES), str(cores)
    try:
        return call()
    finally:
        if before is None:
            del os.environ[CORES]
        else:
            os.environ[CORES] = before


def _pass_on_error(future: Future[Any], job: Future[Any]) -> None:
    if job.exception() is not None:
        _finish(future, job.result)


def _finish(future: Future[Any], results: Callable[[], list[Any]]) -> None:
    """Give `future` the one result of a batch of calls, or its error."""
    if not future.done():
        try:
            (result,) = results()
        except BaseException as error:
            future.set_exception(error)
        else:
            future.set_result(result)
