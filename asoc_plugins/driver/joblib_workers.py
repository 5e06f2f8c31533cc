"""The active joblib backend as workers, with every use of a backend's private API.

`Parallel` wants its tasks in advance, while here each result decides the next task. So `Parallel`
only starts and stops the backend, and the calls go to the backend one at a time.
"""

import operator
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from functools import partial
from typing import Any

import cloudpickle
from joblib._parallel_backends import LokyBackend, SequentialBackend, ThreadingBackend
from joblib._utils import eval_expr
from joblib.parallel import BatchedCalls, Parallel

from asoc_plugins.driver.executor_workers import BorrowedWorkers
from asoc_plugins.driver.process_workers import process_workers
from asoc_plugins.driver.shared import CallerConfig, Shared
from asoc_plugins.driver.workers import ThisProcess, Workers

TRIES = 5  # How often a value is sent to a Dask cluster whose workers die meanwhile.
ADVICE = (
    "max_time, timeout and n_jobs fit in other processes. To fit in this one, call fit within "
    "`with joblib.parallel_config(backend='sequential'):`."
)


@contextmanager
def joblib_workers(
    n_jobs: int | None,
    pre_dispatch: int | str,
    most_calls: float,
    *,
    has_timeout: bool,
    has_limit: bool,
) -> Iterator[Workers]:
    """The workers for at most `most_calls` at once.

    Our own processes replace joblib's default backend. Under a time limit they also replace the
    threads that joblib gives to nested work. Any other backend is the user's choice.
    """
    parallel, is_timed = Parallel(n_jobs), has_timeout or has_limit
    backend = parallel._backend
    is_nested = backend.nesting_level and type(backend) is ThreadingBackend
    if isinstance(backend, LokyBackend) or (is_nested and is_timed):
        if (count := parallel._effective_n_jobs()) == 1 and not is_timed:
            yield ThisProcess()
            return
        count = _cap(count, pre_dispatch, most_calls)
        with process_workers(count, ADVICE, backend.inner_max_num_threads) as workers:
            yield workers
        return
    with parallel:
        backend, count = parallel._backend, parallel._effective_n_jobs()
        if isinstance(backend, SequentialBackend) or (count == 1 and not has_timeout):
            if has_timeout:
                warnings.warn(
                    "On this backend the fits run in turn, so timeout cannot end them.",
                    stacklevel=2,
                )
            yield ThisProcess()
            return
        if count == 0:
            raise RuntimeError(f"{type(backend).__name__} has no active worker")
        backend.start_call()
        try:
            with backend.retrieval_context():
                cap = _cap(count, pre_dispatch, most_calls)
                yield _BackendWorkers(backend, count, cap, is_timed=has_timeout)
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


class _BackendWorkers(BorrowedWorkers):
    def __init__(self, backend: Any, count: int, cap: int, *, is_timed: bool) -> None:
        super().__init__(is_timed=is_timed)
        self._backend, self._count, self._cap = backend, count, cap
        self._config = Shared(CallerConfig())
        is_dask = type(self._backend).__name__ == "DaskDistributedBackend"
        self._client: Any = self._backend.client if is_dask else None
        self._scattered: dict[Shared[Any], Any] = {}  # Dask's futures of what it has been sent.

    def count(self) -> int:
        return min(self._count - len(self.held()), self._cap)

    def send(self, call: partial[Any]) -> Future[Any]:
        """The call's positional arguments are sent as they are, so that joblib can share them."""
        backend, future = self._backend, Future[Any]()
        future.set_running_or_notify_cancel()
        function = partial(call.func, **call.keywords)
        if not getattr(backend, "supports_sharedmem", False):
            # Pickled here, since Dask would not report a failure, and pickle takes no lambda.
            function = partial(_call_pickled, cloudpickle.dumps(function))
            for value in (each for each in call.args if isinstance(each, Shared)):
                value.pack()  # Raise here too, if it cannot be pickled.
        arguments = list(map(self._on_cluster, [self._config, function, *call.args]))
        calls = [(operator.call, arguments, dict[str, Any]())]
        batch = BatchedCalls(calls, backend.get_nested_backend())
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
        has_lost_data = is_cancelled and self._client.status == "running"
        if is_dead := has_lost_data or super().is_death(error):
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


def _call_pickled(function: bytes, *arguments: Any) -> Any:
    return pickle.loads(function)(*arguments)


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
