"""Keep results on disk as they come, at a cost that does not grow with their number.

Beside the front end's own fields, each record and journal entry lists the points that are
`running`. A run that ends in good order leaves none. So those that a later run finds there were
running when a process died, and the record counts such `deaths` for each point.
"""

import json
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from asoc_plugins.core.saving import (
    Record,
    append_to_journal,
    open_record,
    read_journal,
    read_record,
    remove_drafts,
    unpack_count,
    write_record,
)
from asoc_plugins.driver.ownership import Ownership

IDLE = 20  # The whole file is rewritten once this many times its last writing time has passed.


class Contents(Protocol):
    """The results that a checkpoint keeps."""

    def __len__(self) -> int: ...

    def record(self) -> Record: ...

    def journal_entry(self, start: int) -> Record:
        """The results from position `start` on."""

    def pack_point(self, point: Any) -> Any:
        """A task's point as JSON can hold it."""


class Checkpoint:
    """Each result goes to the journal at once, so that a kill during a rewrite loses nothing."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).resolve()  # The objective may change the working directory.
        self._ownership = Ownership(self.path)
        self._contents: Contents | None = None
        self.running: Sequence[Any] = ()
        self._deaths = Counter[str]()  # By the JSON text of the point.
        self._stored = 0  # How many results are on disk.
        self._due = 0.0  # The time of the next rewrite.

    def acquire(self) -> bool:
        """Become the file's owner, and say whether it exists, to resume from."""
        self._ownership.acquire()
        return self.path.exists()

    def recall_deaths(self, kind: str, unpack_point: Callable[[Any], Any]) -> list[Any]:
        """Count the deaths in a file of that `kind`, and return the points that have any."""
        journal = read_journal(self.path)
        with open_record(
            kind, read_record(self.path) | {"journal": []}, f"checkpoint {self.path}"
        ) as fields:
            deaths = {_key(point): unpack_count(n) for point, n in fields.get("deaths", ())}
            running = [fields, *journal][-1].get("running", ())
            self._deaths = Counter(deaths) + Counter(dict.fromkeys(map(_key, running), 1))
            return [unpack_point(json.loads(key)) for key in self._deaths]

    def deaths(self, points: Sequence[Any]) -> int:
        """The most runs that have died while one of these points was running."""
        keys = map(_key, self._packed(points)) if self._deaths else ()
        return max((self._deaths[key] for key in keys), default=0)

    def begin(self, contents: Contents) -> None:
        """Write the file, which also proves before any work that it can be written."""
        self._rewrite(contents)
        self._contents = contents
        remove_drafts(self.path)

    def update(self, running: Sequence[Any]) -> None:
        """Keep the new results and the `running` points, and rewrite the file if that is due."""
        assert self._contents is not None
        self.running = running
        entry = self._contents.journal_entry(self._stored) | {"running": self._packed(running)}
        append_to_journal(self.path, entry)
        has_news, self._stored = self._stored < len(self._contents), len(self._contents)
        if has_news and time.monotonic() >= self._due:
            self._rewrite(self._contents)

    def close(self) -> None:
        """Finish the file. This may be called again, if an interrupt has cut it short."""
        contents = self._contents
        try:
            if self._ownership.is_held and contents is not None:
                self._rewrite(contents)
        finally:
            self._ownership.release()

    def _rewrite(self, contents: Contents) -> None:
        began = time.monotonic()
        deaths = [[json.loads(key), count] for key, count in self._deaths.items()]
        ours = {"running": self._packed(self.running), "deaths": deaths}
        write_record(self.path, contents.record() | ours)
        self._stored = len(contents)
        self._due = began + IDLE * (time.monotonic() - began)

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
