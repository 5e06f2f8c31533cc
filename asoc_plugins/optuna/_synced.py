"""`SyncedSearch` keeps a search in step with a study, and a `Plan` serves one running trial."""

from bisect import bisect_left
from collections import deque
from collections.abc import Mapping
from itertools import islice
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from asoc_plugins.core.engine import Search
from asoc_plugins.core.priors import Prior, why_unusable
from asoc_plugins.core.saving import Record, unpack_count
from asoc_plugins.core.space import (
    MovingBounds,
    Parameter,
    Space,
    SpaceInference,
    to_value,
    was_proposed_for,
)
from asoc_plugins.core.strategies import Options
from asoc_plugins.core.support import Floats, check_objectives
from asoc_plugins.optuna._private_api import all_trials
from asoc_plugins.optuna._translation import to_parameter, to_point, to_results, to_suggestion

PLAN = "asoc:plan"  # The system attribute that shows other workers the plan, as a row by name.
LOOKAHEAD = 64  # Proposals avoid this many waiting trials. Reading more would cost time.
# Before 4.6, Optuna infers the search space at `ask`, which may be long before any suggestion.
INFERS_LAZILY = tuple(map(int, optuna.__version__.split(".")[:2])) >= (4, 6)
_NUMBER = attrgetter("number")


def stored_row(space: Space, trial: FrozenTrial) -> Floats:
    """The plan that was published for a trial, with NaN for what it lacks."""
    stored = trial.system_attrs.get(PLAN, {})
    return np.array([stored.get(name, np.nan) for name in space.columns])


class Plan:
    """The point proposed for one trial, from which its `suggest` calls are answered.

    The time for one answer does not grow with the number of parameters.
    """

    def __init__(self, space: Space, bounds: list[MovingBounds], row: Floats) -> None:
        self.space, self._bounds, self.row = space, bounds, row
        self._followed = 0  # How many of the trial's parameters are known to be as planned.
        self.unplanned = 0  # How many it has met that the space lacks.
        self.has_met_new = False  # Whether it was made after the trial had met such a parameter.

    def holds(self, trial: FrozenTrial, name: str, parameter: Parameter) -> bool:
        """Whether the trial has kept to it so far, and `name` has the range that was expected."""
        latest = dict(islice(reversed(trial.params.items()), len(trial.params) - self._followed))
        used = self.space.partial_row(to_point(latest, trial.distributions))
        if not (np.isnan(used) | (used == self.row)).all():
            return False
        self._followed = len(trial.params)
        return was_proposed_for(self.space, self._bounds, self.row, name, parameter)

    def suggestion(self, name: str, distribution: BaseDistribution) -> Any:
        value = to_value(self.space.parameters[name], self.row[self.space.columns[name]])
        return to_suggestion(distribution, value)


def _from(trials: list[FrozenTrial], number: int, count: int | None = None) -> list[FrozenTrial]:
    """Up to `count` trials from `number` on. It bisects, since a storage may skip numbers."""
    start = bisect_left(trials, number, key=_NUMBER)
    return trials[start : None if count is None else start + count]


def _is_waiting(trials: list[FrozenTrial], number: int) -> bool:
    return any(trial.state == TrialState.WAITING for trial in _from(trials, number, 1))


def _started_during(trials: list[FrozenTrial], trial: FrozenTrial) -> int:
    """How many later trials began before this one ended."""
    end, later = trial.datetime_complete, bisect_left(trials, trial.number + 1, key=_NUMBER)
    if end is None:
        return 0

    # A journal that two versions of Optuna wrote has times with and without a zone.
    def start(other: FrozenTrial) -> float:
        return (other.datetime_start or end).timestamp()

    return bisect_left(trials, end.timestamp(), later, key=start) - later


def _stamp(study: Study, trials: list[FrozenTrial], number: int) -> list[Any]:
    started = [str(trial.datetime_start) for trial in _from(trials, number, 1)]
    return [study.study_name, number, *started]


class _Declared(NamedTuple):
    number: int  # The trial's number.
    distribution: BaseDistribution
    parameter: Parameter


class SyncedSearch:
    """One study as the core sees it."""

    def __init__(self, options: Options, prior: Prior | None) -> None:
        self.search = Search(Space({}), options, prior)
        self.inference = SpaceInference()
        # By trial number, the names that `infer_relative_search_space` returned. An entry is
        # removed by `sample_relative`.
        self.offered: dict[int, set[str]] = {}
        self._latest: dict[str, _Declared] = {}
        self._stamp: list[Any] | None = None  # Tells this study from another of the same name.
        # Trials below this number have been told to the search, except those in `_running` and
        # `_waiting`.
        self._told = 0
        self._running: list[int] = []
        self._waiting: deque[int] = deque()
        self._constraint_names: list[str] = []  # The names of the search's constraint columns.
        # Trials below this number have been read into `inference`. This is separate from `_told`,
        # since a pickle does not keep `inference`.
        self._noted = 0

    def updated(self, study: Study, current: FrozenTrial) -> "SyncedSearch":
        """This search brought up to date, or a new one if the study is another."""
        check_objectives(len(study.directions), "the study")
        trials, synced = all_trials(study), self
        if self._stamp is not None and _stamp(study, trials, self._stamp[1]) != self._stamp:
            synced = self.emptied()
        synced._read(study, trials, current)
        synced._stamp = _stamp(study, trials, current.number)
        return synced

    def emptied(self) -> "SyncedSearch":
        """A new search with the same options and prior, which has read no study."""
        return SyncedSearch(self.search.options, self.search.prior)

    def why_prior_is_unused(self) -> str | None:
        """The reason, once a trial has completed and the prior knows none of the parameters."""
        search = self.search
        if search.prior is None or search.first_points or np.isnan(search.history.losses).all():
            return None
        return why_unusable(search.prior, Prior(), list(search.space.columns))

    def has_just_read(self, study: Study, current: FrozenTrial) -> bool:
        """Whether `infer_relative_search_space` has only just read the study for this trial."""
        is_latest = self._stamp == _stamp(study, [current], current.number)
        return INFERS_LAZILY and is_latest and current.number in self.offered

    @property
    def bounds(self) -> list[MovingBounds]:
        return self.inference.expect(self.search.space)[1]

    def distributions(self) -> dict[str, BaseDistribution]:
        return {name: latest.distribution for name, latest in self._latest.items()}

    def parameter(self, name: str, distribution: BaseDistribution) -> Parameter:
        latest = self._latest.get(name)
        if latest and (latest.distribution is distribution or latest.distribution == distribution):
            return latest.parameter
        return to_parameter(name, distribution)

    def declare(self, trial: FrozenTrial, distributions: Mapping[str, BaseDistribution]) -> None:
        """Extend the space with the trial's new or changed distributions, and with those given."""
        known, declared = self.distributions(), trial.distributions | dict(distributions)
        if changed := {k: d for k, d in declared.items() if (k, d) not in known.items()}:
            self._note_parameters(trial, changed)
            self._update_space()

    def row(self, trial: FrozenTrial, fixed: Mapping[str, Any] = {}) -> Floats:
        """The values that a trial has, and those that are enqueued or `fixed` for it."""
        point = to_point(trial.params, trial.distributions)
        enqueued = trial.system_attrs.get("fixed_params") or {}
        if ahead := {**fixed, **enqueued}:
            point = to_point(ahead, self.distributions()) | point
        return self.search.space.partial_row(point)

    def state(self) -> Record:
        unfinished = sorted([*self._running, *self._waiting])
        cursor = {"stamp": self._stamp, "told": self._told, "unfinished": unfinished}
        names = list(self._constraint_names)
        return {**cursor, "constraint_names": names, "search": self.search.to_record()}

    @classmethod
    def from_state(cls, state: Record) -> "SyncedSearch":
        search = Search.from_record(state["search"])
        synced = cls(search.options, None)
        synced.search, synced._stamp = search, state["stamp"]
        synced._told = unpack_count(state["told"])
        synced._running = [unpack_count(n, synced._told - 1) for n in state["unfinished"]]
        synced._constraint_names = list(state["constraint_names"])
        return synced

    def _read(self, study: Study, trials: list[FrozenTrial], current: FrozenTrial) -> None:
        # Waiting trials start in order, so only the first in the queue need a look.
        while self._waiting and not _is_waiting(trials, self._waiting[0]):
            self._running.append(self._waiting.popleft())
        earlier = [trial for number in sorted(self._running) for trial in _from(trials, number, 1)]
        for trial in earlier + _from(trials, self._noted):
            if trial.number != current.number:  # The current trial is declared when planned.
                self._note_parameters(trial, trial.distributions)
        self._noted = trials[-1].number + 1
        self.search.clear_pending()
        self._update_space()
        fresh = earlier + _from(trials, self._told)
        finished = [trial for trial in fresh if trial.state.is_finished()]
        self._tell(finished, study.directions)
        for trial in finished[-LOOKAHEAD:]:
            self.search.note_wait(_started_during(trials, trial))
        running = [trial for trial in fresh if trial.state == TrialState.RUNNING]
        self._waiting.extend(trial.number for trial in fresh if trial.state == TrialState.WAITING)
        self._told, self._running = self._noted, [trial.number for trial in running]
        others = [trial for trial in running if trial.number != current.number]
        waiting = [t for n in islice(self._waiting, LOOKAHEAD) for t in _from(trials, n, 1)]
        if waiting or others:
            self._add_pending(waiting, others)

    def _note_parameters(
        self, trial: FrozenTrial, distributions: Mapping[str, BaseDistribution]
    ) -> None:
        declared = {name: self.parameter(name, d) for name, d in distributions.items()}
        self.inference.observe(trial.number, declared, to_point(trial.params, trial.distributions))
        for name, parameter in declared.items():
            if name not in self._latest or self._latest[name].number <= trial.number:
                self._latest[name] = _Declared(trial.number, distributions[name], parameter)

    def _update_space(self) -> None:
        space, _ = self.inference.expect(self.search.space)
        if space is not self.search.space:
            self.search = self.search.moved_to(space)

    def _tell(self, trials: list[FrozenTrial], directions: list[StudyDirection]) -> None:
        trials = [trial for trial in trials if trial.params]
        if trials:
            points = (to_point(trial.params, trial.distributions) for trial in trials)
            rows = np.array([self.search.space.partial_row(point) for point in points])
            self.search.tell(rows, to_results(trials, directions, self._constraint_names))

    def _add_pending(self, waiting: list[FrozenTrial], running: list[FrozenTrial]) -> None:
        """A running trial counts at its plan, and a waiting one if it was enqueued in full."""
        trials, space = waiting + running, self.search.space
        rows = np.array([self.row(trial) for trial in trials])
        plans = np.array([stored_row(space, trial) for trial in trials])
        rows = np.where(np.isnan(rows), np.clip(plans, space.low, space.high), rows)
        is_known = (self.search.inactive(rows) | ~np.isnan(rows)).all(axis=1)
        is_known |= np.arange(len(trials)) >= len(waiting)
        is_known &= ~np.isnan(rows).all(axis=1)
        numbers = np.array([trial.number for trial in trials])
        self.search.add_pending(rows[is_known], numbers[is_known])
