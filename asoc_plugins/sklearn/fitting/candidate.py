"""A candidate while it is being scored."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from asoc_plugins.core.support import Floats
from asoc_plugins.sklearn._scores import Candidate, Fit, Status
from asoc_plugins.sklearn.fitting.ladder import Ladder
from asoc_plugins.sklearn.fitting.proposals import Proposal

RECENT_FITS = 5  # So many of a candidate's latest fits predict the time of its next.


@dataclass(eq=False)
class RunningCandidate:
    """Its `folds` start in turn, and may finish in any order."""

    proposal: Proposal
    row: Floats  # Its place in the core's space.
    folds: list[int]
    ladder: Ladder
    rounds: str | None  # The name of the rounds, if it is a booster's.
    is_raced: bool
    number: int = 0  # Its place in the order in which the candidates started.
    is_baseline: bool = False  # Whether it is the first of the whole search.
    position: int | None = None  # In the scores, if an earlier run has stored it.
    status: Status = Status.RUNNING
    judged: int = 0  # On how many folds the race has judged it.
    busy: set[int] = field(default_factory=set)  # The turns that workers have.
    # The latest fits, each with the rounds that it made.
    _latest: deque[tuple[int, Fit]] = field(default_factory=lambda: deque(maxlen=RECENT_FITS))

    @property
    def done(self) -> int:
        """The number of turns, from the first on, that have all their fits."""
        return len(self.ladder.best)

    @property
    def has_fits(self) -> bool:
        return self.ladder.has_fit(0)

    @property
    def is_in_race(self) -> bool:
        return self.is_raced and self.status is not Status.DROPPED

    @property
    def has_ended(self) -> bool:
        if self.status is Status.OUT_OF_TIME and not self.busy:
            return True
        return self.status is Status.DROPPED or self.done >= self.ladder.turns

    def fits(self, count: int) -> list[Fit]:
        """The fits of the first `count` turns, at the rung that is best on them."""
        return self.ladder.fits_at(self.ladder.best[count - 1], count)

    def next_turn(self) -> int | None:
        if self.status is not Status.RUNNING:
            return None
        turns = range(self.ladder.covered, self.ladder.turns)
        return next((x for x in turns if x not in self.busy and self.ladder.lacking(x)), None)

    def folds_left(self) -> list[int]:
        return [] if (turn := self.next_turn()) is None else self.folds[turn : self.ladder.turns]

    def pace(self) -> list[Fit]:
        """Its latest fits, with the times that they would take for the rounds of the next."""
        top = self.ladder.top
        return [fit if made == top else _slower(fit, top / made) for made, fit in self._latest]

    def take(self, turn: int, fits: Mapping[int, Fit]) -> None:
        """Record one fold's fits, by rung. Recording them twice changes no score."""
        made, fit = max(fits), fits[max(fits)]
        if fit.chosen is not None:  # Time ran out, so the other folds must make as few rounds.
            family, params, _ = self.proposal
            self.proposal = Proposal(family, {**params, **fit.chosen}, self.rounds)
            self.ladder.end_at(sorted(fits))
        if self._latest and made > self._latest[-1][0]:
            self._latest.clear()  # Scaling up a shorter fit would multiply its time to set up.
        self._latest.append((made, replace(fit, model=None)))
        self.ladder.add(turn, fits)
        self.busy.discard(turn)

    def results(self) -> Iterator[Candidate]:
        """The result at its best rung, and then at each lower one, which is quicker to refit."""
        yield (best := self._result())
        if best.found is None:
            return
        rounds = best.params[best.found]
        for rung in self.ladder.rungs_below(rounds, len(best.fits)):
            fits = (_slower(x, rung / rounds) for x in self.ladder.fits_at(rung, len(best.fits)))
            params = best.params | {best.found: rung}
            yield replace(best, params=params, fits=sorted(fits, key=lambda fit: fit.fold))

    def _result(self) -> Candidate:
        """If it was dropped, fits that ran ahead of the race are left out."""
        ladder, count = self.ladder, self.judged if self.status is Status.DROPPED else None
        is_settled = count or self.done >= ladder.turns
        rung = ladder.best[(count or ladder.turns) - 1] if is_settled else ladder.best_so_far()
        fits = ladder.fits_at(rung, count)
        if any(fit.is_killed for fit in fits):
            status = Status.KILLED
        elif all(fit.error for fit in fits):
            status = Status.FAILED
        elif len(fits) == len(self.folds):
            status = Status.FINISHED
        else:
            status = Status.DROPPED if self.status is Status.DROPPED else Status.OUT_OF_TIME
        family, params, found = self.proposal
        params = params if found is None else params | {found: rung}
        return Candidate(params, sorted(fits, key=lambda fit: fit.fold), status, family, found)


def _slower(fit: Fit, factor: float) -> Fit:
    names = "fit_time", "score_time", "ladder_time"
    return replace(fit, **{name: factor * getattr(fit, name) for name in names})
