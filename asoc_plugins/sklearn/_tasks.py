"""Report a search to scikit-learn's callbacks, which it has from 1.9 on."""

import math
from typing import Any


class Tasks:
    """One "search" task, so that a progress bar is one bar, as for `RandomizedSearchCV`.

    Its subtasks are the fits, and after each batch a "batch" task at whose end a callback may
    ask to stop. Without a `parent` context it does nothing.
    """

    def __init__(self, parent: Any, estimator: Any, candidates: float, batches: float) -> None:
        """The counts are infinite if the search has none."""
        self._estimator, self._count, self._context = estimator, 0, None
        if parent is not None:
            count = candidates * estimator.n_splits_ + batches
            self._context = parent.subcontext(
                task_name="search",
                max_subtasks=int(count) if count < math.inf else None,
                sequential_subtasks=False,
            ).call_on_fit_task_begin(estimator=estimator)

    def as_arguments(self) -> dict[str, Any]:
        """Arguments for `evaluate_candidates`, which uses only its context's `subcontext`."""
        return {} if self._context is None else {"callback_ctx": self}

    def subcontext(self, task_name: str, task_id: int | None = None) -> Any:
        """Numbers the subtasks across batches, where each batch would start from zero."""
        assert self._context is not None
        self._count += 1
        return self._context.subcontext(task_name=task_name, task_id=self._count - 1)

    def end_batch(self) -> bool:
        """Whether a callback asks to stop."""
        if self._context is None:
            return False
        batch = self.subcontext("batch").call_on_fit_task_begin(estimator=self._estimator)
        return bool(batch.call_on_fit_task_end(estimator=self._estimator))

    def close(self) -> None:
        if self._context is not None:
            self._context.call_on_fit_task_end(estimator=self._estimator)
