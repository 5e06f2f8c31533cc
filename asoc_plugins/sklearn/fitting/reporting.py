"""Tell the user of a search's progress: what `verbose` prints, and what the callbacks get."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from joblib.logger import short_format_time

from asoc_plugins.sklearn._scores import Fit, Scores
from asoc_plugins.sklearn.fitting.callbacks import CallbackTask
from asoc_plugins.sklearn.fitting.candidate import RunningCandidate

WIDTH = 80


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
