"""A search's scores in a checkpoint. The file is JSON, so reading it runs no code."""

import math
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
from asoc_plugins.sklearn._scores import (
    MARKS,
    MEASURES,
    REASONS,
    Fit,
    Scores,
    failed_fit,
    folds_of,
)
from asoc_plugins.sklearn._settings import Settings, target_metric
from asoc_plugins.sklearn._validation import metric_name, repeats_of
from asoc_plugins.sklearn.fitting import Proposals
from asoc_plugins.sklearn.resume.digest import digest, digest_apart
from asoc_plugins.sklearn.resume.old_digests import OLD_RULES

KIND = "search checkpoint"
LABEL = 100  # Characters that are kept of an object's `repr`.


class StoredScores:
    """The contents of the checkpoint. `stamp` marks the scores with what they belong to."""

    def __init__(
        self,
        scores: Scores,
        stamp: Callable[[Scores], None],
        settings: Settings,
        proposals: Proposals,
    ) -> None:
        self._scores, self._stamp, self._settings = scores, stamp, settings
        # The space and the stand-in are stored only so that the file can be read as a source.
        branches, untuned = proposals.distributions.branches, proposals.untuned
        self._space = [
            {k: pack_parameter(p) for k, p in branch.items() if _is_plain(p)}
            for branch in branches
        ]
        self._stand_in = (
            None if untuned is None else list(map(self.pack_point, [untuned, proposals.stand_in]))
        )

    def __len__(self) -> int:
        return len(self._scores)

    def record(self) -> Record:
        self._stamp(scores := self._scores)
        names = "estimator", "settings", "fingerprint", "n_splits", "has_given_up"
        fields = {name: getattr(scores, name) for name in names}
        metric = target_metric(self._settings, scores.metrics())
        fields |= {"metric": metric, "space": self._space, "stand_in": self._stand_in}
        fields["metric_name"] = metric_name(self._settings, metric)
        fields["repeats"] = repeats_of(scores.folds or self._settings.cv)
        folds = scores.folds and [[np.asarray(rows).tolist() for rows in f] for f in scores.folds]
        return with_header(KIND, fields | self.journal_entry(0) | {"folds": folds, "revised": []})

    def journal_entry(self, start: int) -> Record:
        scores = self._scores
        return {
            "seed": scores.seed,
            "baseline": scores.baseline,
            "start": start,
            "candidates": list(map(self.pack_point, scores.candidates[start:])),
            "fits": list(map(_pack_fits, scores.fits[start:])),
            "revised": [[place, _pack_fits(scores.fits[place])] for place in scores.revised],
        }

    def pack_point(self, point: dict[str, Any]) -> Record:
        return {name: _pack_value(value) for name, value in point.items()}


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
            if (entry["seed"], entry["start"]) == (scores.seed, len(scores)):
                pairs = list(zip(entry["candidates"], entry["fits"], strict=True))
                candidates = [unpack_candidate(each) for each, _ in pairs]
                scores.extend(candidates, [_unpack_fits(own) for _, own in pairs])
                scores.baseline = unpack_position(entry["baseline"], len(scores))
                for place, own in entry["revised"]:
                    scores.fits[unpack_count(place)] = _unpack_fits(own)
        count = scores.n_splits
        for own in scores.fits:
            if (numbers := folds_of(own).tolist()) != sorted({n for n in numbers if n < count}):
                raise ValueError(f"a candidate has scores on the folds {numbers} of {count}")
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


def _pack_fits(fits: list[Fit]) -> Any:
    return pack_option(list(map(_as_plain, fits))) if fits else None


def _as_plain(fit: Fit) -> Fit:
    measures = {
        field: {name: as_float(x, field) for name, x in value.items()}
        if isinstance(value, dict)
        else as_float(value, field)
        for field, value in fit.items()
        if field in MEASURES
    }
    reasons = {name: unpack_text(fit[name]) for name in REASONS if name in fit}
    marks = {name: True for name in MARKS if fit.get(name)}
    found = {"found": dict(map(_as_setting, fit["found"].items()))} if "found" in fit else {}
    return {"fold": unpack_count(fit["fold"])} | measures | reasons | marks | found


def _as_setting(pair: tuple[Any, Any]) -> tuple[str, float]:
    name, value = pair
    return unpack_text(name), value if type(value) is int else as_float(value, name)


def _unpack_fits(plain: Any) -> list[Fit]:
    if plain is None:
        return []
    fits = list(map(_as_plain, unpack_option(plain)))
    if not fits or any(failed_fit(math.nan, with_train=False).keys() - fit.keys() for fit in fits):
        raise ValueError("a candidate lacks its times or its scores")
    return fits
