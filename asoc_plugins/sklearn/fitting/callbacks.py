"""Report a search to scikit-learn's callbacks, which it has from 1.9 on.

They see a tree of tasks. Under the root are "search" and the refit. Under "search" are the fits,
and after each batch of candidates a "batch", at whose end a callback may ask to stop.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from asoc_plugins.sklearn._folds import Rows


class CallbackTask:
    """One task in that tree. Without a `context` it does nothing, and nor do its subtasks."""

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
