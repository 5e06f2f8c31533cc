"""Parameters, and the encoding of their values as numbers."""

from asoc_plugins.core.space.axes import Axis, is_number, to_axis
from asoc_plugins.core.space.identity import as_python, equality_key, option_key
from asoc_plugins.core.space.inference import MovingBounds, SpaceInference, was_proposed_for
from asoc_plugins.core.space.large_integers import LargeIntegers
from asoc_plugins.core.space.parameters import (
    LARGEST_INT,
    Choice,
    Float,
    Int,
    Parameter,
    only_adds_equal_options,
    start_number,
    to_number,
    to_value,
)
from asoc_plugins.core.space.space import MAX_PARAMETERS, OPEN_BOX, Space, check_size

__all__ = [
    "LARGEST_INT",
    "MAX_PARAMETERS",
    "OPEN_BOX",
    "Axis",
    "Choice",
    "Float",
    "Int",
    "LargeIntegers",
    "MovingBounds",
    "Parameter",
    "Space",
    "SpaceInference",
    "as_python",
    "check_size",
    "equality_key",
    "is_number",
    "only_adds_equal_options",
    "option_key",
    "start_number",
    "to_axis",
    "to_number",
    "to_value",
    "was_proposed_for",
]
