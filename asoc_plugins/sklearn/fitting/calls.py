"""Make the call that fits a candidate on a fold, in a form that any worker can run."""

from functools import partial
from typing import Any

from asoc_plugins.driver.shared import Shared
from asoc_plugins.sklearn._scores import Fit
from asoc_plugins.sklearn.fitting.callbacks import CallbackTask
from asoc_plugins.sklearn.fitting.folds import Data, Fold
from asoc_plugins.sklearn.fitting.trainer import Trainer


class Calls:
    """Every argument of a call is `Shared`, so that a worker gets the large ones only once."""

    def __init__(self, trainer: Trainer, data: Data, folds: list[Fold]) -> None:
        self.trainer, self.folds = trainer, folds
        self._trainer, self._data = Shared(trainer), Shared(data)
        self._folds = [Shared(fold) for fold in folds]

    def fit(self, candidate: dict[str, Any], fold: int, task: CallbackTask) -> partial[Fit]:
        own = Shared((candidate, task))
        return partial(_fit, self._trainer, self._data, self._folds[fold], own)


def _fit(
    trainer: Shared[Trainer],
    data: Shared[Data],
    fold: Shared[Fold],
    own: Shared[tuple[dict[str, Any], CallbackTask]],
) -> Fit:
    candidate, task = own.value
    with trainer.value.configured():
        return trainer.value.fit(candidate, data.value, fold.value, task)
