"""`ASOCSampler`: Optuna's hooks, answered by a search that is kept in step with the study."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from asoc_plugins.core import Options
from asoc_plugins.core.saving import Record, open_record, with_header
from asoc_plugins.core.space import was_proposed_for
from asoc_plugins.core.support import Floats
from asoc_plugins.optuna._distributions import to_suggestion
from asoc_plugins.optuna._private_api import set_system_attr
from asoc_plugins.optuna._results import store_constraints
from asoc_plugins.optuna._synced import PLAN, SyncedSearch, enqueued

ATTEMPTS = 8  # Proposals for one trial, if other workers keep taking the same point.
LONGEST_WAIT = 0.5  # Seconds between two of them, at most.


class ASOCSampler(BaseSampler):
    """An Optuna sampler that models all parameters jointly, conditional ones included.

    It learns by reading the study, so it picks up resumed studies, added and enqueued trials,
    and the trials of other workers. It takes constraints and several objectives.

    Parameters
    ----------
    seed : int, optional
        Reproduces a sequential study. Workers may share one: they still get different points.
    strategy, pool_size, noisy, drifting
        As for `asoc_plugins.ASOC`.
    constraints_func : callable, optional
        For Optuna 4, which lacks `trial.set_constraint`: takes a finished trial and returns its
        constraint values, each of which holds at zero or less.

    Examples
    --------
    >>> import optuna
    >>> from asoc_plugins.optuna import ASOCSampler
    >>> study = optuna.create_study(sampler=ASOCSampler(seed=0))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 2) ** 2, n_trials=30)
    >>> round(study.best_params["x"], 1)
    2.0
    """

    def __init__(
        self,
        *,
        seed: int | None = None,
        strategy: str = "auto",
        pool_size: int | None = None,
        noisy: bool = False,
        drifting: bool = False,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(f"constraints_func must be callable, got {constraints_func!r}")
        self._constraints_func = constraints_func
        self._synced = SyncedSearch(Options.checked(seed, strategy, pool_size, noisy, drifting))
        self._lock = threading.Lock()

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        # Optuna asks for relative values once. While ranges change from trial to trial, the
        # plan may need revising at any suggestion, so all go through `sample_independent`.
        with self._lock:
            synced = self._sync(study, trial)
            offered = synced.distributions() if synced.inference.is_steady else {}
            synced.offered[trial.number] = set(offered)
            return offered

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            is_read = self._synced.has_just_read(study, trial)
            synced = self._synced if is_read else self._sync(study, trial)
            # A wrapper such as `PartialFixedSampler` withholds the parameters that it fixes.
            withheld = synced.offered.pop(trial.number, set()) - search_space.keys()
            if not search_space:
                return {}
            fixed = {name: synced.inference.latest_value(name) for name in withheld}
            return self._suggestions(self._plan(study, trial, search_space, fixed), search_space)

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        wanted = {param_name: param_distribution}
        with self._lock:
            synced = self._sync(study, trial)
            row = synced.plan(trial)
            if not self._still_holds(row, trial, param_name, param_distribution):
                row = self._plan(study, trial, wanted, {})
            return self._suggestions(row, wanted)[param_name]

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints_func is not None and state != TrialState.FAIL:
            store_constraints(study, trial, self._constraints_func)

    def __getstate__(self) -> Record:
        with self._lock:
            fields = {**self._synced.state(), "constraints_func": self._constraints_func}
            return with_header("sampler", fields)

    def __setstate__(self, state: Record) -> None:
        with open_record("sampler", state, "the pickle") as fields:
            self._synced = SyncedSearch.from_state(fields)
            self._constraints_func = fields["constraints_func"]
        self._lock = threading.Lock()

    def _sync(self, study: Study, trial: FrozenTrial) -> SyncedSearch:
        self._synced = self._synced.updated(study, trial)
        return self._synced

    def _still_holds(
        self, plan: Floats, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> bool:
        """Whether the trial has followed its plan so far, into the range that was foreseen."""
        synced = self._synced
        space, parameter = synced.search.space, synced.parameter(name, distribution)
        used = space.partial_row(trial.params)
        return bool((np.isnan(used) | (used == plan)).all()) and was_proposed_for(
            space, synced.bounds, plan, name, parameter
        )

    def _plan(
        self,
        study: Study,
        trial: FrozenTrial,
        wanted: Mapping[str, BaseDistribution],
        fixed: Mapping[str, Any],
    ) -> Floats:
        """Propose all that the trial does not have yet, and publish it for other workers.

        Another process may publish the same point meanwhile. Since each looks again after it has
        written, at least one of the two sees that, and moves on.
        """
        for attempt in range(ATTEMPTS):
            synced, began = self._synced, time.monotonic()
            synced.declare(trial, wanted)
            search, space = synced.search, synced.search.space
            given = space.partial_row({**fixed, **enqueued(trial), **trial.params})
            within = {name: synced.parameter(name, d) for name, d in wanted.items()}
            row = search.propose(trial.number, given=given, within=within, bounds=synced.bounds)
            plan = dict(zip(space.columns, row.tolist(), strict=True))
            set_system_attr(study, trial, PLAN, plan)
            if not (synced.is_shared or search.is_discrete(row, given)) or not search.is_new(row):
                return row
            if self._sync(study, trial).search is search and search.is_new(row):
                return row
            # Back off at random. Two workers that both saw the clash would else clash again.
            share = np.random.default_rng([trial.number, attempt]).random()
            time.sleep(min(share * 2 ** (attempt + 1) * (time.monotonic() - began), LONGEST_WAIT))
            self._sync(study, trial)
        return self._synced.search.space.partial_row(space.point(row))  # It may have grown.

    def _suggestions(self, row: Floats, wanted: Mapping[str, BaseDistribution]) -> dict[str, Any]:
        point = self._synced.search.space.point(row)
        return {name: to_suggestion(d, point[name]) for name, d in wanted.items()}
