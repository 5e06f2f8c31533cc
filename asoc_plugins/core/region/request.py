"""What a front end demands of one proposal."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from asoc_plugins.core.space import MovingBounds, Parameter
from asoc_plugins.core.support import Floats


class Request(NamedTuple):
    """The default demands nothing but a point of the space."""

    given: Floats | None = None  # A row of the values that are already fixed, NaN elsewhere.
    within: Mapping[str, Parameter] = {}  # Parameters whose range, this once, is not the space's.
    bounds: Sequence[MovingBounds] = ()  # Ranges that follow other parameters.
    accepts: Callable[[Floats], bool] | None = None  # A cheap test, tried on the preferred rows.
    insists: bool = False  # Whether the proposal must pass that test, however many rows it takes.
    cost_left: float | None = None  # What is left of a budget that will end the search.
