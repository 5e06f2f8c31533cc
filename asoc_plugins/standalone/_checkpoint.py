"""Keep `minimize`'s results on disk as they come, at a cost that does not grow with them."""

import os
import time

from asoc_plugins.core import journal_entry
from asoc_plugins.core.saving import append_to_journal, remove_drafts
from asoc_plugins.core.space import only_adds_equal_options
from asoc_plugins.standalone._optimizer import ASOC

IDLE = 20  # The whole file is rewritten once this many times its last writing time has passed.


class Checkpoint:
    """Each result goes to the journal at once, so that a kill during a rewrite loses nothing."""

    def __init__(self, path: str | os.PathLike[str], new: ASOC, *, check_seed: bool) -> None:
        """Resume from the file if it exists, and prove that it can be written before any work."""
        self._path = path
        self.optimizer = new
        if os.path.exists(path):
            self.optimizer = ASOC.load(path)
            self._check_same(new, check_seed)
        self.rewrite()
        remove_drafts(path)

    def rewrite(self) -> None:
        began = time.monotonic()
        self.optimizer.save(self._path)
        self._stored = self._in_file = len(self.optimizer._search.history)
        self._due = began + IDLE * (time.monotonic() - began)

    def update(self) -> None:
        search = self.optimizer._search
        append_to_journal(self._path, journal_entry(search, self._stored))
        self._stored = len(search.history)
        if time.monotonic() >= self._due:
            self.rewrite()

    def close(self) -> None:
        if self._in_file < len(self.optimizer._search.history):
            self.rewrite()

    def _check_same(self, new_optimizer: ASOC, check_seed: bool) -> None:
        old, new = self.optimizer._search, new_optimizer._search
        stored, given = old.space.parameters, new.space.parameters
        # Format 2 took options such as (1,) and (1.0,) for one, and stored only the first.
        completed = {
            k for k in stored.keys() & given if only_adds_equal_options(stored[k], given[k])
        }
        differs = {"space": stored | {name: given[name] for name in completed} != given}
        for name in ["strategy", "noisy", "drifting", *["seed"] * check_seed]:
            differs[name] = getattr(old.options, name) != getattr(new.options, name)
        for name, is_different in differs.items():
            if is_different:
                raise ValueError(
                    f"checkpoint {self._path} was made with another {name}; "
                    f"pass the same {name}, or use a new file"
                )
        if completed:
            self.optimizer._search = old.moved_to(new.space)
            self.optimizer._format = new_optimizer._format
