"""A lock that makes one run the owner of a checkpoint."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from asoc_plugins.core.saving import beside


class Ownership:
    """The system frees its lock if the run is killed.

    Where the file system has no locks, the existence of the lock's file stands in for one. Such a
    file outlives a killed run, and only a run on the same host can tell that its owner is gone.
    """

    def __init__(self, path: Path) -> None:
        import filelock  # Only here, since importing it installs hooks in the interpreter.

        self._path, self._lock_path = path, beside(path, "lock")
        # The fallback of filelock 4.0 would delete the file of a run that had fallen back before.
        self._lock: Any = filelock.FileLock(self._lock_path, fallback_to_soft=False)

    def acquire(self) -> None:
        import filelock

        path = self._path
        if not path.parent.is_dir():
            raise FileNotFoundError(f"checkpoint {path}: its folder does not exist")
        for place in path.parent, path:
            if place.exists() and not os.access(place, os.W_OK):
                raise PermissionError(f"checkpoint {path} cannot be written: {place} is read-only")
        try:
            try:
                self._lock.acquire(blocking=False)
            except filelock.Timeout:
                raise
            except OSError:  # As on NFS without its lock service. The attempt may leave a file.
                self._lock_path = beside(path, "owner")
                self._lock = filelock.SoftFileLock(self._lock_path)
                with suppress(OSError):
                    beside(path, "lock").unlink()
                # The wait lets filelock clear a dead owner's file.
                self._lock.acquire(timeout=0.1)
        except filelock.Timeout:
            raise RuntimeError(
                f"checkpoint {path} is in use by another run; let that one end, or use a new "
                f"file. If no such run is left, delete {self._lock_path}"
            ) from None

    @property
    def is_held(self) -> bool:
        return bool(self._lock.is_locked)

    def release(self) -> None:
        if self.is_held:
            # Removed while still locked: filelock never takes a lock on a file that is gone.
            with suppress(OSError):
                self._lock_path.unlink()
            self._lock.release(force=True)
