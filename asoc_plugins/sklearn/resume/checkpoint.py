"""A search's scores in a checkpoint. The file is JSON, so reading it runs no code."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asoc_plugins.core.saving import (
    Record,
    find_hashed,
    is_savable,
    open_record,
    pack_option,
    pack_parameter,
    unpack_count,
    unpack_option,
    unpack_parameter,
    unpack_position,
    unpack_text,
    with_header,
)
from asoc_plugins.core.space import Parameter, as_python, listed_values
from asoc_plugins.core.support import as_float, as_positive
from asoc_plugins.sklearn._scores import Candidate, Fit, Scores, Status, folds_of
from asoc_plugins.sklearn.fitting.proposals import Proposals
from asoc_plugins.sklearn.models.distributions import Distributions
from asoc_plugins.sklearn.resume.setup import as_text

KIND = "search checkpoint"


def objects_by_name(space: Any, start_points: Any, seed: int) -> dict[str, Any]:
    """The options and start values that JSON cannot hold, such as estimators, by their text.

    Objects with the same text, such as lambdas, are numbered.
    """
    starts = [start_points] if isinstance(start_points, Mapping) else start_points or ()
    listed = (p for each in Distributions(space, seed).branches for p in each.values())
    values = [value for parameter in listed for value in listed_values(parameter) or ()]
    values += [v for x in starts if isinstance(x, Mapping) for v in x.values()]
    found, counts = {}, Counter[str]()
    for value in {id(each): each for each in values if not is_savable(each)}.values():
        counts[text := as_text(value)] += 1
        found[text if counts[text] == 1 else f"{text} ({counts[text]})"] = value
    return found


def with_objects(candidate: dict[str, Any], known: dict[str, Any]) -> dict[str, Any] | None:
    """A stored candidate with its objects in place of their texts, or None if one is not known."""
    found = dict(candidate)
    for name, text in candidate.items():
        if isinstance(text, _Text):
            named = [known[text]] if text in known else []
            if not (matches := find_hashed(text.stored, list(known.values())) or named):
                return None
            found[name] = matches[0]
    return found


class StoredScores:
    """The contents of the checkpoint."""

    def __init__(
        self,
        scores: Scores,
        proposals: Proposals,
        objects: dict[str, Any],
        describe: Callable[[], Record],
    ) -> None:
        """`describe` gives the first three fields of the `Description`."""
        self._scores, self._proposals, self._describe = scores, proposals, describe
        self._objects = objects  # Held so that their ids are not used again.
        self._names = {id(value): name for name, value in objects.items()}

    def __len__(self) -> int:
        return len(self._scores.written)

    def record(self) -> Record:
        scores, pair = self._scores, self._proposals.untuned_pairs()
        names = "setup", "models", "scoring", "has_spread_folds", "has_given_up"
        fields = {name: getattr(scores, name) for name in names}
        fields |= self._describe() | {"untuned": pair and list(map(self.pack_point, pair))}
        fields["owners"] = self._proposals.owners
        fields["space"] = [
            {name: pack_parameter(each) for name, each in branch.items() if _is_plain(each)}
            for branch in self._proposals.distributions.branches
        ]
        folds = scores.folds and [[np.asarray(rows).tolist() for rows in f] for f in scores.folds]
        fields |= self._entry(range(len(scores))) | {"seed": scores.seed, "folds": folds}
        return with_header(KIND, fields)

    def journal_entry(self, start: int) -> Record:
        return self._entry(self._scores.written[start:])

    def pack_point(self, point: dict[str, Any]) -> Record:
        return {
            name: {"value": pack_option(as_python(value))}
            if is_savable(value)
            else {"object": self._names.get(id(value)) or as_text(value)}
            for name, value in point.items()
        }

    def _entry(self, positions: Iterable[int]) -> Record:
        scores, candidates = self._scores, []
        for position in positions:
            plain = scores.candidates[position].to_record()
            fits = pack_option(list(map(_as_plain, plain["fits"])))
            params = self.pack_point(plain["params"])
            candidates.append(plain | {"position": position, "params": params, "fits": fits})
        return {"n_splits": scores.n_splits, "baseline": scores.baseline, "candidates": candidates}


def read_scores(record: Any, path: Path) -> Scores:
    """Values that JSON cannot hold stay as text."""
    with open_record(KIND, record, f"checkpoint {path}") as fields:
        folds = fields["folds"]
        scores = Scores(
            unpack_count(fields["seed"], 2**32 - 1),
            {name: unpack_text(text) for name, text in fields["setup"].items()},
            unpack_count([fields, *fields["journal"]][-1]["n_splits"]),
            folds and [(_rows(train), _rows(test)) for train, test in folds],
            list(map(unpack_text, fields["models"])),
            bool(fields["has_spread_folds"]),
            fields["scoring"] and unpack_text(fields["scoring"]),
            has_given_up=bool(fields["has_given_up"]),
        )
        for entry in [fields, *fields["journal"]]:
            for each in entry["candidates"]:
                position = unpack_count(each["position"], len(scores))
                scores.put(position, _unpack_scored(each, scores.n_splits))
            scores.baseline = unpack_position(entry["baseline"], len(scores))
    return scores


class Description(NamedTuple):
    """What a checkpoint holds only for use as a prior or in a summary."""

    metric: str | None  # The key of the optimized score, if there are several.
    metric_name: str | None
    repeats: float  # How many of the folds test each row.
    space: list[dict[str, Parameter]]
    untuned: list[dict[str, Any]] | None  # Each untuned candidate, and the nearest in the space.
    owners: list[int]  # The family of each dict of the space.


def read_description(record: Any, path: Path) -> Description:
    with open_record(KIND, record, f"checkpoint {path}") as fields:
        space = [{k: unpack_parameter(p) for k, p in branch.items()} for branch in fields["space"]]
        pair = fields["untuned"] and list(map(unpack_candidate, fields["untuned"]))
        metric, name = (x and unpack_text(x) for x in map(fields.get, ["metric", "metric_name"]))
        repeats = as_positive(fields["repeats"], "repeats")
        owners = list(map(unpack_count, fields["owners"]))
        return Description(metric, name, repeats, space, pair, owners)


def with_labels(candidate: dict[str, Any]) -> dict[str, Any]:
    return {k: str(v) if isinstance(v, _Text) else v for k, v in candidate.items()}


def unpack_candidate(plain: Record) -> dict[str, Any]:
    return {name: _unpack_value(value) for name, value in plain.items()}


class _Text(str):
    """Stands for an object, such as an estimator, until that is found again in the space."""

    stored: Record


def _is_plain(parameter: Parameter) -> bool:
    return all(map(is_savable, listed_values(parameter) or ()))


def _unpack_value(plain: Record) -> Any:
    if "object" not in plain:
        return unpack_option(plain["value"])
    text = _Text(unpack_text(plain["object"]))
    text.stored = plain
    return text


def _rows(plain: Any) -> Any:
    rows = np.array(plain)
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "ib"):
        raise ValueError("a fold is not a list of rows")
    return rows


def _as_plain(fit: Record) -> Record:
    """A fit's record in Python's own types. It raises for a field of the wrong type."""

    def checked(name: str, value: Any) -> Any:
        if isinstance(value, dict) and name.endswith("scores"):
            return {metric: as_float(each, name) for metric, each in value.items()}
        if name.endswith("error"):
            return unpack_text(value)
        return unpack_count(value) if name == "fold" else as_float(value, name)

    return {name: checked(name, value) for name, value in fit.items()}


def _unpack_scored(plain: Record, n_splits: int) -> Candidate:
    params, status = unpack_candidate(plain["params"]), Status(plain["status"])
    fits = [Fit(**_as_plain(fit)) for fit in unpack_option(plain["fits"])]
    numbers = folds_of(fits).tolist()
    fewest = n_splits if status is Status.FINISHED else 1
    is_possible = status is Status.FAILED or len(fits) >= fewest
    if not is_possible or numbers != sorted({n for n in numbers if n < n_splits}):
        raise ValueError(f"a candidate has scores on the folds {numbers} of {n_splits}")
    if (found := plain["found"]) is not None:
        unpack_count(params[found])
    family, is_barred = unpack_count(plain["family"]), bool(plain["is_barred"])
    return Candidate(params, fits, status, family, found, is_barred)
