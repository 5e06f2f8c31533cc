"""Up to format 5, a checkpoint's newest results were in a hidden file beside it."""

import json
import os
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any


def with_old_journal(path: Path, record: dict[str, Any]) -> dict[str, Any]:
    if record.get("version") not in range(6):
        return record
    entries = list[Any]()
    with suppress(FileNotFoundError, ValueError):  # The last line may be torn.
        entries.extend(map(json.loads, _journal_of(path).read_bytes().splitlines()))
    return record | {"journal": entries}


def remove_old_journal(path: Path) -> None:
    _journal_of(path).unlink(missing_ok=True)


def _journal_of(path: Path) -> Path:
    path = path.resolve()
    return path.with_name(f".asoc-{zlib.crc32(os.fsencode(path.name)):08x}.journal")
