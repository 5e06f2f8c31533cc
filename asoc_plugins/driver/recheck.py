"""Check that a resumed search's results still hold, by evaluating its best one again."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from asoc_plugins.core.support import Floats
from asoc_plugins.driver.checkpoint import Checkpoint, Contents
from asoc_plugins.driver.limits import Clock
from asoc_plugins.driver.loop import result_of
from asoc_plugins.driver.workers import Workers

ROUNDING = 1e-6  # The share by which another machine or version may change a result.
# A stored value is within the noise if it lies at most `REACH` times the new values' range outside
# that range. That allows for its having been the luckiest of many. `SAMPLE` values show the range.
REACH, SAMPLE = 3, 12
# The same new value `FEWEST` times in a row shows that there is no noise. Since an accuracy can
# repeat by chance, it must come up to `MOST` times if that takes under `PATIENCE` seconds.
FEWEST, MOST, PATIENCE = 3, 80, 15.0
QUICK = 1.0  # Seconds. If the last run `was_stalled`, a longer check is put off to the end.


class StaleResults(ValueError):
    """The stored results are no longer true."""


class StoredBest(NamedTuple):
    """A stored best result, and how to evaluate it again."""

    values: Floats  # Its losses or scores.
    calls: Sequence[partial[Any]]  # Together they evaluate it again.
    read: Callable[[list[Any]], Floats]  # The values, from the calls' results.
    seconds: float
    change: str | None = None  # What is known to differ from the stored search, as a phrase.
    scale: float = 0.0  # The size of a usual value. A difference far below it is rounding.
    in_full: "StoredBest | None" = None  # All the folds, to judge by if this one is not the same.


@contextmanager
def rechecking(
    find: Callable[[], StoredBest | None],
    workers: Workers,
    clock: Clock,
    timeout: float | None,
    checkpoint: Checkpoint | None,
    contents: Contents,
) -> Iterator[None]:
    """Begin the checkpoint for a run in the block, unless the stored best is no longer true.

    `find` gives the best result if that is a stored one. A job that is often interrupted might
    never get past a slow check, so it makes one only if a stored result is about to be returned.
    """
    best, is_put_off = find(), False
    if best and checkpoint and checkpoint.was_stalled:
        is_put_off = best.seconds > QUICK and not best.change
    if best and not is_put_off:
        with clock.paused_if_long():
            _recheck(best, workers, timeout, checkpoint)
    if checkpoint:
        checkpoint.begin(contents)
    yield
    if checkpoint:
        checkpoint.is_finished = True
    if is_put_off and (best := find()):
        _recheck(best, workers, timeout, checkpoint)


def _recheck(
    best: StoredBest, workers: Workers, timeout: float | None, checkpoint: Checkpoint | None
) -> None:
    """After a known change the values must be the same. Otherwise they may differ by noise."""
    began, seen = time.monotonic(), list[Floats]()
    while True:
        try:
            values = best.read([result_of(workers, call, timeout) for call in best.calls])
        except Exception as error:
            if not (isinstance(error, TimeoutError) or workers.is_death(error)):
                raise
            values = np.empty(0)
        seen.append(values if values.shape == best.values.shape else np.nan * best.values)
        tolerances = ROUNDING, ROUNDING**2 * best.scale
        is_true = np.isclose(seen, best.values, *tolerances, equal_nan=True).any(axis=0)
        if best.in_full and not is_true.all():
            return _recheck(best.in_full, workers, timeout, checkpoint)
        with np.errstate(invalid="ignore"):  # Values may be infinite.
            low, high = np.fmin.reduce(seen), np.fmax.reduce(seen)
            noise = high - low
            is_true |= (low - REACH * noise <= best.values) & (best.values <= high + REACH * noise)
        if is_true.all():
            return None
        if (noise[~is_true] > 0).all():
            has_enough = len(seen) >= SAMPLE
        else:
            is_patient = len(seen) < MOST and time.monotonic() - began < PATIENCE
            has_enough = len(seen) >= FEWEST and not is_patient
        if best.change or has_enough:
            place = int(is_true.argmin())
            old, new = (f"{each[place]:.7g}" for each in (best.values, seen[-1]))
            cause = f"that had {best.change}" if best.change else "whose code or data has changed"
            raise refusal(checkpoint, f"{cause}: its best gave {old}, and now gives {new}")


def refusal(checkpoint: Checkpoint | None, cause: str) -> ValueError:
    if checkpoint is None:
        source, advice = "warm_start=True", "a new search with prior= this one"
    else:
        source = f"checkpoint {checkpoint.path}"
        advice = f"a new checkpoint, with prior={str(checkpoint.path)!r}"
    return StaleResults(
        f"{source} continues a search {cause}. Undo the change, or start {advice} to keep what "
        "was learned."
    )
