"""What `verbose` prints, in the form that scikit-learn's searches use."""

from typing import Any

from joblib.logger import short_format_time

from asoc_plugins.sklearn._scores import Fit, seconds
from asoc_plugins.sklearn._settings import Settings

WIDTH = 80


class Messages:
    def __init__(self, settings: Settings, folds: int) -> None:
        self._settings, self._level, self._folds = settings, settings.verbose, folds

    def search_begins(self, candidates: float) -> None:
        settings, folds = self._settings, self._folds
        if self._level <= 0:
            return
        if settings.race or settings.max_time or settings.patience or settings.callback:
            print(f"Fitting up to {folds} folds for each candidate")
        else:
            total = f"totalling {candidates * folds} fits"
            print(f"Fitting {folds} folds for each of {candidates} candidates, {total}")

    def fit_begins(self, candidate: dict[str, Any], number: int, fold: int) -> None:
        if self._level > 9:
            print(f"{self._label(number, fold)} START {_listed(candidate)}".ljust(WIDTH, "."))

    def fit_ends(self, candidate: dict[str, Any], number: int, fold: int, fit: Fit) -> None:
        if self._level <= 1:
            return
        start = f"{self._label(number, fold)} END "
        result = _listed(candidate) + ";" * bool(candidate) + _scores(fit) * (self._level > 2)
        result += f" total time={short_format_time(seconds([fit]))}"
        print(start + result.rjust(WIDTH - len(start), "."))

    def _label(self, number: int, fold: int) -> str:
        label = f" {fold + 1}/{self._folds}" * (self._level > 2)
        if self._level > 9:
            label += f"; {number + 1}/{self._settings.n_iter or '?'}"
        return f"[CV{label}]"


def _listed(candidate: dict[str, Any]) -> str:
    return ", ".join(f"{name}={candidate[name]}" for name in sorted(candidate))


def _scores(fit: Fit) -> str:
    test, train = fit["test_scores"], fit.get("train_scores")
    if isinstance(test, dict):
        return "".join(
            f" {name}: ({f'train={train[name]:.3f}, ' if train else ''}test={test[name]:.3f})"
            for name in sorted(test)
        )
    if train is None:
        return f", score={test:.3f}"
    return f", score=(train={train:.3f}, test={test:.3f})"
