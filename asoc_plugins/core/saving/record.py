"""The versioned record behind `save` and pickle, and the JSON file that holds it.

While a run goes on, the file gains a line for each result. docs/saved-state.md has the format.
"""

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
from asoc_plugins.core.saving.migrations.steps import upgrade, with_old_journal

VERSION = 6


def with_header(kind: str, fields: Record) -> Record:
    return {"format": f"asoc-plugins/{kind}", "version": VERSION, **fields}


@contextmanager
def open_record(kind: str, record: Any, source: str) -> Iterator[Record]:
    """Check a record's header, and report any fault found while reading it as damage."""
    if not isinstance(record, dict) or record.get("format") != f"asoc-plugins/{kind}":
        raise ValueError(f"{source} is not a saved ASOC {kind}")
    version = record.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{source} has format version {version}, newer than this release reads ({VERSION}); "
            "upgrade asoc-plugins"
        )
    try:
        if type(version) is not int or version < 1:
            raise ValueError(f"there is no format version {version!r}")
        yield upgrade(kind, {"journal": []} | record)
    except KeyError as error:
        raise ValueError(f"{source} is damaged: it lacks {error}") from error
    except (AttributeError, IndexError, OverflowError, TypeError, ValueError) as error:
        raise ValueError(f"{source} is damaged: {error}") from error


def _line(record: Record) -> bytes:
    text = json.dumps(record, allow_nan=False, default=np.generic.item, separators=(",", ":"))
    return f"{text}\n".encode()


def beside(path: str | os.PathLike[str], ending: str) -> Path:
    """A hidden file beside `path`, named by a checksum since a longer name might not fit."""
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


def write_record(path: str | os.PathLike[str], record: Record) -> int:
    """Replace the file in one step, so that an interruption leaves it whole. Returns its size."""
    line, target = _line(record), Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {path}: its folder does not exist")
    draft = beside(path, f"{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(line)
            file.flush()
            with _where_supported():
                os.fsync(file.fileno())
        with suppress(FileNotFoundError), _where_supported():
            shutil.copymode(target, draft)
        os.replace(draft, target)
        beside(target, "journal").unlink(missing_ok=True)  # See `with_old_journal`.
    finally:
        draft.unlink(missing_ok=True)
    return len(line)


def remove_drafts(path: str | os.PathLike[str]) -> None:
    """Clear away what a killed `write_record` left."""
    pattern = beside(path, "*.tmp")
    for draft in pattern.parent.glob(pattern.name):
        draft.unlink(missing_ok=True)


def append_entry(path: Path, size: int, entry: Record, *, sync: bool) -> int:
    """Add a line after the first `size` bytes, in place of any torn one. Returns the new size."""
    with path.open("r+b") as file:
        file.truncate(file.seek(size))
        file.write(_line(entry))
        file.flush()
        if sync:
            with _where_supported():
                os.fsync(file.fileno())
        return file.tell()


def read_record(path: str | os.PathLike[str]) -> Any:
    """The record, with the later lines as its `journal`. A torn last line is ignored."""
    content = Path(path).read_bytes()
    # An editor may have added a byte-order mark, changed the encoding or indented it.
    text = content.decode(json.detect_encoding(content), "replace").lstrip()
    try:
        record, end = json.JSONDecoder().raw_decode(text)
        *lines, last = text[end:].split("\n")
        journal = [json.loads(line) for line in lines if line.strip()]
    except (ValueError, RecursionError) as error:
        start, header = "".join(text[:200].split()), '{"format":"asoc-plugins/'
        if start.startswith(header) or header.startswith(start):
            raise ValueError(f"{path} is truncated or damaged: {error}") from None
        raise ValueError(f"{path} is not a saved ASOC search: it is not JSON") from None
    with suppress(ValueError):
        journal.append(json.loads(last))
    if not isinstance(record, dict):
        return record
    return with_old_journal(record | {"journal": journal}, beside(path, "journal"))
