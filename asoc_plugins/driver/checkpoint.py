"""Keep results on disk as they come, at a cost that does not grow with their number."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from asoc_plugins.core.saving import Record, append_to_journal, remove_drafts
from asoc_plugins.driver.ownership import Ownership

IDLE = 20  # The whole file is rewritten once this many times its last writing time has passed.


class Contents(Protocol):
    """The results that a checkpoint keeps."""

    def __len__(self) -> int: ...

    def save(self, path: Path) -> None: ...

    def journal_entry(self, start: int) -> Record:
        """The results from position `start` on."""


class Checkpoint:
    """Each result goes to the journal at once, so that a kill during a rewrite loses nothing."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).resolve()  # The objective may change the working directory.
        self._ownership = Ownership(self.path)
        self._contents: Contents | None = None
        self._stored = self._in_file = 0  # Results on disk, and those that the file itself has.
        self._due = 0.0  # The time of the next rewrite.

    def acquire(self) -> bool:
        """Become the file's owner, and say whether it exists, to resume from."""
        self._ownership.acquire()
        return self.path.exists()

    def begin(self, contents: Contents) -> None:
        """Write the file, which also proves before any work that it can be written."""
        self._rewrite(contents)
        self._contents = contents
        remove_drafts(self.path)

    def update(self) -> None:
        """Keep the new results, and rewrite the file if that is due."""
        assert self._contents is not None
        append_to_journal(self.path, self._contents.journal_entry(self._stored))
        self._stored = len(self._contents)
        if time.monotonic() >= self._due:
            self._rewrite(self._contents)

    def close(self) -> None:
        """Finish the file. This may be called again, if an interrupt has cut it short."""
        contents = self._contents
        try:
            if self._ownership.is_held and contents is not None and self._in_file < len(contents):
                self._rewrite(contents)
        finally:
            self._ownership.release()

    def _rewrite(self, contents: Contents) -> None:
        began = time.monotonic()
        contents.save(self.path)
        self._stored = self._in_file = len(contents)
        self._due = began + IDLE * (time.monotonic() - began)


@contextmanager
def open_checkpoint(path: str | os.PathLike[str] | None) -> Iterator[Checkpoint | None]:
    """The checkpoint at `path`, if there is one. It is closed however the block ends."""
    if path is None:
        yield None
        return
    checkpoint = Checkpoint(path)
    try:
        yield checkpoint
        checkpoint.close()
    except BaseException as error:
        try:
            checkpoint.close()
        except OSError as other:  # This must not replace the exception that ended the search.
            error.add_note(f"The checkpoint could not be brought up to date: {other}")
        raise
