"""The candidates in turn: start points, guesses, the estimator's own settings, the search's."""

from collections.abc import Hashable, Mapping
from itertools import compress
from typing import Any, TypeAlias

from asoc_plugins._sources import prior_for, read_prior
from asoc_plugins.core.engine import Search
from asoc_plugins.core.priors import renamed
from asoc_plugins.core.region import Request
from asoc_plugins.core.space import extremes, option_key
from asoc_plugins.core.strategies import Options
from asoc_plugins.core.support import Floats, passes
from asoc_plugins.sklearn._scores import Fit, Scores, as_fitted
from asoc_plugins.sklearn._settings import Settings
from asoc_plugins.sklearn.fitting.rounds import EarlyStopping
from asoc_plugins.sklearn.spaces import DefaultSpace, Distributions, own_candidate, warn_of_tuples

MAX_SKIPPED = 100  # Repeats in a row after which a space is taken to be used up.

Batch: TypeAlias = list[tuple[dict[str, Any], Floats]]  # Candidates, each with its row.


class Proposals:
    """Proposes candidates that differ from each other and from those in the earlier `scores`."""

    def __init__(
        self,
        settings: Settings,
        space: Any,
        default: DefaultSpace | None,
        scores: Scores,
        unfinished: list[dict[str, Any]],
        stopping: EarlyStopping | None,
    ) -> None:
        """The `unfinished` candidates of an earlier run are tried again, if the space has them.

        `default` is given if the `space` is its ranges.
        """
        self.distributions = Distributions(space, scores.seed)
        warn_of_tuples(space)
        branches, prior = self.distributions.branches, read_prior(settings.prior)
        self.names = list(dict.fromkeys(name for branch in branches for name in branch))
        prior = prior and renamed(prior, self.names, are_all=True)
        found = prior_for(self.distributions.space, prior, self.names, self.distributions.point)
        self.search = Search(self.distributions.space, Options.checked(scores.seed), found)
        self._taken, self._feasible = set(map(option_key, scores.candidates)), settings.feasible
        self._starts = self._checked(settings.start_points or [])
        # The estimator as given may lie outside the space. The search's model then sees it at the
        # nearest point inside, its stand-in.
        self.untuned = default.untuned if default else None
        by_clock = settings.n_iter is None and settings.max_time is not None
        self._stopping = stopping
        self._with_rounds = self._pin_rounds(stopping, by_clock) if stopping else set()
        own = default.as_numbers if default else {}
        self.stand_in = own_candidate(settings.estimator, branches, own)
        guesses = list(compress(prior.guesses, found.guesses)) if prior and found else []
        if default and prior and found and found.studies and found.studies[0].points[0]:
            # The search would pass over this winner if it lay near the untuned candidate.
            guesses.append(prior.studies[0].points[0])
        # `feasible` expects the space's values.
        self._wants_untuned = bool(default and self._passing([self.stand_in]))
        self._given = set(map(option_key, [*self._starts, self.untuned]))
        if self.untuned is not None and self._wants_untuned:
            self._starts.append(dict(self.untuned))
        # A guess takes what it lacks from the estimator.
        moved = [own_candidate(settings.estimator, branches, own | guess) for guess in guesses]
        self._starts += self._passing([x for x in moved if not default or x != self.stand_in])
        # In the user's space, the estimator's own settings come after the points of an earlier
        # study, which are likely to be better.
        starts = default.starts if default else [{}]
        self._own = self._passing(
            [own_candidate(settings.estimator, branches, own | start) for start in starts]
        )
        self._own += self._passing(list(filter(self.distributions.holds, unfinished)))
        self._own_after = self.search.first_points if prior and prior.studies else 0

    def is_untuned(self, candidate: dict[str, Any]) -> bool:
        return self.untuned is not None and option_key(candidate) == option_key(self.untuned)

    def lacks_untuned(self, scores: Scores) -> bool:
        """Whether the estimator as given was to be scored, and has not been."""
        if self.untuned is None or not self._wants_untuned:
            return False
        if self._stopping:  # An earlier run against the clock may have found its rounds instead.
            stopped = self.untuned | self._stopping.pinned()
            is_scored = option_key(stopped) in map(option_key, scores.candidates)
            if is_scored and not self.is_untuned(stopped):
                return False
        # The clock may have lowered the rounds that it was to keep.
        is_exact = self.keeps_rounds(self.untuned)
        scored = scores.fitted_candidates() if is_exact else scores.candidates
        return not any(map(self.is_untuned, scored))

    def allows(self, candidate: dict[str, Any], fits: list[Fit]) -> bool:
        """Whether this search could have tried the candidate, which may be from an earlier run."""
        if option_key(candidate) in self._given:
            return True
        fitted = as_fitted(candidate, fits)
        readings = [{name: fitted[name] for name in candidate}]
        if self._stopping:  # The space has a cap in place of the rounds, and allows any fewer.
            name = self._stopping.prefix + self._stopping.rounds
            caps = [cap for cap in self._caps(self._stopping) if cap >= fitted.get(name, 0)]
            readings = [candidate | {name: cap} for cap in caps]
        # The space may have gained a name.
        readings += [self.stand_in | each for each in readings]
        is_inside = self.untuned is not None or any(map(self.distributions.holds, readings))
        return is_inside and bool(self._passing([candidate]))

    def keeps_rounds(self, candidate: dict[str, Any]) -> bool:
        """Whether the candidate was given with its rounds, which are then not found for it."""
        return option_key(candidate) in self._with_rounds

    def row(self, candidate: dict[str, Any]) -> Floats:
        return self.distributions.row(self.stand_in if self.is_untuned(candidate) else candidate)

    @property
    def has_given(self) -> bool:
        """Whether the next candidate may be one that was given, whatever it costs."""
        return bool(self._starts or (self._own and len(self._taken) >= self._own_after))

    def next_batch(self, size: int, cost_left: float | None) -> Batch:
        """A batch, which is shorter once the space is used up. `Request` explains `cost_left`."""
        batch: Batch = []
        while len(batch) < size and (found := self._next_candidate(cost_left)):
            self._taken.add(option_key(found[0]))
            self.search.add_pending(found[1][None])
            batch.append(found)
        return batch

    def forget(self, candidate: dict[str, Any]) -> None:
        """Take back a candidate that will not be scored, so that it may be proposed again."""
        self._taken.discard(option_key(candidate))

    def _pin_rounds(self, stopping: EarlyStopping, by_clock: bool) -> set[Hashable]:
        """Set the rounds of the start points and the untuned candidate to the cap, where needed.

        Returns the keys of the candidates that keep their own number of rounds. The untuned
        candidate keeps its rounds, unless it asks for early stopping itself and so cannot be
        fitted as it is, or the search ends `by_clock` and may have time for few other candidates.
        The second exception does not apply to CatBoost, where finding the rounds would only cost
        more time.
        """
        is_hurried = by_clock and not stopping.library.adapts
        named = list(map(stopping.has_rounds, self._starts))
        cap = max(self._caps(stopping))
        self._starts = [stopping.as_start(each, cap) for each in self._starts]
        whole = list(compress(self._starts, named))
        if self.untuned is not None and (stopping.is_asked or is_hurried):
            self.untuned = self.untuned | stopping.pinned()
        elif self.untuned is not None:
            whole.append(self.untuned)
        return set(map(option_key, whole))

    def _caps(self, stopping: EarlyStopping) -> list[Any]:
        """The most rounds that each branch of the space allows."""
        name = stopping.prefix + stopping.rounds
        return [extremes(branch[name])[1] for branch in self.distributions.branches]

    def _passing(self, candidates: list[dict[str, Any]]) -> list[dict[str, Any]]:
        feasible = self._feasible
        return [each for each in candidates if feasible is None or passes(feasible, dict(each))]

    def _accepts(self, row: Floats) -> bool:
        return self._feasible is None or passes(self._feasible, self.distributions.candidate(row))

    def _checked(self, given: Any) -> list[dict[str, Any]]:
        points = [given] if isinstance(given, Mapping) else given
        for point in points:
            if not isinstance(point, Mapping):
                raise TypeError(f"start_points must be a list of dicts, but holds {point!r}")
            if not self.distributions.knows(point):
                raise ValueError(
                    f"start_points has a point with the parameters {list(point)}, "
                    "but no dict of param_distributions has all of them"
                )
        return [dict(point) for point in points]

    def _next_candidate(self, cost_left: float | None) -> tuple[dict[str, Any], Floats] | None:
        search, distributions = self.search, self.distributions
        if len(self._taken) >= self._own_after:
            self._starts, self._own = self._starts + self._own, []
        while self._starts:
            if option_key(candidate := self._starts.pop(0)) not in self._taken:
                return candidate, self.row(candidate)
        accepts = None if self._feasible is None else self._accepts
        # Several rows can give one candidate, as where the dicts of a list overlap.
        for _ in range(MAX_SKIPPED + (len(distributions.branches) - 1) * len(self._taken)):
            row = search.as_seen(
                search.propose_next(Request(accepts=accepts, insists=True, cost_left=cost_left))
            )
            if not search.is_new(row):
                break
            if option_key(candidate := distributions.candidate(row)) not in self._taken:
                return candidate, row
            search.exclude(row)
        return None
