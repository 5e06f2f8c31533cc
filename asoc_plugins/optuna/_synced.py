"""Keep a search in step with a study, reading each finished trial once."""

from bisect import bisect_left
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial

from asoc_plugins.core import Options, Search, pack_search, unpack_search
from asoc_plugins.core.saving import Record, unpack_count
from asoc_plugins.core.space import MovingBounds, Parameter, Space, SpaceInference
from asoc_plugins.core.support import Floats, check_objectives
from asoc_plugins.optuna._distributions import to_parameter
from asoc_plugins.optuna._private_api import all_trials
from asoc_plugins.optuna._results import to_results

PLAN = "asoc:plan"  # A trial's system attribute: its whole proposal, as a row by name.
# Earlier versions infer the search space at `ask`, which may be long before the first suggestion.
INFERS_LAZILY = tuple(map(int, optuna.__version__.split(".")[:2])) >= (4, 6)


def enqueued(trial: FrozenTrial) -> Mapping[str, Any]:
    return trial.system_attrs.get("fixed_params") or {}


def _from(trials: list[FrozenTrial], number: int, count: int | None = None) -> list[FrozenTrial]:
    """Trials from that number on. A storage's cache may skip some, so it is no index."""
    start = bisect_left(trials, number, key=lambda trial: trial.number)
    return trials[start : None if count is None else start + count]


def _stamp(study: Study, trials: list[FrozenTrial], number: int) -> list[Any]:
    started = [str(trial.datetime_start) for trial in _from(trials, number, 1)]
    return [study.study_name, number, *started]


class _Declared(NamedTuple):
    number: int  # Of the trial.
    distribution: BaseDistribution
    parameter: Parameter


class SyncedSearch:
    """One study as the core sees it."""

    def __init__(self, options: Options) -> None:
        self.search = Search(Space({}), options)
        self.inference = SpaceInference()
        self.offered: dict[int, set[str]] = {}  # By trial, from inference until it is sampled.
        self.is_shared = False  # Whether trials have ever been seen to overlap.
        self._latest: dict[str, _Declared] = {}
        self._stamp: list[Any] | None = None  # Tells this study from another of the same name.
        self._told = 0  # Trials below this number are in the search, except for `_unfinished`.
        self._unfinished: list[int] = []
        self._constraint_names: list[str] = []  # Of the search's columns.
        self._noted = 0  # The same for `inference`, which a pickle does not keep.

    def updated(self, study: Study, current: FrozenTrial) -> "SyncedSearch":
        """This search brought up to date, or a new one if the study is another."""
        check_objectives(len(study.directions), "the study")
        trials, synced = all_trials(study), self
        if self._stamp is not None and _stamp(study, trials, self._stamp[1]) != self._stamp:
            synced = SyncedSearch(self.search.options)
        synced._read(study, trials, current)
        synced._stamp = _stamp(study, trials, current.number)
        return synced

    def has_just_read(self, study: Study, current: FrozenTrial) -> bool:
        """Whether the last reading was for this trial's inference, and directly before now."""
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
        """Make room for what the trial has used, and is about to, where that is new."""
        known = self.distributions()
        changed = {
            k: d
            for k, d in (trial.distributions | dict(distributions)).items()
            if known.get(k) != d
        }
        self._note_parameters(trial, changed)
        self._update_space()

    def plan(self, trial: FrozenTrial) -> Floats:
        """The row that was proposed for a trial, with NaN for what it lacks."""
        stored = trial.system_attrs.get(PLAN, {})
        return np.array([stored.get(name, np.nan) for name in self.search.space.columns])

    def state(self) -> Record:
        cursor = {"stamp": self._stamp, "told": self._told, "unfinished": list(self._unfinished)}
        names = list(self._constraint_names)
        return {**cursor, "constraint_names": names, "search": pack_search(self.search)}

    @classmethod
    def from_state(cls, state: Record) -> "SyncedSearch":
        search = unpack_search(state["search"])
        synced = cls(search.options)
        synced.search, synced._stamp = search, state["stamp"]
        synced._told = unpack_count(state["told"])
        synced._unfinished = [unpack_count(n, synced._told - 1) for n in state["unfinished"]]
        synced._constraint_names = list(state["constraint_names"])
        return synced

    def _read(self, study: Study, trials: list[FrozenTrial], current: FrozenTrial) -> None:
        earlier = [trial for number in self._unfinished for trial in _from(trials, number, 1)]
        for trial in earlier + _from(trials, self._noted):
            if trial.number != current.number:  # That one is declared if it needs a plan.
                self._note_parameters(trial, trial.distributions)
        self._noted = trials[-1].number + 1
        self._update_space()
        fresh = earlier + _from(trials, self._told)
        finished = [trial for trial in fresh if trial.state.is_finished()]
        unfinished = [trial for trial in fresh if not trial.state.is_finished()]
        self.search.pending.clear()
        self._tell(finished, study.directions)
        self._told, self._unfinished = self._noted, [trial.number for trial in unfinished]
        for trial in unfinished:
            if trial.number != current.number:
                self._add_pending(trial)
                self.is_shared = True

    def _note_parameters(
        self, trial: FrozenTrial, distributions: Mapping[str, BaseDistribution]
    ) -> None:
        declared = {name: self.parameter(name, d) for name, d in distributions.items()}
        self.inference.observe(trial.number, declared, dict(trial.params))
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
            rows = np.array([self.search.space.partial_row(trial.params) for trial in trials])
            self.search.tell(rows, to_results(trials, directions, self._constraint_names))

    def _add_pending(self, trial: FrozenTrial) -> None:
        """Count a trial as pending, at its plan overlaid with what it has really been given."""
        space = self.search.space
        row = space.partial_row({**enqueued(trial), **trial.params})
        row = np.where(np.isnan(row), np.clip(self.plan(trial), space.low, space.high), row)
        if not np.isnan(row).all():
            self.search.pending.add(row[None], np.array([trial.number]))
