"""One interface to standard executors and Dask clients, with every use of their private API."""

import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")

RECOUNT = 1.0  # Seconds for which a cluster's size is taken to hold.


class Workers:
    def __init__(self, executor: Any) -> None:
        self._executor, self._client = executor, None
        dask = sys.modules.get("distributed")  # Whoever has a client has imported it.
        if dask and isinstance(executor, dask.Client):
            self._executor, self._client = executor.get_executor(), executor
        elif dask and isinstance(executor, dask.cfexecutor.ClientExecutor):
            self._client = executor._client
        self._counted, self._count = -RECOUNT, 0

    def count(self) -> int:
        """How many jobs can run at once. An executor that does not say gets one for each core."""
        if self._client is None:
            return getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1
        if time.monotonic() - self._counted >= RECOUNT:
            self._counted, self._count = time.monotonic(), sum(self._client.nthreads().values())
        return max(self._count, 1)

    def submit(self, job: Callable[[], T]) -> Future[T]:
        """Dask would otherwise answer a repeated point with the earlier result."""
        options = {} if self._client is None else {"pure": False}
        future: Future[T] = self._executor.submit(job, **options)
        return future

    def killed_its_workers(self, error: BaseException) -> bool:
        """Whether Dask gave up on a job because each worker that tried it died."""
        return self._client is not None and isinstance(
            error, sys.modules["distributed"].KilledWorker
        )
