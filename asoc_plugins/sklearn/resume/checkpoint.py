"""A search's scores in a checkpoint. The file is JSON, so reading it runs no code."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asoc_plugins.core.saving import (
    Record,
    is_savable,
    open_record,
    pack_option,
    pack_parameter,
    read_journal,
    read_record,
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
from asoc_plugins.sklearn.resume.digest import digest, digest_apart
from asoc_plugins.sklearn.resume.fingerprint import Fingerprint
from asoc_plugins.sklearn.resume.old_digests import OLD_RULES

KIND = "search checkpoint"
LABEL = 100  # Characters that are kept of an object's `repr`.


class StoredScores:
    """The contents of the checkpoint."""

    def __init__(
        self,
        scores: Scores,
        fingerprint: Fingerprint,
        proposals: Proposals,
        metric: str | None,
        name_of_metric: Callable[[str | None], str | None],
        repeats: float,
    ) -> None:
        """The last four arguments make the `Description`."""
        self._scores, self._fingerprint = scores, fingerprint
        self._metric, self._name_of_metric = metric, name_of_metric
        branches, pair = proposals.distributions.branches, proposals.stand_in()
        self._description = {
            "space": [
                {k: pack_parameter(p) for k, p in x.items() if _is_plain(p)} for x in branches
            ],
            "stand_in": pair and list(map(self.pack_point, pair)),
            "repeats": repeats,
        }

    def __len__(self) -> int:
        return len(self._scores.written)

    def record(self) -> Record:
        self._fingerprint.stamp(scores := self._scores)
        names = "estimator", "settings", "fingerprint", "n_splits", "has_given_up"
        fields = {name: getattr(scores, name) for name in names} | self._description
        metric = (self._metric or metrics[0]) if (metrics := scores.metrics()) else None
        fields |= {"metric": metric, "metric_name": self._name_of_metric(metric)}
        folds = scores.folds and [[np.asarray(rows).tolist() for rows in f] for f in scores.folds]
        return with_header(KIND, fields | self._entry(range(len(scores))) | {"folds": folds})

    def journal_entry(self, start: int) -> Record:
        return self._entry(self._scores.written[start:])

    def pack_point(self, point: dict[str, Any]) -> Record:
        return {name: _pack_value(value) for name, value in point.items()}

    def _entry(self, positions: Iterable[int]) -> Record:
        scores, candidates = self._scores, []
        for position in positions:
            plain = scores.candidates[position].to_record()
            params, fits = self.pack_point(plain["params"]), list(map(_as_plain, plain["fits"]))
            candidates.append(
                plain | {"position": position, "params": params, "fits": pack_option(fits)}
            )
        return {"seed": scores.seed, "baseline": scores.baseline, "candidates": candidates}


def read_scores(path: Path) -> Scores:
    """Values that JSON cannot hold stay as digests, until `find_objects`."""
    # Read the journal first: a concurrent rewrite of the file deletes the journal.
    journal = read_journal(path)
    record = read_record(path)
    record = record | {"journal": journal} if isinstance(record, dict) else record
    with open_record(KIND, record, f"checkpoint {path}") as fields:
        settings, folds = fields["settings"], fields["folds"]
        scores = Scores(
            unpack_count(fields["seed"], 2**32 - 1),
            {name: list(digests) for name, digests in fields["fingerprint"].items()},
            unpack_text(fields["estimator"]),
            None if settings is None else dict(settings.items()),
            unpack_count(fields["n_splits"]),
            folds and [(_rows(train), _rows(test)) for train, test in folds],
            has_given_up=bool(fields["has_given_up"]),
        )
        if not {"X", "y", "version"} <= scores.fingerprint.keys():
            raise ValueError("its fingerprint of the data is incomplete")
        for entry in [fields, *fields["journal"]]:
            if entry["seed"] == scores.seed:
                for each in entry["candidates"]:
                    position = unpack_count(each["position"], len(scores))
                    scores.put(position, _unpack_scored(each, scores.n_splits))
                scores.baseline = unpack_position(entry["baseline"], len(scores))
    return scores


class Description(NamedTuple):
    """What a checkpoint holds only so that it can be read as a source."""

    metric: str | None  # The key of the optimized score, if there are several.
    metric_name: str | None
    repeats: float  # How many of the folds test each row.
    space: list[dict[str, Parameter]]
    stand_in: list[dict[str, Any]] | None  # The untuned candidate, and the nearest in the space.


def read_description(path: Path) -> Description:
    record = read_record(path) | {"journal": []}
    with open_record(KIND, record, f"checkpoint {path}") as fields:
        space = [{k: unpack_parameter(p) for k, p in branch.items()} for branch in fields["space"]]
        pair = fields["stand_in"] and list(map(unpack_candidate, fields["stand_in"]))
        metric, name = (x and unpack_text(x) for x in map(fields.get, ["metric", "metric_name"]))
        return Description(
            metric, name, as_positive(fields.get("repeats", 1), "repeats"), space, pair
        )


def with_labels(candidate: dict[str, Any]) -> dict[str, Any]:
    """The candidate with text for each object, which a file does not hold."""
    return {k: v.label if isinstance(v, _Digest) else v for k, v in candidate.items()}


def unpack_candidate(plain: Record) -> dict[str, Any]:
    return {name: _unpack_value(value) for name, value in plain.items()}


def find_objects(candidates: list[dict[str, Any]], objects: Iterable[Any]) -> list[str | None]:
    """Replace each digest in the candidates by the one of `objects` that has that digest.

    Returns, for each candidate, the name of a parameter whose digest matches no object, or None.
    """
    objects = [each for each in objects if not is_savable(each)]
    old: list[Callable[[Any], str]] = [partial(digest, rules=rules) for rules in OLD_RULES]
    for digest_of in [_digest_object, *old]:
        if lost := [(c, k) for c in candidates for k, v in c.items() if isinstance(v, _Digest)]:
            known = {digest_of(each): each for each in objects}
            for candidate, name in lost:
                candidate[name] = known.get(candidate[name], candidate[name])
    return [next((k for k, v in c.items() if isinstance(v, _Digest)), None) for c in candidates]


class _Digest(str):
    """Stands for an object, such as an estimator, until that is found again in the space."""

    label: str


def _is_plain(parameter: Parameter) -> bool:
    return all(map(is_savable, listed_values(parameter) or ()))


def _digest_object(value: Any) -> str:
    """Format 4 stored `digest` alone, which is the same for all of NumPy's ufuncs."""
    return digest([digest(value), digest_apart(value)[0]])


def _pack_value(value: Any) -> Any:
    if is_savable(value):
        return {"value": pack_option(as_python(value))}
    label = re.sub(r" at 0x\w+|\s+(?=\s)", "", repr(value))  # An address differs from run to run.
    return {"digest": _digest_object(value), "label": label[:LABEL]}


def _unpack_value(plain: Record) -> Any:
    if "digest" not in plain:
        return unpack_option(plain["value"])
    found = _Digest(plain["digest"])
    found.label = unpack_text(plain.get("label", f"object {found[:8]}"))
    return found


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
    is_possible = status is Status.FAILED or len(fits) >= (
        n_splits if status is Status.FINISHED else 1
    )
    if not is_possible or numbers != sorted({n for n in numbers if n < n_splits}):
        raise ValueError(f"a candidate has scores on the folds {numbers} of {n_splits}")
    if (found := plain["found"]) is not None:
        unpack_count(params[found])
    return Candidate(params, fits, status, unpack_count(plain["family"]), found)
