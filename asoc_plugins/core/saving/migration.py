"""Bring a record of an earlier format up to the present one. docs/saved-state.md lists them."""

from typing import Any

from asoc_plugins.core.saving.axes_of_format_3 import without_axes
from asoc_plugins.core.saving.parameters import pack_option, unpack_option


def upgrade(kind: str, record: dict[str, Any]) -> dict[str, Any]:
    """`version` stays as it was written, for readers that need to know."""
    for step in (_from_1, _from_2, _from_3, _from_4)[record["version"] - 1 :]:
        record = step(kind, record)
    return record


def without_results(search: dict[str, Any]) -> dict[str, Any]:
    emptied = {name: list[Any]() for name in ("rows", "losses", "costs", "errors")}
    return search | emptied | {"conditions": [0, 0], "model": None}


def _from_1(kind: str, record: dict[str, Any]) -> dict[str, Any]:
    record = dict(record)
    if kind == "nevergrad":
        record["options"] = dict(zip(("strategy", "pool_size"), record["options"], strict=True))
    if kind == "sampler":
        record |= {"constraint_names": [], "constraints_func": None}
    if search := record.get("search"):
        numbers = [len(search["losses"]) + i for i in range(len(search["running"]))]
        record["search"] = {**search, "constraints": [], "numbers": numbers}
    return record


def _from_2(kind: str, record: dict[str, Any]) -> dict[str, Any]:
    if kind in ("optimizer", "sampler"):
        record = record | {"feasible": None}
    if kind == "optimizer":
        record = record | {"axes": {}}
    if search := record.get("search"):
        changes: dict[str, Any] = {
            "reports": [],
            "longest_wait": len(search["running"]),
        }
        record = record | {"search": search | changes}
    if kind == "sampler" and any(map(_may_be_large_integer, record["search"]["space"])):
        # Such integers are now held as indices, so the sampler reads its study again.
        emptied = "space", "running", "numbers", "constraints", "curves"
        search = without_results(record["search"]) | {name: [] for name in emptied}
        return record | {"search": search, "stamp": None, "told": 0, "unfinished": []}
    return record


def _from_3(kind: str, record: dict[str, Any]) -> dict[str, Any]:
    record = without_axes(record) if kind == "optimizer" else record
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


def _from_4(kind: str, record: dict[str, Any]) -> dict[str, Any]:
    if kind == "search":
        return record | {"fits": list(map(_with_folds, record["fits"])), "baseline": 0}
    if kind == "search checkpoint":
        record, *journal = (
            entry
            | {"fits": [pack_option(_with_folds(unpack_option(x))) for x in entry["fits"]]}
            | {"baseline": 0 if entry["start"] or entry["fits"] else None}
            for entry in [record, *record["journal"]]
        )
        return record | {"journal": journal}
    if search := record.get("search"):
        journal = [entry | {"errors": []} for entry in record.get("journal", [])]
        return record | {"search": search | {"errors": []}, "journal": journal}
    return record


def _with_folds(fits: list[dict[str, Any]] | None) -> list[dict[str, Any]] | None:
    """Up to format 4, a candidate's fits were those of the first folds."""
    return fits and [{"fold": fold, **fit} for fold, fit in enumerate(fits)]


def _off_the_ends(plain: dict[str, Any]) -> dict[str, Any]:
    is_continuous = plain["kind"] == "Float" and plain["step"] is None
    return plain | {"kind": "Interior"} if is_continuous else plain


def _may_be_large_integer(entry: list[Any]) -> bool:
    _, plain = entry
    return plain["kind"] == "Float" and max(-(plain["low"] or 0), plain["high"] or 0) >= 2**53
