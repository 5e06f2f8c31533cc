"""Keep `minimize`'s results on disk as they come, at a cost that does not grow with them."""

import math
import os
import time
from pathlib import Path

import numpy as np

from asoc_plugins.core.saving import Ownership, append_to_journal, remove_drafts
from asoc_plugins.core.space import covers
from asoc_plugins.standalone._optimizer import ASOC

IDLE = 20  # The whole file is rewritten once this many times its last writing time has passed.


class Checkpoint:
    """Each result goes to the journal at once, so that a kill during a rewrite loses nothing."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path).resolve()  # The objective may change the working directory.
        self._ownership = Ownership(self._path)
        self._stored, self._due = 0, 0.0  # Results on disk, and the time of the next rewrite.
        self._in_file: float = math.inf  # Results in the file itself, without its journal.

    def open(self, new: ASOC, *, check_seed: bool) -> ASOC:
        """Resume from the file if it exists, and prove that it can be written before any work."""
        self._ownership.acquire()
        self._optimizer = new
        if self._path.exists():
            self._optimizer = ASOC.load(self._path, feasible=new._feasible)
            self._check_same(new, check_seed)
        self._rewrite()
        remove_drafts(self._path)
        return self._optimizer

    def update(self) -> None:
        search = self._optimizer._search
        append_to_journal(self._path, search.journal_entry(self._stored))
        self._stored = len(search.history)
        if time.monotonic() >= self._due:
            self._rewrite()

    def close(self) -> None:
        """It may be called again, if an interrupt has cut it short."""
        try:
            is_open = self._ownership.is_held and self._in_file < math.inf
            if is_open and self._in_file < len(self._optimizer._search.history):
                self._rewrite()
        finally:
            self._ownership.release()

    def _rewrite(self) -> None:
        began = time.monotonic()
        self._optimizer.save(self._path)
        self._stored = self._in_file = len(self._optimizer._search.history)
        self._due = began + IDLE * (time.monotonic() - began)

    def _check_same(self, new_optimizer: ASOC, check_seed: bool) -> None:
        """The space may have its names in another order, wider ranges and more options."""
        optimizer = self._optimizer
        old, new = optimizer._search, new_optimizer._search
        stored, given = old.space.parameters, new.space.parameters
        is_alike = stored.keys() == given.keys()
        is_alike &= optimizer._format.keyed == new_optimizer._format.keyed
        differs = {"space": not (is_alike and all(covers(given[k], stored[k]) for k in stored))}
        differs["feasible"] = optimizer._feasible is not new_optimizer._feasible
        for name in ["strategy", "noisy", "drifting", *["seed"] * check_seed]:
            differs[name] = getattr(old.options, name) != getattr(new.options, name)
        for name, is_different in differs.items():
            if is_different:
                wider = " or a wider one" * (name == "space")
                raise ValueError(
                    f"checkpoint {self._path} was made with another {name}; "
                    f"pass the same {name}{wider}, or use a new file"
                )
        is_new_prior = new.prior and (
            not old.prior or new.prior.to_record() != old.prior.to_record()
        )
        if is_new_prior or list(stored.items()) != list(given.items()):
            moved = old.moved_to(new.space, new.prior if is_new_prior else None)
            if np.isnan(moved.history.rows).sum() > np.isnan(old.history.rows).sum():
                raise ValueError(
                    f"checkpoint {self._path} was made with another space, and holds a value "
                    "that this one cannot take; pass the same space, or use a new file"
                )
            optimizer._adopt(new_optimizer._format, moved)
