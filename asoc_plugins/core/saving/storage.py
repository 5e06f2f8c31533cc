"""The file that holds a record, and the journal beside it of what was told since."""

import json
import os
import shutil
import uuid
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from asoc_plugins.core.saving.record import Record


def _text(record: Record) -> str:
    return json.dumps(record, allow_nan=False, default=np.generic.item, separators=(",", ":"))


def _beside(path: str | os.PathLike[str], ending: str) -> Path:
    """Named by a checksum of the file's name, which may itself be as long as names can be."""
    target = Path(path).resolve()
    return target.with_name(f".asoc-{zlib.crc32(os.fsencode(target.name)):08x}.{ending}")


def write_record(path: str | os.PathLike[str], record: Record) -> None:
    """Replace the file in one step, so that an interruption leaves the earlier one whole."""
    text, target = _text(record), Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {path}: its folder does not exist")
    draft = _beside(path, f"{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        else:  # A journal of a file that was deleted belongs to no later one.
            _beside(path, "journal").unlink(missing_ok=True)
        os.replace(draft, target)
        _beside(path, "journal").unlink(missing_ok=True)
    finally:
        draft.unlink(missing_ok=True)


class Ownership:
    """A lock that makes one run the owner of a file. The system frees it if the run is killed."""

    def __init__(self, path: Path) -> None:
        import filelock  # Only here, since importing it installs hooks in the interpreter.

        self._path, self._lock_path = path, _beside(path, "lock")
        self._lock, self._refusal = filelock.FileLock(self._lock_path), filelock.Timeout

    def acquire(self) -> None:
        path = self._path
        if not path.parent.is_dir():
            raise FileNotFoundError(f"checkpoint {path}: its folder does not exist")
        for place in path.parent, path:
            if place.exists() and not os.access(place, os.W_OK):
                raise PermissionError(f"checkpoint {path} cannot be written: {place} is read-only")
        try:
            self._lock.acquire(blocking=False)
        except self._refusal:
            raise RuntimeError(
                f"checkpoint {path} is in use by another run; let that one end, or use a new file"
            ) from None

    @property
    def is_held(self) -> bool:
        return self._lock.is_locked

    def release(self) -> None:
        if self.is_held:
            # Removed while still locked: filelock never takes a lock on a file that is gone.
            with suppress(OSError):
                self._lock_path.unlink()
            self._lock.release(force=True)


def remove_drafts(path: str | os.PathLike[str]) -> None:
    """Clear away what a killed `write_record` left."""
    pattern = _beside(path, "*.tmp")
    for draft in pattern.parent.glob(pattern.name):
        draft.unlink(missing_ok=True)


def append_to_journal(path: str | os.PathLike[str], entry: Record) -> None:
    journal = _beside(path, "journal")
    is_new = not journal.exists()
    with journal.open("a", encoding="utf-8") as file:
        if is_new:
            with suppress(FileNotFoundError):
                shutil.copymode(path, journal)
        file.write(_text(entry) + "\n")


def read_record(path: str | os.PathLike[str]) -> Any:
    content = Path(path).read_bytes()
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        # An editor may have added a byte-order mark, changed the encoding or indented it.
        start = "".join(content[:200].decode(json.detect_encoding(content), "ignore").split())
        header = '{"format":"asoc-plugins/'
        if start.startswith(header) or header.startswith(start):
            raise ValueError(f"{path} is truncated or damaged: {error}") from None
        raise ValueError(f"{path} is not a saved ASOC optimizer: it is not JSON") from None


def read_journal(path: str | os.PathLike[str]) -> list[Record]:
    """The entries before any that was cut short."""
    entries = []
    with suppress(FileNotFoundError, ValueError):
        for line in _beside(path, "journal").read_bytes().splitlines():
            entries.append(json.loads(line))
    return entries
