"""Nevergrad's hooks, answered by a search."""

import math
from typing import Any

import numpy as np
from nevergrad.optimization.base import ConfiguredOptimizer, Optimizer
from nevergrad.parametrization.core import Parameter as Candidate

from asoc_plugins.core import record
from asoc_plugins.core.arrays import Floats
from asoc_plugins.core.options import Options
from asoc_plugins.core.search import Search
from asoc_plugins.nevergrad._structure import Structure

CLIPPED = 5e20  # What Nevergrad makes of NaN, infinity and every loss above this.


class _Optimizer(Optimizer):  # type: ignore[misc]
    def __init__(
        self,
        parametrization: int | Candidate,
        budget: int | None = None,
        num_workers: int = 1,
        **options: Any,
    ) -> None:
        Options.checked(0, **options)
        super().__init__(parametrization, budget=budget, num_workers=num_workers)
        self._options = options
        self._structure = Structure(self.parametrization)
        self._lazy_search: Search | None = None
        # Rows by candidate, since a value that is read back may differ by rounding.
        self._running: dict[str, Floats] = {}
        self._proposed: dict[str, Floats] = {}  # Within the present `ask`.

    @property
    def _search(self) -> Search:
        """Made at first use, because users seed the parametrization after the optimizer."""
        if self._lazy_search is None:
            seed = self.parametrization.random_state.randint(2**31 - 1)
            options = Options.checked(seed, **self._options)
            self._lazy_search = Search(self._structure.space, options)
        return self._lazy_search

    def ask(self) -> Candidate:
        # Only what leaves here is running. It may be a suggestion or Nevergrad's own repair of
        # a proposal, and proposals that Nevergrad rejects are never heard of again.
        self._proposed = {}
        candidate = super().ask()
        row = self._running[candidate.uid] = self._row(candidate, self._proposed)
        self._search.running.add(row[None])
        return candidate

    def recommend(self) -> Candidate:
        # Nevergrad's own is the least loss ever told, which a change may have made untrue.
        if not self._options.get("drifting") or not self.num_tell:
            return super().recommend()
        search = self._search
        if (best := search.best()) is None:
            return super().recommend()
        candidate = self._structure.candidate(search.history.rows[best])
        candidate.loss = float(search.history.losses[best])
        return candidate

    def _internal_ask_candidate(self) -> Candidate:
        if self._proposed:  # Nothing that the search could find met the constraints.
            return self.parametrization.sample()
        search, built = self._search, {}

        def build(row: Floats) -> Candidate:
            if row.tobytes() not in built:
                built[row.tobytes()] = self._structure.candidate(search.as_seen(row))
            return built[row.tobytes()]

        def accepts(row: Floats) -> bool:
            return bool(build(row).satisfies_constraints(self.parametrization, no_tabu=True))

        row = search.propose_next(accepts)
        candidate = build(row)
        self._proposed[candidate.uid] = search.as_seen(row)
        return candidate

    def _internal_tell_candidate(self, candidate: Candidate, loss: float) -> None:
        row = self._row(candidate, self._running)
        is_clipped = candidate.loss == CLIPPED
        self._search.tell(row[None], np.array([math.nan if is_clipped else loss]))

    def _row(self, candidate: Candidate, known: dict[str, Floats]) -> Floats:
        if candidate.uid in known:
            return known.pop(candidate.uid)
        return self._search.as_seen(self._structure.row(candidate))

    def __getstate__(self) -> record.Record:
        host = self.__dict__.copy()
        del host["_structure"], host["_proposed"]
        search = host.pop("_lazy_search")
        fields = {
            "options": host.pop("_options"),
            "running": {uid: record.pack(row) for uid, row in host.pop("_running").items()},
            "search": search and search.to_record(),
        }
        return record.seal("nevergrad", {**fields, "host": host})

    def __setstate__(self, state: Any) -> None:
        with record.unseal("nevergrad", state, "the pickle") as fields:
            self.__dict__.update(fields["host"])
            self._options = fields["options"]
            self._structure = Structure(self.parametrization)
            self._lazy_search = fields["search"] and Search.from_record(fields["search"])
            self._running = {
                uid: record.unpack(row, len(self._structure.space), finite=False)
                for uid, row in fields["running"].items()
            }
            self._proposed = {}


class ParametrizedASOC(ConfiguredOptimizer):  # type: ignore[misc]
    """A configured ASOC. Call it with a parametrization, as with any Nevergrad optimizer.

    Parameters
    ----------
    strategy, pool_size, drifting
        As for `asoc_plugins.ASOC`.

    Examples
    --------
    >>> import nevergrad as ng
    >>> optimizer = ParametrizedASOC(pool_size=8)(ng.p.Scalar(lower=-5, upper=5), budget=40)
    >>> optimizer.parametrization.random_state.seed(0)
    >>> round(optimizer.minimize(lambda x: (x - 2) ** 2).value, 1)
    2.0
    """

    def __init__(
        self, *, strategy: str = "auto", pool_size: int | None = None, drifting: bool = False
    ) -> None:
        options = {"strategy": strategy, "pool_size": pool_size, "drifting": drifting}
        # Nevergrad builds a throwaway optimizer here, and seeds it from NumPy's global state.
        found = np.random.get_state()  # noqa: NPY002
        try:
            super().__init__(_Optimizer, options)
        finally:
            np.random.set_state(found)  # noqa: NPY002
