"""The file that holds a record, and the journal beside it of what was told since."""

import errno
import json
import os
import shutil
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from asoc_plugins.core.saving.fields import Record


def _text(record: Record) -> str:
    return json.dumps(record, allow_nan=False, default=np.generic.item, separators=(",", ":"))


def beside(path: str | os.PathLike[str], ending: str) -> Path:
    """Named by a checksum of the file's name, which may itself be as long as names can be."""
    target = Path(path).resolve()
    return target.with_name(f".asoc-{zlib.crc32(os.fsencode(target.name)):08x}.{ending}")


@contextmanager
def _where_supported() -> Iterator[None]:
    """Some file systems, such as FAT and network shares, cannot sync or keep permissions."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EPERM):
            raise


def write_record(path: str | os.PathLike[str], record: Record) -> None:
    """Replace the file in one step, so that an interruption leaves the earlier one whole."""
    text, target = _text(record), Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {path}: its folder does not exist")
    draft = beside(path, f"{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            with _where_supported():
                os.fsync(file.fileno())
        if target.exists():
            with _where_supported():
                shutil.copymode(target, draft)
        else:  # A journal of a file that was deleted belongs to no later one.
            beside(path, "journal").unlink(missing_ok=True)
        os.replace(draft, target)
        beside(path, "journal").unlink(missing_ok=True)
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(path: str | os.PathLike[str]) -> None:
    """Clear away what a killed `write_record` left."""
    pattern = beside(path, "*.tmp")
    for draft in pattern.parent.glob(pattern.name):
        draft.unlink(missing_ok=True)


def append_to_journal(path: str | os.PathLike[str], entry: Record) -> None:
    journal = beside(path, "journal")
    is_new = not journal.exists()
    with journal.open("a", encoding="utf-8") as file:
        if is_new:
            with suppress(FileNotFoundError), _where_supported():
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
        raise ValueError(f"{path} is not a saved ASOC search: it is not JSON") from None


def read_journal(path: str | os.PathLike[str]) -> list[Record]:
    """The entries before any that was cut short."""
    entries = []
    with suppress(FileNotFoundError, ValueError):
        for line in beside(path, "journal").read_bytes().splitlines():
            entries.append(json.loads(line))
    return entries
