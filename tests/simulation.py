"""A simulated clock, and simulated workers for `minimize` and for joblib."""

import math
import time
from concurrent.futures import Future

from joblib.parallel import ParallelBackendBase

from asoc_plugins.driver import loop


class Simulation:
    """A call is made at once, and its result arrives when the time that it `spend`s has passed."""

    current = None  # For estimators, which are cloned.

    def __init__(self, monkeypatch, workers=1):
        Simulation.current, self.now, self._max_workers = self, 0.0, workers
        self._due = {}
        for name in "time", "monotonic", "perf_counter":
            monkeypatch.setattr(time, name, lambda: 1000 + self.now)
        monkeypatch.setattr(loop, "wait", self.wait)
        monkeypatch.setattr("joblib.parallel.DEFAULT_BACKEND", "sequential")

    def spend(self, seconds):
        self.now += seconds

    def submit(self, call):
        assert len(self._due) < self._max_workers, "a call was queued behind a busy worker"
        future, began = Future(), self.now
        try:
            outcome = future.set_result, call()
        except Exception as error:
            outcome = future.set_exception, error
        finally:
            end, self.now = self.now, began
        self._due[future] = end, *outcome
        if end == began:
            self._due.pop(future)[1](outcome[1])
        return future

    def wait(self, futures, timeout, return_when):
        """Time passes until one of all the calls ends, or the `timeout` does."""
        first = min((end for end, *_ in self._due.values()), default=math.inf)
        self.now = max(self.now, min(first, self.now + max(timeout, 1e-9)))
        for future, (end, finish, outcome) in list(self._due.items()):
            if end <= self.now:
                del self._due[future]
                finish(outcome)


class SimulatedBackend(ParallelBackendBase):
    """The current simulation's workers. Like Dask's, they cannot be killed."""

    supports_retrieve_callback = supports_sharedmem = True

    def effective_n_jobs(self, n_jobs):
        return Simulation.current._max_workers

    def submit(self, func, callback=None):
        future = Simulation.current.submit(func)
        future.add_done_callback(callback)
        return future

    apply_async = submit

    def retrieve_result_callback(self, out):
        return out.result()
