"""A running candidate, and the tasks that a worker does for the candidates."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

from asoc_plugins.core.support import Floats
from asoc_plugins.sklearn._scores import Fit


@dataclass(eq=False)
class Candidate:
    """A candidate that is being scored.

    Its `folds` start in order, and may finish in any order. A fold's index in `folds` is its
    *turn*.
    """

    params: dict[str, Any]
    row: Floats
    folds: list[int]
    number: int
    is_baseline: bool = False  # It is the search's first, which the race never drops.
    is_reopened: bool = False  # An earlier run has scored some of its folds.
    started: int = 0
    fits: list[Fit] = field(default_factory=list)  # Those of its first folds, without a gap.
    stops_early: bool = False  # Its first fit that succeeds sets the rounds for its other folds.
    # Fits that finished before an earlier turn did, by turn.
    _early: dict[int, Fit] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.most = len(self.folds)  # A fit that hangs or dies makes its fold the last.
        self.reconsider()

    def reconsider(self) -> None:
        """Undo what the race and the clock have decided."""
        self.limit = self.most  # How many folds it is to be scored on.
        self.judged = 0  # On how many folds the race last judged it.
        self.is_cut = False  # Whether the clock has lowered its limit.

    def take(self, turn: int, fit: Fit) -> None:
        if fit.get("is_fatal"):
            self.most, self.limit = min(self.most, turn + 1), min(self.limit, turn + 1)
        self._early[turn] = fit | {"fold": self.folds[turn]}
        while len(self.fits) in self._early:
            self.fits.append(self._early[len(self.fits)])

    @property
    def lacks_rounds(self) -> bool:
        return self.stops_early and all("error" in fit for fit in self.fits)

    def cut(self, limit: int) -> None:
        if limit < self.limit:
            self.limit, self.is_cut = limit, True

    def kept_fits(self) -> list[Fit]:
        *fits, last = self.fits[: self.limit]
        return [*fits, last | {"is_cut": True} if self.is_cut else last]


@dataclass(eq=False)
class FitTask:
    call: partial[Any]
    candidate: Candidate
    turn: int
    timeouts = 1.0

    @property
    def points(self) -> list[dict[str, Any]]:
        return [self.candidate.params]


@dataclass(eq=False)
class PrepareTask:
    call: partial[Any]
    fold: int
    points = ()
    timeouts = 1.0


@dataclass(eq=False)
class TimingTask:
    """Fits the candidate of an earlier `fit` on more `rows`, only to foresee the refit's time."""

    call: partial[Any]
    fit: Fit
    rows: int
    timeouts: float
    points = ()


Task: TypeAlias = FitTask | PrepareTask | TimingTask
