"""One call of `minimize`: the points to evaluate next, their losses, and the result."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from asoc_plugins.driver import NO_LOSS, Limits, ThisProcess, Workers
from asoc_plugins.standalone._objective import Batch, Failure, Objective, split_outcomes
from asoc_plugins.standalone._optimizer import ASOC


class PointSchedule:
    """The driver's `Schedule`. A task is one point, or a whole generation if `together`."""

    def __init__(
        self,
        optimizer: ASOC,
        objective: Objective,
        limits: Limits,
        workers: Workers,
        *,
        together: bool,
    ) -> None:
        self.optimizer, self._search, self._objective = optimizer, optimizer._search, objective
        self._limits, self._workers, self._together = limits, workers, together
        self._latest: Batch | None = None
        self._waiting = self._search.history.rows[:0]  # Proposed, and not yet started.

    @property
    def told(self) -> int:
        return len(self._search.history)

    @property
    def has_result(self) -> bool:
        return self.told > 0

    def time_left(self) -> float:
        return self._limits.clock.left()

    def next_task(self) -> Batch | None:
        limits = self._limits
        while limits.remaining():
            were_chosen_to_fit = not len(self._waiting) and self._propose()
            is_alone = limits.timeout is not None and not self._objective.is_vectorized
            size = 1 if is_alone else limits.batch_size(len(self._waiting))
            rows, self._waiting = self._waiting[:size], self._waiting[size:]
            count = limits.admit(rows, self.time_left(), were_chosen_to_fit=were_chosen_to_fit)
            if count:
                self._latest = Batch(self._objective, self.optimizer._format.points(rows[:count]))
                return self._latest
            if limits.is_out_of_time:
                break
        return None

    def take(self, task: Batch, result: tuple[Any, list[float]]) -> None:
        if task.told_before is None:
            task.told_before = self.told
        if self.told != task.told_before:  # It was told already, and `close` offers it again.
            return
        outcomes, seconds = result
        try:
            self._tell(task.points[: len(outcomes)], outcomes, seconds)
        except Exception:
            # Tell one by one, so that an invalid loss does not discard the others.
            for i in range(len(outcomes)):
                with suppress(Exception):
                    self._tell(task.points[i : i + 1], outcomes[i : i + 1], seconds[i : i + 1])
            raise

    def parts(self, task: Batch) -> list[Batch]:
        return [Batch(self._objective, task.points[i : i + 1]) for i in range(len(task.points))]

    def take_failure(self, task: Batch, error: BaseException, seconds: float) -> None:
        self.take(task, ([Failure.of(error)], [] if math.isnan(seconds) else [seconds]))

    def give_up(self, task: Batch) -> None:
        raise AssertionError("A Batch has useful_for=inf, so the driver never gives it up.")

    def close(self, *, is_cut_off: bool) -> None:
        """A batch that an exception has cut short in this process keeps its finished points."""
        is_here = isinstance(self._workers, ThisProcess)
        if is_here and self._latest is not None and len(self._latest.outcomes):
            self.take(self._latest, (self._latest.outcomes, self._latest.seconds))
        if len(self._waiting):
            self._search.withdraw(self._waiting)

    def _propose(self) -> bool:
        """Fill `_waiting`. Returns whether the points were chosen to fit in the time."""
        limits, search = self._limits, self._search
        size = int(min(search.batch_size() if self._together else 1, limits.remaining()))
        cost_left = limits.steering(self.time_left(), at_once=max(self._workers.count(), 1))
        has_queued = search.queued_count > 0
        size = limits.batch_size(size) if self.told else size
        self._waiting = self.optimizer._ask(size, cost_left)
        return cost_left is not None and not has_queued

    def _tell(self, points: Any, outcomes: Any, seconds: list[float]) -> None:
        losses, constraints = split_outcomes(outcomes)
        costs = np.array(seconds) if seconds else None  # A worker that died has not told its time.

        def error_at(i: int) -> str:
            return str(outcomes[i].reason if isinstance(outcomes[i], Failure) else NO_LOSS)

        self.optimizer._tell_many(points, losses, constraints, costs, error_at)

    def summary(self) -> dict[str, float]:
        x, fun = self._answer()
        return {"front": len(x)} if np.ndim(fun) else {"best": fun}

    def report(self, error: BaseException | None = None) -> OptimizeResult:
        x, fun = self._answer()
        is_feasible = x is not None and self._is_best_feasible()
        if error is not None:
            message = f"{type(error).__name__} ended the search."
        elif not is_feasible:
            message = self._why_no_result()
        else:
            spent = self.told >= (self._limits.count or math.inf)
            message = self._limits.reason or ("The budget is spent." if spent else "In progress.")
        fields = {
            "x": x,
            "fun": fun,
            "nfev": self.told,
            "success": is_feasible and error is None,
            "message": message,
            "optimizer": self.optimizer,
        }
        return OptimizeResult(fields)  # type: ignore[call-arg]  # The stubs omit that it is a dict.

    def _why_no_result(self) -> str:
        history = self._search.history
        if not len(history):
            return self._limits.reason or "In progress."
        if not np.isnan(history.losses).all():
            tests = "the constraints or feasible" if self.optimizer._barred else "the constraints"
            return f"No evaluation met {tests}."
        last = history.errors.get(len(history) - 1, NO_LOSS)
        detail = "" if last == NO_LOSS else f" The last error: {last}"
        return f"Every evaluation failed.{detail}"

    def _answer(self) -> tuple[Any, Any]:
        """The best point and its loss, or the front's points and losses."""
        history = self._search.history
        if history.objectives == 1:
            best = self.optimizer.best
            return (None, np.nan) if best is None else (best.point, best.loss)
        front = self.optimizer._standings.front()
        if not front.size:
            return None, np.nan
        return self.optimizer._format.points(history.rows[front]), history.all_losses[front]

    def _is_best_feasible(self) -> bool:
        history = self._search.history
        if history.objectives > 1 or not history.constraints.size:
            return True  # A front holds only feasible points.
        return bool(self.optimizer.pareto_front)
