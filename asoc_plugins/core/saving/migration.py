"""Bring a record of an earlier format up to the present one. docs/saved-state.md lists them."""

from typing import Any


def upgrade(kind: str, record: dict[str, Any]) -> dict[str, Any]:
    return _from_1(kind, record) if record["version"] == 1 else record


def without_results(search: dict[str, Any]) -> dict[str, Any]:
    return {**search, "rows": [], "losses": [], "conditions": [0, 0], "model": None}


def _from_1(kind: str, record: dict[str, Any]) -> dict[str, Any]:
    record = dict(record)
    if kind == "nevergrad":
        record["options"] = dict(zip(("strategy", "pool_size"), record["options"], strict=True))
    if kind == "sampler":
        record |= {"constraint_names": [], "constraints_func": None}
    if search := record.get("search"):
        numbers = [len(search["losses"]) + i for i in range(len(search["running"]))]
        model = None if search["options"]["strategy"] == "auto" else search["model"]
        record["search"] = {**search, "constraints": [], "numbers": numbers, "model": model}
    return record
