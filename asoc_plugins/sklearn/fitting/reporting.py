"""Tell the user of a search's progress: what `verbose` prints, and what the callbacks get."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from joblib.logger import short_format_time

from asoc_plugins.sklearn._folds import Rows
from asoc_plugins.sklearn._scores import Fit, Scores
from asoc_plugins.sklearn.fitting.candidate import RunningCandidate

WIDTH = 80  # Of a printed line.


class CallbackTask:
    """One task of the tree that scikit-learn's callbacks see, from its version 1.9 on.

    Under the root are "search" and the refit. Under "search" are the fits, and after each batch a
    "batch", at whose end a callback may ask to stop. Without a `context` a task does nothing.
    """

    def __init__(self, context: Any = None, search: Any = None, picklable: Any = None) -> None:
        """In another process, the callbacks get the `picklable` copy of the `search`."""
        self._context, self._search, self._picklable = context, search, picklable
        self._subtasks, self.has_callbacks = 0, context is not None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_search": self._picklable}

    def subtask(self, name: str, size: int | None = 0) -> "CallbackTask":
        """`size` is the most subtasks that it will have, or None if that is not known."""
        if self._context is None:
            return self
        number = None if self._context.sequential_subtasks else self._subtasks
        self._subtasks += 1
        context = self._context.subcontext(name, number, size, sequential_subtasks=size == 0)
        return CallbackTask(context, self._search, self._picklable)

    def begin(self, rows: Rows | None = None) -> None:
        if self._context is not None:
            self._context.call_on_fit_task_begin(estimator=self._search, **_shown(rows))

    def end(self, rows: Rows | None = None) -> bool:
        """Returns whether a callback asks to stop."""
        if self._context is None:
            return False
        return bool(self._context.call_on_fit_task_end(estimator=self._search, **_shown(rows)))

    @contextmanager
    def fitting(self, model: Any, rows: Rows | None) -> Iterator[None]:
        """The task, around a fit of `model`. The model's own tasks become its subtasks."""
        if self._context is None:
            yield
            return
        try:
            with self._context.propagate_callback_context(model):
                self.begin(rows)
                yield
        finally:
            self.end(rows)


def _shown(rows: Rows | None) -> dict[str, Any]:
    if rows is None:
        return {}
    weights = rows.params.get("sample_weight")
    metadata = None if weights is None else {"sample_weight": weights}
    return {"X": rows.X, "y": rows.y, "metadata": metadata}


@dataclass
class Reporter:
    """It prints in the form that scikit-learn's searches use."""

    _verbose: int
    _n_iter: int | None
    _folds: int
    _task: CallbackTask
    table: Callable[[Scores], dict[str, Any]]

    def search_begins(self, candidates: int | None) -> None:
        """`candidates` is their number, if each is sure to get one fit on every fold."""
        if self._verbose <= 0:
            return
        if candidates is None:
            print(f"Fitting up to {self._folds} folds for each candidate")
        else:
            total = f"totalling {candidates * self._folds} fits"
            print(f"Fitting {self._folds} folds for each of {candidates} candidates, {total}")

    def fit_begins(self, candidate: RunningCandidate, fold: int, rung: int) -> CallbackTask:
        if self._verbose > 9:
            line = f"{self._label(candidate, fold)} START {_listed(candidate, rung)}"
            print(line.ljust(WIDTH, "."))
        return self._task.subtask("candidate-split-evaluation")

    def fit_ends(self, candidate: RunningCandidate, fits: Mapping[int, Fit]) -> None:
        if self._verbose <= 1:
            return
        fit, result = fits[max(fits)], _listed(candidate, max(fits))
        result += ";" if result else ""
        result += _scores(fit) if self._verbose > 2 else ""
        result += f" total time={short_format_time(fit.seconds)}"
        start = f"{self._label(candidate, fit.fold)} END "
        print(start + result.rjust(WIDTH - len(start), "."))

    def batch_ends(self) -> bool:
        """Returns whether one of scikit-learn's callbacks asks to stop."""
        batch = self._task.subtask("batch")
        batch.begin()
        return batch.end()

    def _label(self, candidate: RunningCandidate, fold: int) -> str:
        label = f" {fold + 1}/{self._folds}" if self._verbose > 2 else ""
        if self._verbose > 9:
            label += f"; {candidate.number + 1}/{self._n_iter or '?'}"
        return f"[CV{label}]"


def _listed(candidate: RunningCandidate, rung: int) -> str:
    params = candidate.proposal.params | ({candidate.rounds: rung} if candidate.rounds else {})
    return ", ".join(f"{name}={params[name]}" for name in sorted(params))


def _scores(fit: Fit) -> str:
    test, train = fit.test_scores, fit.train_scores
    if isinstance(test, dict):
        return "".join(
            f" {name}: ({f'train={train[name]:.3f}, ' if train else ''}test={test[name]:.3f})"
            for name in sorted(test)
        )
    if train is None:
        return f", score={test:.3f}"
    return f", score=(train={train:.3f}, test={test:.3f})"
