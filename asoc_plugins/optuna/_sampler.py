"""`ASOCSampler`: Optuna's hooks, answered by a search that is kept in step with the study."""

import threading
import time
import warnings
from collections.abc import Callable, Container, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from asoc_plugins._sources import read_prior
from asoc_plugins.core.region import Request
from asoc_plugins.core.saving import Record, open_record, with_header
from asoc_plugins.core.space import check_size
from asoc_plugins.core.stopping import Guides
from asoc_plugins.core.strategies import Options
from asoc_plugins.core.support import Floats, as_cost, check_callable, passes
from asoc_plugins.optuna._private_api import fixed_params, set_system_attr
from asoc_plugins.optuna._synced import PLAN, Plan, SyncedSearch, stored_row
from asoc_plugins.optuna._translation import COST, store_constraints, to_suggestion

ATTEMPTS = 8  # Proposals for one trial, if other workers keep taking the same point.
LONGEST_WAIT = 0.5  # Seconds between two of them, at most.
# When a trial suggests a parameter that is new to the study, the trial is planned again, which
# keeps parallel workers from choosing the same point of a small grid. Once the trial has this many
# parameters, that would only cost time, so the new value is drawn independently.
MAX_REPLANNED = 32


class ASOCSampler(BaseSampler):
    """An Optuna sampler that models all parameters jointly, conditional ones included.

    It learns by reading the study, so it picks up resumed studies, added and enqueued trials,
    the trials of other workers, and those that any pruner has stopped. It takes constraints and
    several objectives, and works with Optuna 4 and 5.

    Parameters
    ----------
    seed : int, optional
        Reproduces a study whose trials run one at a time. Workers may share a seed, and still get
        different points.
    strategy, pool_size, noisy, drifting
        As for `asoc_plugins.ASOC`. Even with `noisy`, `study.best_trial` is the best observed
        trial.
    constraints_func : callable, optional
        For Optuna 4, which lacks `trial.set_constraint`: takes a finished trial and returns its
        constraint values. A constraint is met if its value is zero or less.
    feasible : callable, optional
        As for `asoc_plugins.ASOC`, with a dict of the parameters that a trial is expected to use.
        The test cannot be enforced for a parameter that no trial has had yet: a `KeyError` for it
        counts as a pass. If a trial's earlier values leave no way to pass, it goes on with a
        warning.
    prior, max_cost
        As for `asoc_plugins.ASOC`. A trial's cost is `user_attrs["cost"]`, or else its duration.

    Notes
    -----
    The objective may change its space from trial to trial:

    - A parameter that is suggested only sometimes is modelled where it is used.
    - A new parameter is tuned from the first trial that has it.
    - A changed range is obeyed at once, and searched in full after three trials.
    - A bound that depends on other parameters is learned, if it is linear in earlier numbers or
      set by a choice. Otherwise the remaining parameters are drawn again at that `suggest` call.
    - If some parameters are enqueued or fixed, the rest are chosen to suit them.

    Earlier trials go on informing the model in each case. These are the sampler's limits:

    - A float without a step is never exactly `low` or `high`, though it can come very close.
    - A point can repeat once the space is used up, while a condition or a bound is still being
      learned, or when a branch without parameters of its own always fails.
    - Optuna stores equal choices, such as `1` and `True`, as the first. Only that is suggested.
    - Proposals avoid duplicating the next 64 enqueued trials, but not later ones.
    - An integer range beyond ±2**53 is searched at up to 2**44 of its values.
    - A pickled study goes on exactly as the original would. One that is reopened with a new
      sampler refits the model, so its points differ from those of an unbroken run.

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
        feasible: Callable[[dict[str, Any]], bool] | None = None,
        prior: Any = None,
        max_cost: float | None = None,
    ) -> None:
        check_callable(constraints_func, "constraints_func")
        check_callable(feasible, "feasible")
        self._constraints_func, self._feasible = constraints_func, feasible
        options = Options.checked(seed, strategy, pool_size, noisy, drifting, max_cost)
        self._synced = SyncedSearch(options, read_prior(prior))
        self._prepare()

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        # Optuna asks for relative values once. While ranges change from trial to trial, the
        # plan may need revising at any suggestion, so all go through `sample_independent`. The
        # same holds with `feasible`, which a trial may fail by using unexpected parameters.
        with self._in_use():
            synced = self._sync(study, trial)
            is_steady = synced.inference.is_steady and self._feasible is None
            offered = synced.distributions() if is_steady else {}
            synced.offered[trial.number] = set(offered)
            return offered

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._in_use():
            is_read = self._synced.has_just_read(study, trial)
            synced = self._synced if is_read else self._sync(study, trial)
            # A sampler that wraps ours withholds the parameters it sets. Unless we know them,
            # the others are planned one by one, so that they suit what the trial has by then.
            withheld = synced.offered.pop(trial.number, set()) - search_space.keys()
            if not search_space or withheld - fixed_params(study).keys():
                return {}
            plan = self._plan(study, trial, search_space, insist=True)
            return {name: plan.suggestion(name, d) for name, d in search_space.items()}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        name, distribution = param_name, param_distribution
        with self._in_use():
            plan = self._plans.get(_key(study, trial))
            if plan is None:  # Another sampler may have begun the trial.
                synced = self._sync(study, trial)
                space = synced.search.space
                plan = Plan(space, synced.bounds, stored_row(space, trial))
                self._plans[_key(study, trial)] = plan
            parameter = self._synced.parameter(name, distribution)
            if name not in plan.space.columns and len(trial.params) >= MAX_REPLANNED:
                plan.unplanned += 1
                check_size(len(plan.space) + plan.unplanned)
                search = self._synced.search
                value = search.draw_alone(name, parameter, trial.number, len(trial.params))
                return to_suggestion(distribution, value)
            if not plan.holds(trial, name, parameter) or not self._is_feasible(plan, trial, name):
                plan = self._replan(study, trial, plan, name, distribution)
            return plan.suggestion(name, distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._plans.pop(_key(study, trial), None)
        if self._constraints_func is not None and state != TrialState.FAIL:
            store_constraints(study, trial, self._constraints_func)
        if self._synced.search.options.max_cost is not None:
            what = f"the user attribute {COST!r} of trial {trial.number}"
            as_cost(trial.user_attrs.get(COST), what)

    def __repr__(self) -> str:
        functions = {"constraints_func": self._constraints_func, "feasible": self._feasible}
        others = "".join(f", {name}={f!r}" for name, f in functions.items() if f is not None)
        return f"ASOCSampler({self._synced.search.options.as_arguments()}{others})"

    def __getstate__(self) -> Record:
        with self._in_use():
            functions = {"constraints_func": self._constraints_func, "feasible": self._feasible}
            return with_header("sampler", self._synced.state() | functions)

    def __setstate__(self, state: Record) -> None:
        with open_record("sampler", state, "the pickle") as fields:
            self._synced = SyncedSearch.from_state(fields)
            self._constraints_func, self._feasible = fields["constraints_func"], fields["feasible"]
        self._prepare()

    def _is_drifting(self) -> bool:
        return self._synced.search.options.drifting

    def _guides(self) -> Guides | None:
        with self._in_use():
            return self._synced.search.history.guides()

    def _prepare(self) -> None:
        self._lock, self._is_updating = threading.RLock(), False
        self._has_warned = False  # Whether it has warned of a prior that does not match the study.
        self._plans: dict[Hashable, Plan] = {}  # The plans of this sampler's running trials.

    @contextmanager
    def _in_use(self) -> Iterator[None]:
        """Take the lock. If Ctrl-C or an error cut the last use short, read the study afresh."""
        with self._lock:
            if self._is_updating:
                self._synced = self._synced.emptied()
            self._is_updating = True
            yield
            self._is_updating = False

    def _sync(self, study: Study, trial: FrozenTrial) -> SyncedSearch:
        self._synced = self._synced.updated(study, trial)
        if not self._has_warned and (reason := self._synced.why_prior_is_unused()):
            self._has_warned = True
            warnings.warn(f"{reason}, so the prior has had no effect", UserWarning, stacklevel=1)
        return self._synced

    def _is_feasible(self, plan: Plan, trial: FrozenTrial, name: str) -> bool:
        """Whether the plan still passes the test, now that the trial turns out to use `name`."""
        synced = self._synced
        if self._feasible is None:
            return True
        if plan.space is not synced.search.space or np.isnan(plan.row).any():
            return False
        return _to_row_test(self._feasible, synced, trial, {name})(plan.row)

    def _replan(
        self,
        study: Study,
        trial: FrozenTrial,
        old: Plan,
        name: str,
        distribution: BaseDistribution,
    ) -> Plan:
        """Plan a trial. Only a first plan has to be feasible: a later one cannot undo values."""
        has_met_new = old.has_met_new or name not in old.space.columns
        insist = not has_met_new and bool(np.isnan(old.row).all())
        self._sync(study, trial)
        plan = self._plan(study, trial, {name: distribution}, insist=insist)
        plan.has_met_new = has_met_new
        if not (has_met_new or insist or self._is_feasible(plan, trial, name)):
            message = (
                f"Trial {trial.number} fails the feasible test. The sampler did not expect the "
                f"trial to suggest {name!r} with this range, and found no way to pass the test "
                "with the values that were already suggested."
            )
            warnings.warn(message, UserWarning, stacklevel=1)
        return plan

    def _plan(
        self,
        study: Study,
        trial: FrozenTrial,
        wanted: Mapping[str, BaseDistribution],
        *,
        insist: bool,
    ) -> Plan:
        """Propose the values that the trial lacks, and publish them for other workers.

        Another process may publish the same point meanwhile. Since each looks again after it has
        written, at least one of the two sees that, and moves on.
        """
        for attempt in range(ATTEMPTS):
            synced, began = self._synced, time.monotonic()
            synced.declare(trial, wanted)
            search, space = synced.search, synced.search.space
            given = synced.row(trial, fixed_params(study))
            within = {name: synced.parameter(name, d) for name, d in wanted.items()}
            test = self._feasible
            accepts = None if test is None else _to_row_test(test, synced, trial, wanted)
            request = Request(given, within, synced.bounds, accepts, insist)
            row = search.propose(trial.number, request)
            by_name = dict(zip(space.columns, row.tolist(), strict=True))
            set_system_attr(study, trial, PLAN, by_name)
            if not search.is_new(row):  # A repeat that the search chose knowingly.
                break
            if self._sync(study, trial).search is search and search.is_new(row):
                break
            # Back off at random. Two workers that both saw the clash would else clash again.
            share = np.random.default_rng([trial.number, attempt]).random()
            time.sleep(min(share * 2 ** (attempt + 1) * (time.monotonic() - began), LONGEST_WAIT))
            self._sync(study, trial)
        else:  # The last proposal stands, in a space that may have grown meanwhile.
            row = self._synced.search.space.partial_row(space.point(row))
        plan = Plan(self._synced.search.space, self._synced.bounds, row)
        self._plans[_key(study, trial)] = plan
        return plan


def _key(study: Study, trial: FrozenTrial) -> Hashable:
    return study.study_name, trial.number, trial.datetime_start


def _to_row_test(
    feasible: Callable[[dict[str, Any]], bool],
    synced: SyncedSearch,
    trial: FrozenTrial,
    wanted: Container[str],
) -> Callable[[Floats], bool]:
    """Wrap the user's `feasible` as a test of rows.

    `feasible` first gets the parameters that the trial is expected to use. If it raises `KeyError`
    for another, it is called again with all the known parameters. If one is still missing, no
    trial has suggested that parameter yet, and the row passes.
    """
    search, space, distributions = synced.search, synced.search.space, synced.distributions()
    is_used = np.array([name in trial.params or name in wanted for name in space.columns])

    def params(row: Floats) -> dict[str, Any]:
        point = space.point(row).items()
        return {name: to_suggestion(distributions[name], value) for name, value in point}

    def accepts(row: Floats) -> bool:
        for shown in np.where(is_used, row, search.as_seen(row)), row:
            if isinstance(answer := _answer(feasible, params(shown) | trial.params), bool):
                return answer
        # A name that even a whole, finished trial lacks is probably misspelt.
        finished = search.history.rows[np.isfinite(search.history.losses)]
        if len(finished) and all(_answer(feasible, params(r)) == answer for r in finished[-3:]):
            message = (
                f"feasible reads {answer!r}, but no trial has suggested a parameter of that name, "
                "so the feasible test has no effect"
            )
            warnings.warn(message, UserWarning, stacklevel=1)
        return True

    return accepts


def _answer(feasible: Callable[[dict[str, Any]], bool], params: dict[str, Any]) -> bool | str:
    """The result of `feasible`, or the name of a parameter that it reads and `params` lacks."""
    try:
        return passes(feasible, dict(params))
    except KeyError as error:
        name = error.args[0] if error.args else None
        if not isinstance(name, str) or name in params:
            raise
        return name
