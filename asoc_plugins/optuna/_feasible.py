"""The user's `feasible` test of a trial's parameters, as a test of the core's rows."""

import warnings
from collections.abc import Callable, Container
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from asoc_plugins.core.support import Floats, passes
from asoc_plugins.optuna._synced import SyncedSearch
from asoc_plugins.optuna._translation import to_suggestion


def to_row_test(
    feasible: Callable[[dict[str, Any]], bool],
    synced: SyncedSearch,
    trial: FrozenTrial,
    wanted: Container[str],
) -> Callable[[Floats], bool]:
    """Wrap the user's `feasible` as a test of rows.

    `feasible` first gets the parameters that the trial is expected to use. If it raises `KeyError`
    for another, it is called again with all the known parameters. If one is still missing, no
    trial has suggested that parameter yet, and the row passes.
    """
    search, space, distributions = synced.search, synced.search.space, synced.distributions()
    is_used = np.array([name in trial.params or name in wanted for name in space.columns])

    def params(row: Floats) -> dict[str, Any]:
        point = space.point(row).items()
        return {name: to_suggestion(distributions[name], value) for name, value in point}

    def accepts(row: Floats) -> bool:
        for shown in np.where(is_used, row, search.as_seen(row)), row:
            if isinstance(answer := _answer(feasible, params(shown) | trial.params), bool):
                return answer
        # A name that even a whole, finished trial lacks is probably misspelt.
        finished = search.history.rows[np.isfinite(search.history.losses)]
        if len(finished) and all(_answer(feasible, params(r)) == answer for r in finished[-3:]):
            message = (
                f"feasible reads {answer!r}, but no trial has suggested a parameter of that name, "
                "so the feasible test has no effect"
            )
            warnings.warn(message, UserWarning, stacklevel=1)
        return True

    return accepts


def _answer(feasible: Callable[[dict[str, Any]], bool], params: dict[str, Any]) -> bool | str:
    """The result of `feasible`, or the name of a parameter that it reads and `params` lacks."""
    try:
        return passes(feasible, dict(params))
    except KeyError as error:
        name = error.args[0] if error.args else None
        if not isinstance(name, str) or name in params:
            raise
        return name
