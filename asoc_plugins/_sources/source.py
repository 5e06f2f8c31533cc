"""The results of any front end in one form, for priors, summaries, plots and `to_study`."""

import math
import os
import reprlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from asoc_plugins.core.analysis import Folds, Outcomes
from asoc_plugins.core.engine import Search, Standings
from asoc_plugins.core.results import History, Results, rank
from asoc_plugins.core.saving import read_record
from asoc_plugins.core.space import (
    LARGEST_INT,
    Choice,
    Float,
    Int,
    Ordinal,
    Parameter,
    Quantiles,
    Space,
    extremes,
    is_number,
    listed_values,
    to_number,
)
from asoc_plugins.core.strategies import Options
from asoc_plugins.core.support import Floats

LOG_RATIO = 100  # Lists and distributions are shown on a log scale if high / low exceeds this.

# By the library that a source comes from, the module whose `to_source` reads it. They are
# imported on demand, since the hosts are optional.
READERS = {"optuna": "asoc_plugins.optuna._source", "sklearn": "asoc_plugins.sklearn._source"}
KINDS = (
    "an ASOC, the result of minimize, an Optuna study, a fitted search, a Nevergrad ASOC "
    "or the path of an existing checkpoint"
)


class Source(NamedTuple):
    """Results whose parameters have the user's own names."""

    standings: Standings
    signs: tuple[float, ...] = (1,)  # Each loss times its sign is what the user saw.
    # The results that were stopped early and have no curve. A loss there is a race's estimate.
    dropped: frozenset[int] = frozenset()
    folds: Folds | None = None
    metric: str | None = None  # The name of what was optimized.
    # By name, the least and the greatest value that a parameter could ever take, where known.
    limits: Mapping[str, tuple[float, float]] = {}
    is_timed: bool = False  # Whether the costs are known to be seconds.
    winner: int | None = None  # The position of the result that a fitted search has chosen.
    # The true values of each result that lies outside the space, by position. Such a result's row
    # in the history is the nearest point inside the space.
    given: Mapping[int, dict[str, Any]] = {}
    untuned: Sequence[int] = ()  # The positions of the user's estimators as they were given.
    out_of_time: Sequence[int] = ()  # The positions of the candidates that the time limit ended.
    models: Sequence[str] = ()  # The name of each result's model, if there are several.
    blend: tuple[float, list[tuple[float, str]]] | None = None  # Its score, weights and members.
    search: Search | None = None  # Only for an `ASOC`, whose own pool `plot.pool` draws.

    @property
    def history(self) -> History:
        return self.standings.history

    def point(self, position: int) -> dict[str, Any]:
        if position in self.given:
            return self.given[position]
        return self.history.space.point(self.history.rows[position])

    def outcomes(self) -> Outcomes:
        return Outcomes(self.history, self.dropped)

    @property
    def sign(self) -> float:
        return self.signs[0]

    @property
    def quantity(self) -> str:
        return "loss" if self.sign > 0 else "score"

    def best(self) -> int | None:
        """The position of the best result, if there is one and there is one objective."""
        history = self.history
        if self.winner is not None:
            return self.winner
        if history.objectives > 1 or (found := self.standings.best()) is None:
            return None
        if found[0] not in self.dropped:
            return found[0]
        kept = np.setdiff1d(np.flatnonzero(~np.isnan(history.losses)), list(self.dropped))
        return int(rank(history, kept).order[0]) if kept.size else None


def find_source(given: Any) -> Source | None:
    """The results in an optimizer, a study, a search or a file, or None for anything else."""
    found: Any = given.get("optimizer") if isinstance(given, dict) else given
    if isinstance(found, type):
        return None
    if isinstance(found, os.PathLike) or (isinstance(found, str) and os.path.isfile(found)):
        return _from_file(Path(found))
    if hasattr(found, "_as_source"):
        source = cast(Source, found._as_source())
        # The costs in a result of `minimize` are seconds.
        return source if found is given else source._replace(is_timed=True)
    libraries = {kind.__module__.partition(".")[0] for kind in type(given).__mro__}
    readers = (import_module(READERS[library]) for library in libraries & READERS.keys())
    return next((reader.to_source(given) for reader in readers), None)


def _from_file(path: Path) -> Source:
    """A checkpoint, or a saved optimizer. It is only read, so its run may still be going on."""
    record = read_record(path)
    if isinstance(record, dict) and record.get("format") == "asoc-plugins/search checkpoint":
        return cast(Source, import_module(READERS["sklearn"]).from_checkpoint(record, path))
    source = cast(Source, import_module("asoc_plugins").ASOC.load(path)._as_source())
    return source._replace(is_timed="running" in record)  # Only `minimize` writes that key.


def source_of(given: Any, what: str) -> Source:
    if (source := find_source(given)) is None:
        raise TypeError(f"{what} must be {KINDS}, got {as_refused(given)}")
    return source


def as_refused(given: Any) -> str:
    """What an error shows of something that is no source."""
    return f"{given!r}, which is not a file" if isinstance(given, str) else reprlib.repr(given)


def in_own_values(
    points: Sequence[Mapping[str, Any]],
    branches: Sequence[Mapping[str, Parameter]],
    results: Results,
    options: Options,
) -> Standings:
    """These results, with one column for each name that any of the branches has."""
    told = defaultdict[str, dict[int, Any]](dict, {name: {} for b in branches for name in b})
    for position, point in enumerate(points):
        for name, value in point.items():
            told[name][position] = value
    parameters, rows = {}, np.full((len(points), len(told)), np.nan)
    for name, column in zip(told, rows.T, strict=True):
        declared = [branch[name] for branch in branches if name in branch]
        values = list(told[name].values())
        is_agreed = bool(declared) and declared.count(declared[0]) == len(declared)
        if is_agreed and not np.isnan(entries := _entries(declared[0], values)).any():
            parameters[name] = declared[0]
        else:
            parameters[name] = _covering(declared, values)
            entries = _entries(parameters[name], values)
        column[list(told[name])] = entries
    standings = Standings(space := Space(parameters), options)
    if points:
        standings.extend(rows, space.keys(rows), results)
    return standings


def _entries(parameter: Parameter, values: list[Any]) -> Floats:
    """The values as a column of rows, with NaN for those that the parameter cannot hold."""
    entries = []
    for value in values:
        try:
            entries.append(to_number(parameter, value, "a value"))
        except (TypeError, ValueError):
            entries.append(math.nan)
    return np.array(entries)


def _covering(parameters: list[Parameter], values: list[Any]) -> Parameter:
    """A parameter whose range or options cover both the `values` and all the `parameters`."""
    ranges = [p for p in parameters if listed_values(p) is None]
    values = [v for p in parameters for v in listed_values(p) or ()] + values
    values += [end for p in ranges for end in extremes(p) if abs(end) < math.inf]
    if not all(map(is_number, values)) or any(isinstance(p, Choice) for p in parameters):
        return Choice(values)
    low, high = min(values, default=0), max(values, default=0)
    if values and (not ranges or max(-low, high) > LARGEST_INT):
        return Ordinal(values)
    is_log = low > 0 and any(map(is_shown_in_logs, parameters))
    is_whole = all(isinstance(value, int | np.integer) for value in values)
    return (Int if is_whole else Float)(low, high, log=bool(is_log))


def is_shown_in_logs(parameter: Parameter) -> bool:
    if isinstance(parameter, Ordinal | Quantiles):
        low, high = extremes(parameter)
        return bool(0 < LOG_RATIO * low < high)
    return bool(getattr(parameter, "log", False))
