"""A simulated clock, and simulated workers for `minimize` and for joblib."""

import itertools
import math
import pickle
import time
from concurrent.futures import Future
from contextlib import nullcontext
from unittest import mock

import cloudpickle
from joblib.parallel import ParallelBackendBase

from asoc_plugins.driver import Workers, joblib_workers, loop


def ticking_clock(monkeypatch, seconds=1.0):
    """Each look at the clock takes so many `seconds`. Returns the count of the looks.

    The fits stay in this process. Since they seem slow, a resumed search whose best score has
    changed is refused after a few of them.
    """
    ticks = itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: seconds * next(ticks))
    monkeypatch.setattr("joblib.parallel.DEFAULT_BACKEND", "sequential")
    return ticks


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


class SimulatedProcesses(Simulation, Workers):
    """Replaces the processes that make a search's fits, which take seconds to start.

    As with the real ones, each call and result is pickled, and a running call can be killed.
    """

    can_kill = True

    def __init__(self, monkeypatch):
        super().__init__(monkeypatch)
        monkeypatch.setattr("joblib.parallel.DEFAULT_BACKEND", "loky")
        monkeypatch.setattr(joblib_workers, "process_workers", self._start)

    def _start(self, count, *_):
        self._max_workers, self._due = count, {}
        return nullcontext(self)

    def count(self):
        return self._max_workers

    def submit(self, call):
        message = cloudpickle.dumps(call)

        def in_another_process():
            with mock.patch("os.getpid", return_value=0):
                return pickle.loads(cloudpickle.dumps(pickle.loads(message)()))

        return super().submit(in_another_process)

    def has_begun(self, future):
        return True

    def abandon(self, future):
        del self._due[future]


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
