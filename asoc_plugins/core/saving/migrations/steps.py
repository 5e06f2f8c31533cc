"""Bring a record of an earlier format up to the present one. Each step raises it by one."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from asoc_plugins.core.saving.fields import (
    Record,
    pack,
    pack_option,
    pack_parameter,
    unpack,
    unpack_option,
    unpack_parameter,
)
from asoc_plugins.core.space import Choice, Interior, listed_values, to_number, to_parameter
from asoc_plugins.core.support import as_float

DIGITS = 12  # In format 3 a row held a distribution's quantile, rounded to this many digits.


def upgrade(kind: str, record: Record) -> Record:
    for step in (_from_1, _from_2, _from_3, _from_4, _from_5)[record["version"] - 1 :]:
        record = step(kind, record)
    return record


def upgrade_pickled_search(attributes: Record) -> Record:
    """A pickled `ASOCSearchCV`'s attributes by their present names, with any added since."""
    added = dict.fromkeys(["checkpoint", "timeout", "prior", "feasible"])
    renamed = {"_ledger": "_scores", "_stand_in": "_untuned"}
    attributes = {renamed.get(name, name): value for name, value in attributes.items()}
    return added | {"race": False, "ensemble": False, "early_stopping": "auto"} | attributes


def with_old_journal(record: Record, journal: Path) -> Record:
    """Up to format 5, a checkpoint's newest results were in a `journal` file beside it."""
    if record.get("version") not in range(6):
        return record
    entries = list[Any]()
    with suppress(FileNotFoundError, ValueError):  # The last line may be torn.
        entries.extend(map(json.loads, journal.read_bytes().splitlines()))
    return record | {"journal": entries}


def _without_results(search: Record) -> Record:
    emptied = {name: list[Any]() for name in ("rows", "losses", "costs", "errors")}
    return search | emptied | {"conditions": [0, 0], "model": None}


def _from_1(kind: str, record: Record) -> Record:
    record = dict(record)
    if kind == "nevergrad":
        record["options"] = dict(zip(("strategy", "pool_size"), record["options"], strict=True))
    if kind == "sampler":
        record |= {"constraint_names": [], "constraints_func": None}
    if search := record.get("search"):
        numbers = [len(search["losses"]) + i for i in range(len(search["running"]))]
        record["search"] = {**search, "constraints": [], "numbers": numbers}
        if kind == "nevergrad" and record["host"]["_num_objectives"] > 1:
            # It has only Nevergrad's score of each result. The host has the front's losses.
            record["search"] = _without_results(record["search"]) | {"curves": []}
    return record


def _from_2(kind: str, record: Record) -> Record:
    if kind in ("optimizer", "sampler"):
        record = record | {"feasible": None}
    if kind == "optimizer":
        record = record | {"axes": {}}
    if search := record.get("search"):
        changes: Record = {"reports": [], "longest_wait": len(search["running"])}
        record = record | {"search": search | changes}
    if kind == "sampler" and any(map(_may_be_large_integer, record["search"]["space"])):
        # Such integers are now held as indices, so the sampler reads its study again.
        emptied = "space", "running", "numbers", "constraints", "curves"
        search = _without_results(record["search"]) | {name: [] for name in emptied}
        return record | {"search": search, "stamp": None, "told": 0, "unfinished": []}
    return record


def _from_3(kind: str, record: Record) -> Record:
    record = _without_axes(record) if kind == "optimizer" else record
    if search := record.get("search"):
        model = None if search["options"]["strategy"] == "auto" else search["model"]
        search = search | {
            "model": model,
            "queue": [],
            "others": {},
            "prior": None,
            "first": None,
            "costs": [],
        }
        if kind == "sampler":
            search["space"] = [[name, _off_the_ends(plain)] for name, plain in search["space"]]
        journal = [entry | {"others": {}, "costs": []} for entry in record.get("journal", [])]
        record = record | {"search": search, "journal": journal}
    return record


def _from_4(kind: str, record: Record) -> Record:
    if kind in ("search", "search checkpoint"):
        return _scores_from_4(record, is_file=kind == "search checkpoint")
    if search := record.get("search"):
        journal = [entry | {"errors": []} for entry in record.get("journal", [])]
        return record | {"search": search | {"errors": []}, "journal": journal}
    return record


def _scores_from_4(record: Record, *, is_file: bool) -> Record:
    """Up to format 4, a candidate's fits were those of the first folds, or None if all failed."""
    entries, n_splits = [], 0
    for entry in [record, *record.get("journal", ())]:
        stored = map(unpack_option, entry["fits"]) if is_file else entry["fits"]
        fits: list[Any] = [[{"fold": i, **f} for i, f in enumerate(own or ())] for own in stored]
        n_splits = max([n_splits, *map(len, fits)])
        fits = [pack_option(own) if own else None for own in fits] if is_file else fits
        baseline = 0 if entry.get("start") or fits else None
        entries.append(entry | {"fits": fits, "baseline": baseline, "revised": []})
    # `has_given_up` matters only to a search without a result, which then starts afresh.
    new: Record = {
        "estimator": None,
        "settings": None,
        "n_splits": n_splits,
        "has_given_up": True,
    }
    new |= {"metric": None, "space": [], "stand_in": None}
    return new | entries[0] | {"journal": entries[1:]}


def _from_5(kind: str, record: Record) -> Record:
    if kind in ("search", "search checkpoint"):
        return _scores_from_5(kind, record)
    if kind == "optimizer":
        record = record | {"barred": []}
    if kind == "nevergrad":
        record = record | {"host": {"_prior": None} | record["host"]}
    for column, (_, plain) in enumerate(record["search"]["space"] if record.get("search") else ()):
        choice = unpack_parameter(plain)
        if isinstance(choice, Choice) and len(choice.options) < len(plain["options"]):
            # Options that are equal now count as one.
            places = [to_number(choice, unpack_option(x), "an option") for x in plain["options"]]
            search, *journal = (
                _renumbered(each, column, places)
                for each in [record["search"], *record["journal"]]
            )
            record = record | {"search": search | {"model": None}, "journal": journal}
    return record


def _renumbered(entry: Record, column: int, places: list[float]) -> Record:
    for field in entry.keys() & {"rows", "running"}:
        if entry[field] and ("options" in entry or field == "rows"):
            rows = np.array(entry[field], dtype=float)
            active = ~np.isnan(rows[:, column])
            rows[active, column] = np.take(places, rows[active, column].astype(np.intp))
            entry = entry | {field: rows.tolist()}
    return entry


def _scores_from_5(kind: str, record: Record) -> Record:
    """Up to format 5, the fits were listed beside the candidates, and held their flags."""
    is_file, last = kind != "search", [record, *record["journal"]][-1]
    params, fits, baseline = list[Any](), list[Any](), None
    for entry in [record, *record.get("journal", ())]:
        if entry is record or (entry["seed"], entry["start"]) == (record["seed"], len(params)):
            params, fits = params + entry["candidates"], fits + entry["fits"]
            baseline = entry["baseline"]
            for position, own in entry.get("revised", ()):
                fits[position] = own
    candidates = []
    for position, (given, own) in enumerate(zip(params, fits, strict=True)):
        given = _with_objects(given) if is_file else given
        each = _candidate_from_5(given, unpack_option(own) or [], record["n_splits"], is_file)
        candidates.append(each | {"position": position})
    return (
        {"metric_name": None, "repeats": 1}
        | record
        | {
            "candidates": candidates,
            "baseline": baseline,
            "has_spread_folds": False,
            "scoring": None,
            "models": [],
            "owners": [0] * len(record.get("space", ())),
            "setup": {"estimator": record["estimator"]} if record["estimator"] else {},
            "untuned": record.get("stand_in") and list(map(_with_objects, record["stand_in"])),
            "running": list(map(_with_objects, last.get("running", ()))),
            "deaths": [[_with_objects(point), count] for point, count in record.get("deaths", ())],
            "journal": [],
        }
    )


def _with_objects(params: Record) -> Record:
    return params | {
        name: {
            "object": plain.get("label", f"object {plain['digest'][:8]}"),
            "hash": plain["digest"],
        }
        for name, plain in params.items()
        if "digest" in plain
    }


def _candidate_from_5(params: Record, fits: list[Record], n_splits: int, is_file: bool) -> Record:
    if any(fit.get("is_fatal") for fit in fits):
        status = "killed"
    elif all("error" in fit for fit in fits):
        status = "failed"
    elif len(fits) == n_splits:
        status = "finished"
    else:
        status = "out of time" if any(fit.get("is_cut") for fit in fits) else "dropped"
    # The rounds came first. CatBoost's learning rate could follow.
    found: Record = next((fit["found"] for fit in fits if "found" in fit), {})
    flags = "found", "is_cut", "is_fatal"
    fits = [{name: value for name, value in fit.items() if name not in flags} for fit in fits]
    return {
        "params": params | {k: {"value": v} if is_file else v for k, v in found.items()},
        "fits": pack_option(fits) if is_file else fits,
        "status": status,
        "family": 0,
        "is_barred": False,
        "found": next(iter(found), None),
    }


def _off_the_ends(plain: Record) -> Record:
    is_continuous = plain["kind"] == "Float" and plain["step"] is None
    return plain | {"kind": "Interior"} if is_continuous else plain


def _may_be_large_integer(entry: list[Any]) -> bool:
    _, plain = entry
    return plain["kind"] == "Float" and max(-(plain["low"] or 0), plain["high"] or 0) >= 2**53


def _without_axes(record: Record) -> Record:
    """Format 3 kept an optimizer's distributions as `axes`. Turn their quantiles into values."""
    search, journal = dict(record["search"]), record.get("journal", [])
    space = search["space"] = list(search["space"])
    for column, (name, _) in enumerate(space):
        if name not in record["axes"]:
            continue
        spec = _specification(record["axes"][name])
        parameter = to_parameter(spec, np.random.RandomState(0))
        space[column] = [name, pack_parameter(parameter)]
        if hasattr(spec, "ppf") and not isinstance(parameter, Interior):
            for field in "rows", "running":
                search[field] = _with_values(search[field], column, spec)
            search["reports"] = [
                [*_with_values([row], column, spec), *curve] for row, *curve in search["reports"]
            ]
            journal = [e | {"rows": _with_values(e["rows"], column, spec)} for e in journal]
    return record | {"search": search, "journal": journal}


def _with_values(plain: Any, column: int, distribution: Any) -> Any:
    if not plain:
        return plain
    rows = unpack(plain, len(plain), len(plain[0]), finite=False)
    with np.errstate(all="ignore"):
        shares = np.array([round(x, DIGITS) for x in rows[:, column].tolist()])
        values = distribution.ppf(shares)
        # A short number that gives the same quantile is the one that the user told.
        short = np.array([float(f"{value:.7g}") for value in values.tolist()])
        rows[:, column] = np.where(distribution.cdf(short).round(DIGITS) == shares, short, values)
    return pack(rows)


def _specification(axis: Record) -> Any:
    if "range" in axis:
        return range(*axis["range"])
    if "values" in axis:
        return listed_values(unpack_parameter(axis["values"]))
    if "object" in axis:
        return axis["object"]
    from scipy import stats

    family = getattr(stats, axis["distribution"], None)
    if not isinstance(family, stats.rv_continuous):  # A file must not call anything else.
        raise ValueError(f"there is no distribution {axis['distribution']!r}")
    keywords: Any = {name: as_float(value, name) for name, value in axis["kwds"].items()}
    return family(*(as_float(value, "an argument") for value in axis["args"]), **keywords)
