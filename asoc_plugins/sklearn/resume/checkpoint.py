"""A search's scores in a checkpoint. The file is JSON, so reading it runs no code."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from asoc_plugins.core.saving import (
    Record,
    is_savable,
    open_record,
    pack_option,
    read_journal,
    read_record,
    unpack_count,
    unpack_option,
    unpack_position,
    with_header,
    write_record,
)
from asoc_plugins.core.space import as_python
from asoc_plugins.core.support import as_float
from asoc_plugins.sklearn._scores import MEASURES, Fit, Scores, failed_fit, folds_of
from asoc_plugins.sklearn.resume.digest import digest
from asoc_plugins.sklearn.resume.fingerprint import Fingerprint

KIND = "search checkpoint"


class StoredScores:
    """The contents of the checkpoint."""

    def __init__(
        self, scores: Scores, fingerprint: Callable[[], Fingerprint], estimator: Any
    ) -> None:
        self._scores, self._fingerprint, self._estimator = scores, fingerprint, estimator

    def __len__(self) -> int:
        return len(self._scores)

    def save(self, path: Path) -> None:
        folds = self._scores.folds
        fields = {
            "estimator": type(self._estimator).__qualname__,
            "fingerprint": self._fingerprint(),
            "folds": folds and [[np.asarray(rows).tolist() for rows in fold] for fold in folds],
        }
        write_record(path, with_header(KIND, fields | self.journal_entry(0)))

    def journal_entry(self, start: int) -> Record:
        scores = self._scores
        candidates = [
            {k: _pack_value(v) for k, v in each.items()} for each in scores.candidates[start:]
        ]
        fits = [own and pack_option(list(map(_as_numbers, own))) for own in scores.fits[start:]]
        new = {"start": start, "candidates": candidates, "fits": fits}
        return {"seed": scores.seed, "baseline": scores.baseline} | new


def read_scores(path: Path, estimator: Any, objects: Callable[[int], Iterable[Any]]) -> Scores:
    """`objects` gives, for a seed, the values that candidates may have and JSON may not hold."""
    journal = read_journal(path)  # First, since a rewrite of the file ends it.
    record = read_record(path)
    record = record | {"journal": journal} if isinstance(record, dict) else record
    with open_record(KIND, record, f"checkpoint {path}") as fields:
        folds = fields["folds"] and [
            (_rows(train), _rows(test)) for train, test in fields["folds"]
        ]
        fingerprint = {name: list(digests) for name, digests in fields["fingerprint"].items()}
        scores, stored = (
            Scores(unpack_count(fields["seed"], 2**32 - 1), fingerprint, folds),
            fields["estimator"],
        )
        if not {"X", "y", "version"} <= fingerprint.keys():
            raise ValueError("its fingerprint of the data is incomplete")
        for entry in [fields, *fields["journal"]]:
            if (entry["seed"], entry["start"]) == (scores.seed, len(scores)):
                pairs = list(zip(entry["candidates"], entry["fits"], strict=True))
                candidates = [{k: _unpack_value(v) for k, v in each.items()} for each, _ in pairs]
                scores.extend(candidates, [_unpack_fits(own) for _, own in pairs])
                scores.baseline = unpack_position(entry["baseline"], len(scores))
        count = scores.n_splits
        for own in filter(None, scores.fits):
            if (numbers := folds_of(own).tolist()) != sorted(set(numbers) & set(range(count))):
                raise ValueError(f"a candidate has scores on the folds {numbers} of {count}")
    if stored != type(estimator).__qualname__:
        raise ValueError(
            f"checkpoint {path} was made with another estimator, a {stored}; use a new file"
        )
    known = {digest(each): each for each in objects(scores.seed) if not is_savable(each)}
    for candidate in scores.candidates:
        for name, value in candidate.items():
            if isinstance(value, _Digest) and value not in known:
                raise ValueError(
                    f"checkpoint {path} has a value of {name!r} that the space no longer has, and "
                    "that a file cannot hold; list it again, or use a new file"
                )
            candidate[name] = known[value] if isinstance(value, _Digest) else value
    return scores


class _Digest(str):
    """Stands for an object, such as an estimator, until that is found again in the space."""


def _pack_value(value: Any) -> Any:
    return (
        {"value": pack_option(as_python(value))}
        if is_savable(value)
        else {"digest": digest(value)}
    )


def _unpack_value(plain: Record) -> Any:
    return _Digest(plain["digest"]) if "digest" in plain else unpack_option(plain["value"])


def _rows(plain: Any) -> Any:
    rows = np.array(plain)
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "ib"):
        raise ValueError("a fold is not a list of rows")
    return rows


def _as_numbers(fit: Fit) -> Fit:
    measures = {
        field: {name: as_float(x, field) for name, x in value.items()}
        if isinstance(value, dict)
        else as_float(value, field)
        for field, value in fit.items()
        if field in MEASURES
    }
    return {"fold": unpack_count(fit["fold"])} | measures


def _unpack_fits(plain: Any) -> list[Fit] | None:
    if plain is None:
        return None
    fits = list(map(_as_numbers, unpack_option(plain)))
    if not fits or any(failed_fit(math.nan, with_train=False).keys() - fit.keys() for fit in fits):
        raise ValueError("a candidate lacks its times or its scores")
    return fits
