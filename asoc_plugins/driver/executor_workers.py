"""Someone else's workers: a standard executor or Dask, with every use of their private API."""

import os
import sys
import time
from abc import abstractmethod
from concurrent.futures import Future
from functools import partial
from typing import Any

from asoc_plugins.driver.workers import Workers

RECOUNT = 1.0  # Seconds for which a cluster's size is taken to hold.


class BorrowedWorkers(Workers):
    """They cannot be killed, and do not tell when a call begins.

    So if calls are timed, each follows a probe that does nothing. Once the probe is back, a
    worker is free and has imported what the call needs.
    """

    def __init__(self, *, is_timed: bool) -> None:
        self._is_timed, self._abandoned = is_timed, list[Future[Any]]()
        self._probes: dict[Future[Any], Future[Any]] = {}

    @abstractmethod
    def send(self, call: partial[Any]) -> Future[Any]: ...

    def submit(self, call: partial[Any]) -> Future[Any]:
        if not self._is_timed:
            return self.send(call)
        self._probes = {sent: probe for sent, probe in self._probes.items() if not sent.done()}
        probe, future = self.send(partial(_probe, call.func, *call.args)), self.send(call)
        self._probes[future] = probe
        return future

    def has_begun(self, future: Future[Any]) -> bool:
        return future not in self._probes or self._probes[future].done()

    def abandon(self, future: Future[Any]) -> None:
        self._abandoned.append(future)

    def held(self) -> list[Future[Any]]:
        self._abandoned = [future for future in self._abandoned if not future.done()]
        return self._abandoned

    def is_death(self, error: BaseException) -> bool:
        """Dask gives up on a call once each worker that has tried it has died."""
        dask = sys.modules.get("distributed")
        return dask is not None and isinstance(error, dask.KilledWorker)


def _probe(*parts_of_a_call: Any) -> None:
    pass


class ExecutorWorkers(BorrowedWorkers):
    def __init__(self, executor: Any, *, is_timed: bool) -> None:
        super().__init__(is_timed=is_timed)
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

    def send(self, call: partial[Any]) -> Future[Any]:
        """The arguments stay inside `call`, or Dask would look through them for tasks."""
        # Dask would answer a repeated "pure" call with the earlier result.
        options = {} if self._client is None else {"pure": False}
        future: Future[Any] = self._executor.submit(call, **options)
        return future
