"""One call of `minimize`: what is left to evaluate, when to stop, and the result."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from asoc_plugins.core import Clock, Search, is_affordable, steering
from asoc_plugins.core.saving import Checkpoint
from asoc_plugins.core.support import Floats, asks_to_stop
from asoc_plugins.standalone._optimizer import ASOC
from asoc_plugins.standalone._outcomes import split_outcomes
from asoc_plugins.standalone._private_api import Workers


class Limits(NamedTuple):
    """The arguments of `minimize` that end a search."""

    budget: float  # Infinite if there is no count.
    patience: int | None
    clock: Clock
    callback: Callable[[OptimizeResult], object] | None


class MinimizeLoop:
    """The loop that an `Evaluation` drives. It hands out whole generations if `together`."""

    def __init__(
        self,
        optimizer: ASOC,
        limits: Limits,
        start_rows: Floats,
        file: Checkpoint | None,
        *,
        together: bool,
        workers: Workers | None,
    ) -> None:
        self.optimizer = optimizer
        self._file, self._together, self._workers = file, together, workers
        self.advance: Callable[[int], None] = lambda count: None  # Moves the progress bar.
        self._budget, self._patience, self._clock, self._callback = limits
        self._search.enqueue_pending()  # What a killed run was evaluating.
        self._search.enqueue(start_rows)
        self._handed_out = self.told
        self._stopped: str | None = None
        self._check_patience()

    @property
    def _search(self) -> Search:
        return self.optimizer._search

    @property
    def told(self) -> int:
        return len(self._search.history)

    def next_batch(self) -> Any:
        """One point or a batch, starting with any that were left pending. Empty at the end."""
        size = self._search.batch_size() if self._together else 1
        remaining, optimizer = self._budget - self._handed_out, self.optimizer
        size = 0 if self._stopped else int(max(min(size, remaining), 0))
        rows = (
            self._in_time(size, remaining)
            if size and self._clock.is_limited
            else optimizer._ask(size)
        )
        self._handed_out += len(rows)
        return optimizer._format.points(rows)

    def _in_time(self, size: int, remaining: float) -> Floats:
        """No rows if they are not expected to finish in time, unless none was ever handed out."""
        search, history, left = self._search, self._search.history, self._clock.left()
        is_auto = search.options.strategy == "auto"
        in_turn = remaining / (self._workers.count() if self._workers else 1)
        rows = self.optimizer._ask(size, steering(history, left, in_turn) if is_auto else None)
        if not self._handed_out or is_affordable(
            history, rows, self._clock.left(), by_model=is_auto
        ):
            return rows
        search.withdraw(rows)
        self._stopped = "The time is up."
        return rows[:0]

    def tell(self, points: Any, outcomes: Any, seconds: list[float]) -> None:
        losses, constraints = split_outcomes(outcomes)
        costs = np.array(seconds) if seconds else None  # A worker that died has not told its time.
        self.optimizer.tell_many(points, losses, constraints=constraints, costs=costs)
        if self._file is not None:
            self._file.update()
        self.advance(len(points))

    def review(self) -> None:
        """Decide, after new results, whether to stop."""
        self._check_patience()
        if self._callback is not None and asks_to_stop(self._callback, self.result()):
            self._stopped = "The callback stopped the search."

    def summary(self) -> dict[str, float]:
        x, fun = self._answer()
        return {"front": len(x)} if np.ndim(fun) else {"best": fun}

    def result(self, error: BaseException | None = None) -> OptimizeResult:
        x, fun = self._answer()
        is_feasible = x is not None and self._is_best_feasible()
        if error is not None:
            message = f"{type(error).__name__} ended the search."
        elif not is_feasible:
            failed = np.isnan(self._search.history.losses).all()
            message = (
                "Every evaluation failed." if failed else "No evaluation met the constraints."
            )
        else:
            spent = self.told >= self._budget
            message = self._stopped or ("The budget is spent." if spent else "In progress.")
        fields = {
            "x": x,
            "fun": fun,
            "nfev": self.told,
            "success": is_feasible and error is None,
            "message": message,
            "optimizer": self.optimizer,
        }
        return OptimizeResult(fields)  # type: ignore[call-arg]  # The stubs omit that it is a dict.

    def _answer(self) -> tuple[Any, Any]:
        """The best point and its loss, or the front's points and losses."""
        history = self._search.history
        if history.objectives == 1:
            best = self.optimizer.best
            return (None, np.nan) if best is None else (best.point, best.loss)
        front = self._search.front()
        if not front.size:
            return None, np.nan
        return self.optimizer._format.points(history.rows[front]), history.all_losses[front]

    def _is_best_feasible(self) -> bool:
        history = self._search.history
        if history.objectives > 1 or not history.constraints.size:
            return True  # A front holds only feasible points.
        return bool(self.optimizer.pareto_front)

    def _check_patience(self) -> None:
        if self._patience is not None and self._search.since_best() >= self._patience:
            self._stopped = f"No new best in {self._patience} evaluations."
