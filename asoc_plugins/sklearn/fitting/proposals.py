"""The settings of each candidate: first those that are given, and then the core search's.

Given are the start points, the untuned models, a prior's guesses, each estimator's own settings,
and the candidates that an earlier run left unfinished.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, compress, zip_longest
from typing import Any, NamedTuple

import numpy as np

from asoc_plugins._sources import prior_for, read_prior
from asoc_plugins.core.engine import Search
from asoc_plugins.core.priors import Prior, renamed
from asoc_plugins.core.region import Request
from asoc_plugins.core.results import Results
from asoc_plugins.core.space import extremes, option_key
from asoc_plugins.core.strategies import Options
from asoc_plugins.core.support import Floats, passes
from asoc_plugins.sklearn._scores import Candidate, Leaderboard, Scores, Status, reason
from asoc_plugins.sklearn.fitting.ladder import rungs_up_to
from asoc_plugins.sklearn.models.distributions import Distributions
from asoc_plugins.sklearn.models.family import Family
from asoc_plugins.sklearn.models.own_settings import own_candidate

# A model is given up if so many of its candidates fail, or one is killed, and none works.
HOPELESS = 2
MAX_SKIPPED = 100  # Repeats in a row after which a space is taken to be used up.


class Proposal(NamedTuple):
    family: int
    params: dict[str, Any]
    # The name of the booster's rounds, if the ladder chooses them. `params` holds their maximum.
    found: str | None = None


def _key(candidate: Proposal | Candidate) -> Hashable:
    """Equal for a proposal and for the candidate that it becomes."""
    params = {name: value for name, value in candidate.params.items() if name != candidate.found}
    return candidate.family, candidate.found, option_key(params)


class Proposals:
    """Proposes candidates that differ from each other and from those in the earlier `scores`.

    The dicts of all the families' spaces are the branches of one space, which one `Search` learns.
    """

    def __init__(
        self,
        families: Sequence[Family],
        scores: Scores,
        unfinished: list[dict[str, Any]],
        start_points: Any,
        prior: Any,
        feasible: Callable[[dict[str, Any]], bool] | None,
    ) -> None:
        """The `unfinished` candidates of an earlier run are tried again, if a space has them."""
        self.families, self._feasible = families, feasible
        self._scores, self.told = scores, 0
        # For each branch, the number of its family.
        self.owners = [number for number, each in enumerate(families) for _ in each.space]
        dicts = [x for each in families for x in each.space]
        self.distributions, numbers = Distributions(dicts, scores.seed), range(len(families))
        guesses, winners, has_studies = self._start_search(read_prior(prior))
        self._taken = set(map(_key, scores.candidates))
        self._retired = set[int]()  # The families that only fail.
        self._first = list(self._start_points(start_points or []))
        # An estimator's settings may lie outside its space. The search's model then sees them at
        # the nearest point inside.
        self.nearest = [self._nearest(number, {}) for number in numbers]
        self.untuned = [each for number in numbers for each in self._untuned(number)]
        self._first += self.untuned
        self._exempt = set(map(_key, self._first))  # From `feasible`, and from the ranges.
        openers, later = list[Proposal](), list[list[Proposal]]()
        for number, family in enumerate(families):
            later.append(self._own_starts(number, unfinished))
            if family.has_default_space:
                # The core would pass over a prior's winner if it lay near the untuned candidate.
                moved = [self._nearest(number, each) for each in guesses + winners]
                self._first += self._passing([x for x in moved if x != self.nearest[number]])
            else:
                self._first += self._passing([self._nearest(number, each) for each in guesses])
                openers += later[number][:1]
        self._first_of_a_model = set(map(_key, self.untuned + openers))
        self._later = [*openers, *filter(None, chain(*zip_longest(*later)))]
        # The points of an earlier study are likely to be better than the estimators' own settings.
        self._later_after = self.search.first_points if has_studies else 0

    def _start_search(self, prior: Prior | None) -> tuple[list[Any], list[Any], bool]:
        """Set `search`. Returns the prior's guesses and winner, and whether it has studies."""
        space, branches = self.distributions.space, self.distributions.branches
        names = list(dict.fromkeys(name for branch in branches for name in branch))
        if prior:
            # A name that an estimator has means that setting, even if it is not searched.
            own = {k for each in self.families for k in each.estimator.get_params() if "__" in k}
            names += sorted(own & {name for name, _ in prior.values()} - set(names))
            prior = renamed(prior, names, are_all=True)
        known = prior_for(space, prior, names, self.distributions.point)
        self.search = Search(space, Options.checked(self._scores.seed), known)
        if not (prior and known):
            return [], [], bool(prior and prior.studies)
        has_winner = known.studies and known.studies[0].points[0]
        winners = list(prior.studies[0].points[:1]) if has_winner else []
        return list(compress(prior.guesses, known.guesses)), winners, bool(prior.studies)

    def _own_starts(self, number: int, unfinished: list[dict[str, Any]]) -> list[Proposal]:
        """The candidates near a family's own settings, and then its `unfinished` ones."""
        family = self.families[number]
        starts = [self._nearest(number, each) for each in family.starts]
        if family.untuned is None:  # Each dict of the user's space gets a candidate.
            starts += [self._nearest(number, {}, branch) for branch in self._branches(number)]
        starts += [self._proposal(number, x) for x in unfinished if self._holds(number, x)]
        return self._passing(starts)

    @property
    def has_given(self) -> bool:
        """Whether the next candidate may be one that was given, whatever it costs."""
        return bool(self._due())

    @property
    def has_untried_model(self) -> bool:
        """Whether the next candidate is the first of a model."""
        return next((self.is_first(x) for x in self._due() if _key(x) not in self._taken), False)

    def is_first(self, proposal: Proposal) -> bool:
        return _key(proposal) in self._first_of_a_model

    def next(self, cost_left: float | None) -> tuple[Proposal, Floats] | None:
        """A proposal and its row, or None if the space is used up. See `Request.cost_left`."""
        if found := self._next_given() or self._next_from_search(cost_left):
            self._taken.add(_key(found[0]))
            self.search.add_pending(found[1][None])
        return found

    def forget(self, proposal: Proposal) -> None:
        """Take back a candidate that will not be scored, so that it may be proposed again."""
        self._taken.discard(_key(proposal))

    def tell(self, row: Floats, candidate: Candidate, board: Leaderboard) -> None:
        """Give the core a candidate's loss and cost."""
        self.told += 1
        if candidate.has_failed:
            self._retire(candidate.family)
        booster = self.families[candidate.family].booster
        if self.is_untuned(candidate):
            # The core compares boosters at their best rounds, which this one may not have reached.
            is_misplaced = bool(booster and booster.may_grow)
        else:
            true = self._true_row(candidate, self.distributions.branch(row))
            is_misplaced = bool((np.isnan(true) & ~np.isnan(row)).any())
        if is_misplaced:  # Its loss would be taken for that of another candidate.
            self.search.withdraw(row[None])
            return
        loss, cost = board.loss(candidate), candidate.cost(board.scores.n_splits)
        text = reason(candidate.fits, board.metric) if np.isnan(loss) else None
        self._tell(row, loss, cost, text)

    def tell_too_slow(self, row: Floats, cost: float) -> None:
        self._tell(row, np.nan, cost, "It was too slow for the time limit.")

    def _tell(self, row: Floats, loss: float, cost: float, error: str | None) -> None:
        errors = {0: error} if error else {}
        result = Results(np.array([[loss]]), costs=np.array([cost]), errors=errors)
        self.search.tell(row[None], result)

    def row(self, candidate: Proposal | Candidate) -> Floats:
        """The candidate's row, with a value from the space where that cannot hold its own."""
        seen = self.nearest[candidate.family] if self.is_untuned(candidate) else candidate
        given = self.distributions.row(seen.params, self._branches(seen.family))
        true = self._true_row(seen, branch := self.distributions.branch(given))
        own = self.distributions.row(self._nearest(seen.family, {}, branch).params, [branch])
        return np.where(np.isnan(true), own, true)

    def _true_row(self, candidate: Proposal | Candidate, branch: int) -> Floats:
        """The settings that the candidate is fitted with, and NaN for any that has no place."""
        family = self.families[candidate.family]
        own = {**family.estimator.get_params(), **family.as_numbers}
        return self.distributions.row(own | candidate.params, [branch])

    def rungs(self, proposal: Proposal) -> list[int]:
        """The numbers of rounds that are allowed for a booster, and that `feasible` accepts."""
        booster, params = self.families[proposal.family].booster, proposal.params
        assert booster is not None
        rungs = rungs_up_to(booster.rounds_of(proposal.params), booster.rounds_of({}))
        passing = [each for each in rungs if self._passes(params | {booster.rounds: each})]
        return passing or (rungs if _key(proposal) in self._exempt else [])

    def untuned_pairs(self) -> list[dict[str, Any]]:
        """Each untuned candidate, followed by the point at which the search sees it."""
        pairs = zip(self.families, self.nearest, strict=True)
        return [p for x, at in pairs if x.untuned is not None for p in (x.untuned, at.params)]

    def is_untuned(self, candidate: Proposal | Candidate) -> bool:
        return _key(candidate) in map(_key, self.untuned)

    def is_own(self, proposal: Proposal) -> bool:
        """Whether it is a default space's untuned model, perhaps with other rounds."""
        if self.families[proposal.family].untuned is None:
            return False
        return self.is_untuned(proposal) or proposal == self.nearest[proposal.family]

    def barred_if_infeasible(self, stored: Candidate) -> Candidate:
        if self._feasible is None or _key(stored) in self._exempt:
            return replace(stored, is_barred=False)
        whole = self.nearest[stored.family].params | stored.params  # The space may have new names.
        return replace(stored, is_barred=not self._passes(whole))

    def allows(self, candidate: Candidate) -> bool:
        """Whether the space has the candidate, which may be from an earlier run."""
        number, params = candidate.family, candidate.params
        family, readings = self.families[number], [params]
        if booster := family.booster:  # The space has the most rounds, and allows any fewer.
            rounds = params.get(booster.rounds, 0)
            caps = [cap for cap in self._most_rounds(number) if cap >= rounds]
            readings = [params | {booster.rounds: cap} for cap in caps]
        readings += [self.nearest[number].params | each for each in readings]  # For a new name.
        is_inside = family.has_default_space or any(self._holds(number, x) for x in readings)
        return _key(candidate) in self._exempt or is_inside

    def _due(self) -> list[Proposal]:
        """The given candidates that come before the core's next proposal."""
        return self._first + self._later if len(self._taken) >= self._later_after else self._first

    def _retire(self, number: int) -> None:
        """Propose no more of a model that only fails, if another is left."""
        own = [each for each in self._scores.candidates if each.family == number]
        is_hopeless = len(own) >= HOPELESS or any(x.status is Status.KILLED for x in own)
        is_last = len(self._retired | {number}) == len(self.families)
        if is_hopeless and not is_last and all(each.has_failed for each in own):
            self._retired.add(number)

    def _branches(self, number: int) -> list[int]:
        return [branch for branch, owner in enumerate(self.owners) if owner == number]

    def _holds(self, number: int, params: dict[str, Any]) -> bool:
        return self.distributions.holds(params, self._branches(number))

    def _most_rounds(self, number: int) -> list[int]:
        """The most rounds that each dict of a booster's space allows."""
        booster, branches = self.families[number].booster, self.distributions.branches
        assert booster is not None
        return [extremes(branches[x][booster.rounds])[1] for x in self._branches(number)]

    def _proposal(self, number: int, params: dict[str, Any]) -> Proposal:
        booster = self.families[number].booster
        return Proposal(number, params, booster.rounds if booster else None)

    def _nearest(self, number: int, guess: Mapping[str, Any], on: int | None = None) -> Proposal:
        """The point of a family's space that is nearest to its settings, changed by a guess."""
        family, branches = self.families[number], self.distributions.branches
        own = [branches[branch] for branch in (self._branches(number) if on is None else [on])]
        params = own_candidate(family.estimator, own, {**family.as_numbers, **guess})
        return self._proposal(number, params)

    def _untuned(self, number: int) -> list[Proposal]:
        """The family's untuned candidate, unless `feasible` refuses the space's nearest point."""
        family, params = self.families[number], self.nearest[number].params
        if booster := family.booster:
            params = params | {booster.rounds: booster.rounds_of({})}
        is_wanted = family.untuned is not None and self._passes(params)
        return [Proposal(number, dict(family.untuned or {}))] if is_wanted else []

    def _start_points(self, given: Any) -> Iterator[Proposal]:
        """A booster's start point that names its rounds keeps them. Otherwise they are found."""
        for point in [given] if isinstance(given, Mapping) else given:
            if not isinstance(point, Mapping):
                raise TypeError(f"start_points must be a list of dicts, but holds {point!r}")
            pairs = zip(self.owners, self.distributions.branches, strict=True)
            number = next((owner for owner, names in pairs if point.keys() <= names.keys()), None)
            if number is None:
                raise ValueError(
                    f"start_points has a point with the parameters {list(point)}, "
                    "but no dict of param_distributions has all of them"
                )
            if (booster := self.families[number].booster) is None:
                yield Proposal(number, dict(point))
            elif booster.rounds in point:
                needed = booster.pins if booster.needs_eval_set else {}
                yield Proposal(number, {**needed, **point})
            else:
                most = {booster.rounds: max(self._most_rounds(number))}
                yield self._proposal(number, {**booster.pins, **most, **point})

    def _passes(self, params: dict[str, Any]) -> bool:
        return self._feasible is None or passes(self._feasible, dict(params))

    def _passing(self, proposals: list[Proposal]) -> list[Proposal]:
        return [x for x in proposals if (self.rungs(x) if x.found else self._passes(x.params))]

    def _accepts(self, row: Floats) -> bool:
        if self.owners[self.distributions.branch(row)] in self._retired:
            return False
        return not self._feasible or bool(self._passing([self._of_row(row)]))

    def _of_row(self, row: Floats) -> Proposal:
        owner = self.owners[self.distributions.branch(row)]
        return self._proposal(owner, self.distributions.candidate(row))

    def _next_given(self) -> tuple[Proposal, Floats] | None:
        if len(self._taken) >= self._later_after:
            self._first, self._later = self._first + self._later, []
        while self._first:
            proposal = self._first.pop(0)
            if _key(proposal) not in self._taken and proposal.family not in self._retired:
                return proposal, self.row(proposal)
        return None

    def _next_from_search(self, cost_left: float | None) -> tuple[Proposal, Floats] | None:
        search = self.search
        accepts = self._accepts if self._feasible or self._retired else None
        # Several rows can give one candidate, as where the dicts of a list overlap.
        for _ in range(MAX_SKIPPED + (len(self.owners) - 1) * len(self._taken)):
            request = Request(accepts=accepts, insists=True, cost_left=cost_left)
            if not search.is_new(row := search.as_seen(search.propose_next(request))):
                break
            if _key(proposal := self._of_row(row)) not in self._taken:
                return proposal, row
            search.exclude(row)
        return None
