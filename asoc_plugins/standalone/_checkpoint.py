"""Resume `minimize` from a checkpoint, if that is of the same search."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from asoc_plugins.core.saving import Record, pack_option, unpack_option
from asoc_plugins.core.space import as_python, covers
from asoc_plugins.core.support import Floats
from asoc_plugins.driver import Checkpoint, StoredBest, has_only_errors, is_hopeless
from asoc_plugins.standalone._objective import Batch, Objective, split_outcomes
from asoc_plugins.standalone._optimizer import ASOC


class Contents:
    """What the driver's `Checkpoint` stores of an optimizer."""

    def __init__(self, optimizer: ASOC) -> None:
        self._optimizer = optimizer

    def __len__(self) -> int:
        return len(self._optimizer._search.history)

    def record(self) -> Record:
        return self._optimizer._file_record("the state for the checkpoint")

    def journal_entry(self, start: int) -> Record:
        return self._optimizer._search.journal_entry(start)

    def pack_point(self, point: Any) -> Any:
        if isinstance(point, np.ndarray):
            return point.tolist()
        return {name: pack_option(as_python(value)) for name, value in point.items()}


def resumed(checkpoint: Checkpoint, new: ASOC, budget: int | None, *, check_seed: bool) -> ASOC:
    """The checkpoint's optimizer, or the `new` one if there is none.

    It will first hand out what an earlier run left unfinished. A run that gave up, or spent its
    `budget` on errors, starts afresh, since the objective may have been mended.
    """
    if checkpoint.stored is None:
        return new
    optimizer = ASOC.load(checkpoint.path, feasible=new._feasible)
    _adapt(optimizer, new, checkpoint.path, check_seed)
    history = optimizer._search.history
    is_spent = budget and len(history) >= budget and has_only_errors(history)
    if is_spent or is_hopeless(history, 0, budget, time_used=0):
        return new
    optimizer._search.enqueue_pending()
    rows = checkpoint.recall("optimizer", partial(_unpack_row, optimizer))
    for row in filter(optimizer._accepts, rows):
        optimizer._search.enqueue(row[None])
    return optimizer


def bar_forbidden(optimizer: ASOC, start_rows: Floats) -> None:
    """Keep the stored points that fail `feasible` from winning, unless they are start points."""
    rows = optimizer._search.history.rows if optimizer._feasible else start_rows[:0]
    complete = rows[~np.isnan(rows).any(axis=1)]
    failing = {row.tobytes() for row in complete if not optimizer._accepts(row)}
    optimizer._barred = failing - {row.tobytes() for row in start_rows}


def stored_best(optimizer: ASOC, count: int, objective: Objective) -> StoredBest | None:
    """A best result to evaluate again, if one is among the `count` that the checkpoint held."""
    history, standings = optimizer._search.history, optimizer._standings
    if not count or standings.options.drifting:  # A drifting loss is expected to change.
        return None
    if history.objectives > 1:
        winners = standings.front().tolist()
    else:
        winners = [best[0]] if (best := standings.best()) else []
    position = next((int(each) for each in winners if each < count), None)
    if position is None or np.isnan(history.rows[position]).any():
        return None

    def read(results: list[Any]) -> Floats:
        losses, constraints = split_outcomes(results[0][0])
        return np.concatenate([np.ravel(losses), np.ravel(constraints)])

    constraints = history.constraints[position]
    first = np.nan_to_num(history.all_losses[:10], posinf=0, neginf=0)
    return StoredBest(
        np.concatenate([history.all_losses[position], constraints[~np.isnan(constraints)]]),
        [Batch(objective, optimizer._format.points(history.rows[[position]])).call],
        read,
        float(history.costs[position]) if history.costs.size else 0.0,
        scale=float(np.quantile(np.abs(first), 0.75)),
    )


def _unpack_row(optimizer: ASOC, plain: Any) -> Floats:
    if isinstance(plain, dict):
        plain = {name: unpack_option(value) for name, value in plain.items()}
    return optimizer._format.row(plain)


def _adapt(optimizer: ASOC, new_optimizer: ASOC, path: Path, check_seed: bool) -> None:
    """Give the stored optimizer a new prior, or a reordered or wider space. Else raise."""
    old, new = optimizer._search, new_optimizer._search
    stored, given = old.space.parameters, new.space.parameters
    is_alike = stored.keys() == given.keys()
    is_alike &= optimizer._format.keyed == new_optimizer._format.keyed
    differs = {"space": not (is_alike and all(covers(given[k], stored[k]) for k in stored))}
    differs["feasible"] = optimizer._feasible is not new_optimizer._feasible
    for name in "strategy", "noisy", "drifting":
        differs[name] = getattr(old.options, name) != getattr(new.options, name)
    differs["seed"] = check_seed and old.options.seed != new.options.seed
    for name, is_different in differs.items():
        if is_different:
            wider = " or a wider one" if name == "space" else ""
            raise ValueError(
                f"checkpoint {path} was made with another {name}; "
                f"pass the same {name}{wider}, or use a new file with this one as the prior"
            )
    is_new_prior = new.prior and (not old.prior or new.prior.to_record() != old.prior.to_record())
    if is_new_prior or list(stored.items()) != list(given.items()):
        moved = old.moved_to(new.space, new.prior if is_new_prior else None)
        if np.isnan(moved.history.rows).sum() > np.isnan(old.history.rows).sum():
            raise ValueError(
                f"checkpoint {path} was made with another space, and holds a value "
                "that this one cannot take; pass the same space, or use a new file"
            )
        optimizer._adopt(new_optimizer._format, moved)
