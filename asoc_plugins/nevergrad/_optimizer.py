"""Nevergrad's hooks, answered by a search."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from nevergrad.optimization.base import ConfiguredOptimizer, Optimizer
from nevergrad.parametrization.core import Parameter as Candidate

from asoc_plugins._sources import Source, as_plain, in_own_values, prior_for, read_prior
from asoc_plugins.core.engine import Search, Standings
from asoc_plugins.core.region import Request
from asoc_plugins.core.results import Results
from asoc_plugins.core.saving import Record, open_record, pack, unpack, with_header
from asoc_plugins.core.strategies import Options
from asoc_plugins.core.support import Floats, as_constraint_row, as_loss
from asoc_plugins.nevergrad._private_api import as_front, skip_hypervolume
from asoc_plugins.nevergrad._structure import Structure

CLIPPED = 5e20  # What Nevergrad makes of NaN, infinity and every loss above this.


class _Optimizer(Optimizer):  # type: ignore[misc]
    def __init__(
        self,
        parametrization: int | Candidate,
        budget: int | None = None,
        num_workers: int = 1,
        prior: Record | None = None,
        **options: Any,
    ) -> None:
        Options.checked(0, **options)
        super().__init__(parametrization, budget=budget, num_workers=num_workers)
        self._options, self._prior = options, prior
        self._structure = Structure(self.parametrization)
        self._lazy_search: Search | None = None
        # Rows by candidate, since a value that is read back may differ by rounding.
        self._running: dict[str, Floats] = {}
        self._proposed: dict[str, Floats] = {}  # Within the present `ask`.
        self._violations: Floats = np.empty(0)  # Within the present `tell`.
        skip_hypervolume(self)

    @property
    def _search(self) -> Search:
        """Made at first use, because users seed the parametrization after the optimizer."""
        if self._lazy_search is None:
            seed = self.parametrization.random_state.randint(2**31 - 1)
            options = Options.checked(seed, **self._options)
            if not self.parametrization.function.deterministic:
                options = replace(options, noisy=True)
            structure, known = self._structure, read_prior(self._prior)
            names = list(structure.shown_parameters())
            prior = prior_for(structure.space, known, names, structure.from_shown)
            self._lazy_search = Search(structure.space, options, prior)
        return self._lazy_search

    def _as_source(self) -> Source:
        structure = self._structure
        told = self._lazy_search or Standings(structure.space, Options.checked(0))
        points = list(map(structure.shown_point, told.history.rows))
        branches = [structure.shown_parameters()]
        return Source(in_own_values(points, branches, told.history.results(), told.options))

    def ask(self) -> Candidate:
        # Only the candidate that this method returns counts as pending. It may be a user's
        # suggestion, or Nevergrad's repair of a proposal. Proposals that Nevergrad rejects are
        # never told.
        self._proposed = {}
        candidate = super().ask()
        row = self._running[candidate.uid] = self._row(candidate, self._proposed)
        self._search.add_pending(row[None])
        return candidate

    def tell(
        self,
        candidate: Candidate,
        loss: Any,
        constraint_violation: Any = None,
        penalty_style: Any = None,
    ) -> None:
        # `_internal_tell_candidate` gets the violations only as a penalty, so they are kept here.
        given = () if constraint_violation is None else np.ma.ravel(constraint_violation)
        self._violations = as_constraint_row(given, "constraint_violation")
        # A masked loss becomes NaN here. Nevergrad would read the number under the mask.
        loss = as_loss(loss.ravel() if isinstance(loss, np.ndarray) else loss, "loss")
        violations = self._violations if self._violations.size else None
        super().tell(candidate, loss, violations, penalty_style)

    def recommend(self) -> Candidate:
        # Nevergrad's own `recommend` gives the feasible candidate with the least loss ever told,
        # or the starting point if there is no such candidate.
        search = self._lazy_search
        if search is None or self.num_objectives > 1:
            return super().recommend()
        is_estimated = search.options.noisy or search.options.drifting
        is_ours = is_estimated or search.history.constraints.size
        candidate = self._best(search.standings) if is_ours else None
        if candidate is None:
            candidate = super().recommend()
        # A point that breaks a cheap constraint may have been told, or told before it was added.
        # The told candidate then lacks the constraint, so it is checked as a new one.
        if self._accepts(self._structure.row(candidate)):
            return candidate
        allowed = search.standings.restricted_to(self._accepts)
        if (candidate := self._best(allowed)) is not None:
            return candidate
        anew = Search(search.space, search.options)  # No result will do, so a point is proposed.
        anew.tell(allowed.history.rows, allowed.history.results())
        row = anew.propose_next(Request(accepts=self._accepts))
        return self._structure.candidate(anew.as_seen(row))

    def _best(self, standings: Standings) -> Candidate | None:
        if (best := standings.best()) is None:
            return None
        candidate = self._structure.candidate(standings.history.rows[best[0]])
        candidate.loss = best[1]
        return candidate

    def _is_allowed(self, candidate: Candidate) -> bool:
        return bool(candidate.satisfies_constraints(self.parametrization, no_tabu=True))

    def _accepts(self, row: Floats) -> bool:
        return self._is_allowed(self._structure.candidate(self._search.as_seen(row)))

    def pareto_front(
        self, size: int | None = None, subset: str = "random", subset_tentatives: int = 12
    ) -> list[Candidate]:
        # Nevergrad's own front includes infeasible points, and misses points that lie beyond the
        # range of its first 15 results.
        if self.num_objectives < 2:
            return list(super().pareto_front(size, subset, subset_tentatives))
        history, front = self._search.history, self._search.standings.front()
        if not all(map(self._accepts, history.rows[front])):
            front = self._search.standings.restricted_to(self._accepts).front()
        candidates = [self._structure.candidate(row) for row in history.rows[front]]
        chosen = size, subset, subset_tentatives
        return as_front(candidates, history.all_losses[front], self._search.options.seed, *chosen)

    def _internal_ask_candidate(self) -> Candidate:
        if self._proposed:  # Nothing that the search could find met the constraints.
            return self.parametrization.sample()
        search, built = self._search, {}

        def build(row: Floats) -> Candidate:
            if row.tobytes() not in built:
                built[row.tobytes()] = self._structure.candidate(search.as_seen(row))
            return built[row.tobytes()]

        row = search.propose_next(Request(accepts=lambda row: self._is_allowed(build(row))))
        candidate = build(row)
        self._proposed[candidate.uid] = search.as_seen(row)
        return candidate

    def _internal_tell_candidate(self, candidate: Candidate, loss: float) -> None:
        row = self._row(candidate, self._running)
        if self.num_objectives > 1:
            losses = np.where(candidate.losses < CLIPPED, candidate.losses, math.nan)
        elif candidate.loss == CLIPPED:
            losses = np.array([math.nan])
        else:  # Without violations, `loss` differs only by a cheap constraint's penalty.
            losses = np.array([candidate.loss if self._violations.size else loss], dtype=float)
        self._search.tell(row[None], Results(losses[None], self._violations[None]))

    def _row(self, candidate: Candidate, known: dict[str, Floats]) -> Floats:
        if candidate.uid in known:
            return known.pop(candidate.uid)
        return self._search.as_seen(self._structure.row(candidate))

    def __getstate__(self) -> Record:
        host = self.__dict__.copy()
        del host["_structure"], host["_proposed"], host["_violations"]
        search = host.pop("_lazy_search")
        fields = {
            "options": host.pop("_options"),
            "running": {uid: pack(row) for uid, row in host.pop("_running").items()},
            "search": search and search.to_record(),
        }
        return with_header("nevergrad", {**fields, "host": host})

    def __setstate__(self, state: Any) -> None:
        with open_record("nevergrad", state, "the pickle") as fields:
            self.__dict__.update(fields["host"])
            self._options = fields["options"]
            self._structure = Structure(self.parametrization)
            self._lazy_search = fields["search"] and Search.from_record(fields["search"])
            self._running = {
                uid: unpack(row, len(self._structure.space), finite=False)
                for uid, row in fields["running"].items()
            }
            self._proposed, self._violations = {}, np.empty(0)
            # A format 1 pickle has the losses of several objectives only in the host's front.
            is_empty = self._lazy_search is not None and not len(self._search.history)
            if is_empty and self.num_objectives > 1 and (front := super().pareto_front()):
                rows = np.array([self._row(candidate, {}) for candidate in front])
                self._search.tell(rows, Results(np.array([each.losses for each in front])))


class ParametrizedASOC(ConfiguredOptimizer):  # type: ignore[misc]
    """A configured ASOC. Call it with a parametrization, as with any Nevergrad optimizer.

    Parameters
    ----------
    strategy, pool_size, noisy, drifting
        As for `asoc_plugins.ASOC`. A parametrization whose `function.deterministic` is False is
        noisy too.
    prior : optional
        As for `asoc_plugins.ASOC`. Here and in a summary, a parameter is named by its key. Nested
        keys are joined by dots, and an array's elements are `name[0]`, or `x[0]` at the root.

    Notes
    -----
    A parametrization may have up to 2,000 numbers and choices:

    - An unbounded number is searched outward while the loss improves.
    - `Log`, or an exponent, is searched in logarithms. An integer needs both bounds for that.
    - `TransitionChoice` is an ordered index, unless `ordered=False`.
    - Parameters of options that are not chosen keep their initial values.
    - The first candidate has the initial values. The first draws lie within three sigmas of them.
      That spans bounds given to a constructor, but may not span those from `set_bounds`.

    The optimizer behaves as `asoc_plugins.ASOC` does, with these additions:

    - Its seed is drawn from the parametrization's `random_state` at the first ask or tell.
    - Nevergrad turns NaN, infinity and any loss from 5e20 up into 5e20. All count as failures.
    - Cheap constraints work as `feasible` does. Where no nearby point passes, Nevergrad's own
      sampling and repair take over. A told point that breaks one is never recommended.
    - `constraint_violation` reaches the search as it is, so `penalty_style` has no effect.
    - After `dump` and `load` it goes on exactly as the original would.

    Examples
    --------
    >>> import nevergrad as ng
    >>> optimizer = ParametrizedASOC(pool_size=8)(ng.p.Scalar(lower=-5, upper=5), budget=40)
    >>> optimizer.parametrization.random_state.seed(0)
    >>> round(optimizer.minimize(lambda x: (x - 2) ** 2).value, 1)
    2.0
    """

    def __init__(
        self,
        *,
        strategy: str = "auto",
        pool_size: int | None = None,
        noisy: bool = False,
        drifting: bool = False,
        prior: Any = None,
    ) -> None:
        options = {
            "strategy": strategy,
            "pool_size": pool_size,
            "noisy": noisy,
            "drifting": drifting,
            "prior": as_plain(read_prior(prior)),
        }
        # Nevergrad builds a throwaway optimizer here, and seeds it from NumPy's global state.
        found = np.random.get_state()  # noqa: NPY002
        try:
            super().__init__(_Optimizer, options)
        finally:
            np.random.set_state(found)  # noqa: NPY002
        self.name: str = self.name.replace(f"prior={options['prior']!r}", "prior=...")
