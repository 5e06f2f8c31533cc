"""A trial's plan: the whole point proposed for it, which Optuna asks for one value at a time."""

from itertools import islice
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from asoc_plugins.core.space import MovingBounds, Parameter, Space, to_value, was_proposed_for
from asoc_plugins.core.support import Floats
from asoc_plugins.optuna._distributions import to_point, to_suggestion

PLAN = "asoc:plan"  # The system attribute that shows other workers the plan, as a row by name.


def stored_row(space: Space, trial: FrozenTrial) -> Floats:
    """The plan that was published for a trial, with NaN for what it lacks."""
    stored = trial.system_attrs.get(PLAN, {})
    return np.array([stored.get(name, np.nan) for name in space.columns])


class Plan:
    """The point proposed for one trial, from which its `suggest` calls are answered.

    The time for one answer does not grow with the number of parameters.
    """

    def __init__(self, space: Space, bounds: list[MovingBounds], row: Floats) -> None:
        self.space, self._bounds, self.row = space, bounds, row
        self._followed = 0  # How many of the trial's parameters are known to be as planned.
        self.unplanned = 0  # How many it has met that the space lacks.
        self.has_met_new = False  # Whether it was made after the trial had met such a parameter.

    def holds(self, trial: FrozenTrial, name: str, parameter: Parameter) -> bool:
        """Whether the trial has kept to it so far, and `name` has the range that was expected."""
        latest = dict(islice(reversed(trial.params.items()), len(trial.params) - self._followed))
        used = self.space.partial_row(to_point(latest, trial.distributions))
        if not (np.isnan(used) | (used == self.row)).all():
            return False
        self._followed = len(trial.params)
        return was_proposed_for(self.space, self._bounds, self.row, name, parameter)

    def suggestion(self, name: str, distribution: BaseDistribution) -> Any:
        value = to_value(self.space.parameters[name], self.row[self.space.columns[name]])
        return to_suggestion(distribution, value)
