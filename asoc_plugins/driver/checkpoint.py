"""Keep results on disk as they come, at a cost that does not grow with their number.

The file is one record, followed by a journal of lines. Beside the front end's own fields, each
lists the points that are `running`. A run that ends in good order leaves none. So a later run that
finds some knows that a process died on them, and counts such `deaths` for each point. SIGTERM
does not count, since it comes from outside.
"""

import faulthandler
import json
import os
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from asoc_plugins.core.saving import (
    Record,
    append_entry,
    beside,
    open_record,
    read_record,
    remove_drafts,
    unpack_count,
    write_record,
)

SYNC = 1.0  # The least seconds between two waits for the disk.


class Contents(Protocol):
    """The results that a checkpoint keeps."""

    def __len__(self) -> int: ...

    def record(self) -> Record: ...

    def journal_entry(self, start: int) -> Record:
        """The results from position `start` on."""

    def pack_point(self, point: Any) -> Any:
        """A task's point as JSON can hold it."""


class Checkpoint:
    def __init__(self, path: Path, *, was_terminated: bool) -> None:
        self.path, self._was_terminated = path, was_terminated
        self.stored = read_record(path) if path.exists() else None  # What an earlier run left.
        # A run is stalled if it is killed, or if an exception ends it before it has a new result.
        self.was_stalled, self.is_finished, self._earlier = False, False, 0
        self.running: Sequence[Any] = ()
        self._contents: Contents | None = None
        self._deaths = Counter[str]()  # By the JSON text of the point.
        self._end, self._synced = (0, 0), 0.0  # The file's bytes and results, and the last sync.

    def recall(self, kind: str, unpack_point: Callable[[Any], Any]) -> list[Any]:
        """Go on from a file of that `kind`. Returns the points that were left running."""
        with open_record(kind, self.stored, f"checkpoint {self.path}") as fields:
            self.was_stalled = bool(fields.get("is_stalled"))
            deaths = {_key(point): unpack_count(n) for point, n in fields.get("deaths", ())}
            running = map(_key, [fields, *fields["journal"]][-1].get("running", ()))
            self._deaths = Counter(deaths)
            self._deaths.update(dict.fromkeys(running, 0 if self._was_terminated else 1))
            return [unpack_point(json.loads(key)) for key in self._deaths]

    def deaths(self, points: Sequence[Any]) -> int:
        """The most runs that have died while one of these points was running."""
        keys = map(_key, self._packed(points)) if self._deaths else ()
        return max((self._deaths[key] for key in keys), default=0)

    def begin(self, contents: Contents) -> None:
        """Write the file, which also proves before any work that it can be written."""
        self._rewrite(contents, is_stalled=True)
        self._contents, self.stored, self._earlier = contents, None, len(contents)
        remove_drafts(self.path)

    def update(self, running: Sequence[Any]) -> None:
        """Add a line with the new results and the `running` points."""
        assert self._contents is not None
        self.running, (size, stored), count = running, self._end, len(self._contents)
        entry = self._contents.journal_entry(stored) | {"running": self._packed(running)}
        if sync := count > stored and time.monotonic() >= self._synced + SYNC:
            self._synced = time.monotonic()
        try:
            self._end = append_entry(self.path, size, entry, sync=sync), count
        except FileNotFoundError:  # It has been moved.
            self._rewrite(self._contents, is_stalled=True)

    def close(self) -> None:
        """Fold the journal into the record. Call it again if an interrupt has cut it short."""
        if self._contents is not None:
            has_progressed = self.is_finished or len(self._contents) > self._earlier
            self._rewrite(self._contents, is_stalled=not has_progressed)

    def _rewrite(self, contents: Contents, *, is_stalled: bool) -> None:
        deaths = [[json.loads(key), count] for key, count in self._deaths.items() if count]
        ours = {"running": self._packed(self.running), "is_stalled": is_stalled}
        record = contents.record() | ours | {"deaths": deaths}
        self._end = write_record(self.path, record), len(contents)

    def _packed(self, points: Sequence[Any]) -> list[Any]:
        return list(map(self._contents.pack_point, points)) if self._contents is not None else []


def _key(plain: Any) -> str:
    return json.dumps(plain, sort_keys=True, default=np.generic.item)


@contextmanager
def open_checkpoint(path: str | os.PathLike[str] | None) -> Iterator[Checkpoint | None]:
    """The checkpoint at `path`, if there is one. It is closed however the block ends."""
    if path is None:
        yield None
        return
    path = Path(path).resolve()  # The objective may change the working directory.
    with _owning(path) as was_terminated:
        checkpoint = Checkpoint(path, was_terminated=was_terminated)
        try:
            yield checkpoint
            checkpoint.close()
        except BaseException as error:
            try:
                checkpoint.close()
            except OSError as other:  # This must not replace the exception that ended the search.
                error.add_note(f"The checkpoint could not be brought up to date: {other}")
            raise


@contextmanager
def _owning(path: Path) -> Iterator[bool]:
    """Hold the checkpoint's lock. Yields whether its last owner was ended by SIGTERM.

    On that signal `faulthandler` writes to the lock's file, and then lets the signal take its
    course. A handler in Python would have to wait for a fit in compiled code to end.
    """
    import filelock  # Only here, since importing it installs hooks in the interpreter.

    if not path.parent.is_dir():
        raise FileNotFoundError(f"checkpoint {path}: its folder does not exist")
    for place in path.parent, path:
        if place.exists() and not os.access(place, os.W_OK):
            raise PermissionError(f"checkpoint {path} cannot be written: {place} is read-only")
    lock, was_terminated = beside(path, "lock"), False
    with suppress(OSError):
        was_terminated = lock.stat().st_size > 0
    with ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(lock, blocking=False, fallback_to_soft=False))
        except filelock.Timeout:
            raise RuntimeError(
                f"checkpoint {path} is in use by another run; let that one end, or use a new file"
            ) from None
        except (OSError, NotImplementedError) as error:
            raise OSError(
                f"checkpoint {path} cannot be locked ({error}); use a local folder"
            ) from None
        if sys.platform != "win32":
            stack.callback(lock.unlink, missing_ok=True)  # No run takes a lock on a removed file.
            faulthandler.register(signal.SIGTERM, stack.enter_context(lock.open("w")), chain=True)
            stack.callback(faulthandler.unregister, signal.SIGTERM)
        yield was_terminated
