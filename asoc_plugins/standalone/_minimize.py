"""`minimize`: the ask/tell loop, with checkpoints, executors and stopping rules."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from asoc_plugins.core import Search
from asoc_plugins.core.support import as_int, asks_to_stop, check_callable, progress_bar
from asoc_plugins.standalone._checkpoint import Checkpoint
from asoc_plugins.standalone._evaluation import Evaluation
from asoc_plugins.standalone._optimizer import ASOC
from asoc_plugins.standalone._points import SpaceLike
from asoc_plugins.standalone._private_api import Workers


def minimize(
    objective: Callable[[Any], Any],
    space: SpaceLike,
    budget: int,
    *,
    seed: int | None = None,
    strategy: str = "auto",
    noisy: bool = False,
    drifting: bool = False,
    feasible: Callable[[Any], bool] | None = None,
    vectorized: bool = False,
    executor: Any = None,
    patience: int | None = None,
    callback: Callable[[OptimizeResult], object] | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> OptimizeResult:
    """Minimise `objective` over `space` in at most `budget` evaluations.

    Parameters
    ----------
    objective : callable
        Takes a point and returns its loss, a sequence of them for several objectives, or NaN for
        a failure. If it raises, or on Ctrl-C, the exception passes on with the results so far as
        its `asoc_result`.
    space, seed, strategy, noisy, drifting, feasible
        As for `ASOC`.
    budget : int
        The number of evaluations, counting those in the checkpoint.
    vectorized : bool, default False
        The objective takes a batch of points, as `ASOC.ask(n)` gives them, and returns a loss
        for each.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Evaluate on its workers, handing each a new point as soon as it is free.
    patience : int, optional
        Stop after this many evaluations in a row without a new best.
    callback : callable, optional
        Gets the result so far after each evaluation or batch. To stop the search it returns
        True or raises `StopIteration`.
    progress : bool, default False
        Show a progress bar on standard error.
    checkpoint : path, optional
        Save there after each evaluation or batch, and resume from there if the file exists.

    Returns
    -------
    scipy.optimize.OptimizeResult
        `x` and `fun` are the best point and its loss; if every evaluation failed they are None
        and NaN, and `success` is False. `nfev` counts the evaluations, `message` says why the
        search stopped, and `optimizer` is the `ASOC` that ran it. With several objectives, `x`
        holds the points of the Pareto front and `fun` a row of losses for each.

    Examples
    --------
    >>> result = minimize(lambda x: ((x - 1) ** 2).sum(), [(-5, 5)] * 2, 60, seed=0)
    >>> result.x.round(1), result.nfev
    (array([1., 1.]), 60)
    """
    budget = as_int(budget, "budget", minimum=1)
    patience = None if patience is None else as_int(patience, "patience", minimum=1)
    if not callable(objective):
        raise TypeError(f"objective must be callable, got {objective!r}")
    check_callable(callback, "callback")
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be an Executor or a Dask Client, got {executor!r}")
    if checkpoint is not None and not isinstance(checkpoint, str | os.PathLike):
        raise TypeError(f"checkpoint must be a path, got {checkpoint!r}")
    optimizer = ASOC(
        space, seed=seed, strategy=strategy, noisy=noisy, drifting=drifting, feasible=feasible
    )
    # Where nothing looks at single results, a strategy that works by generations gets them whole.
    is_watched = any(x is not None for x in (executor, patience, callback, checkpoint))
    together = vectorized or (strategy != "auto" and not is_watched)
    file, run = None if checkpoint is None else Checkpoint(checkpoint), None
    try:
        if file is not None:
            optimizer = file.open(optimizer, check_seed=seed is not None)
        run = _Run(optimizer, budget, patience, callback, file, together=together)
        with progress_bar(budget, run.told, run.summary, shown=progress) as run.advance:
            Evaluation(objective, vectorized, run).run(
                None if executor is None else Workers(executor)
            )
        if file is not None:
            file.close()
        return run.result()
    except BaseException as error:
        if run is not None:
            vars(error)["asoc_result"] = run.result(error)
            error.add_note("The results so far are in this exception's `asoc_result`.")
        if file is not None:
            file.close()
        raise


class _Run:
    """One call of `minimize`: what is left to evaluate, and when to stop."""

    def __init__(
        self,
        optimizer: ASOC,
        budget: int,
        patience: int | None,
        callback: Callable[[OptimizeResult], object] | None,
        file: Checkpoint | None,
        *,
        together: bool,
    ) -> None:
        self.optimizer = optimizer
        self._file, self._together = file, together
        self.advance: Callable[[int], None] = lambda count: None  # Moves the progress bar.
        self._budget, self._patience, self._callback = budget, patience, callback
        self._handed_out = self.told
        self._interrupted = self._search.pending.rows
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
        size = 0 if self._stopped else max(min(size, self._budget - self._handed_out), 0)
        rows, self._interrupted = self._interrupted[:size], self._interrupted[size:]
        points = self.optimizer._format.points(rows) if len(rows) else self.optimizer.ask(size)
        self._handed_out += len(points)
        return points

    def tell(self, points: Any, losses: Any) -> None:
        self.optimizer.tell_many(points, losses)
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
        if error is not None:
            message = f"{type(error).__name__} ended the search."
        elif x is None:
            message = "Every evaluation failed."
        else:
            spent = self.told >= self._budget
            message = self._stopped or ("The budget is spent." if spent else "In progress.")
        fields = {
            "x": x,
            "fun": fun,
            "nfev": self.told,
            "success": x is not None and error is None,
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

    def _check_patience(self) -> None:
        if self._patience is not None and self._search.since_best() >= self._patience:
            self._stopped = f"No new best in {self._patience} evaluations."
