"""A standard executor or a Dask client as workers, with every use of their private API."""

import os
import sys
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from typing import Any

from asoc_plugins.driver.workers import Workers

RECOUNT = 1.0  # Seconds for which a cluster's size is taken to hold.


class ExecutorWorkers(Workers):
    def __init__(self, executor: Any) -> None:
        super().__init__()
        self._executor, self._client = executor, None
        dask = sys.modules.get("distributed")  # Whoever has a client has imported it.
        if dask and isinstance(executor, dask.Client):
            self._executor, self._client = executor.get_executor(), executor
        elif dask and isinstance(executor, dask.cfexecutor.ClientExecutor):
            self._client = executor._client
        self._counted, self._count = -RECOUNT, 0

    def count(self) -> int:
        """An executor that does not say how many workers it has gets one for each core."""
        if self._client is None:
            size = getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1
            return size - len(self.held())
        if time.monotonic() - self._counted >= RECOUNT:
            self._counted, self._count = time.monotonic(), sum(self._client.nthreads().values())
        return max(self._count, 1) - len(self.held())

    def submit(self, call: partial[Any]) -> Future[Any]:
        """The arguments stay inside `call`, or Dask would look through them for tasks."""
        # Dask would answer a repeated "pure" call with the earlier result.
        options = {} if self._client is None else {"pure": False}
        future: Future[Any] = self._executor.submit(call, **options)
        return future

    def has_begun(self, future: Future[Any]) -> bool:
        """Whether the call has started on a worker.

        Thread and process pools report this, though a process pool counts a worker's start-up as
        running. With other executors, a call counts as started once there is any worker.
        """
        if isinstance(self._executor, ThreadPoolExecutor | ProcessPoolExecutor):
            return future.running()
        return self._client is None or self._count > 0

    def is_death(self, error: BaseException) -> bool:
        return is_killed_dask_worker(error)


def is_killed_dask_worker(error: BaseException) -> bool:
    """Whether Dask gave up on a call because each worker that tried it died."""
    dask = sys.modules.get("distributed")
    return dask is not None and isinstance(error, dask.KilledWorker)
