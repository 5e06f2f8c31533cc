"""Parameters, and the encoding of their values as numbers."""

from asoc_plugins.core.space.inference import MovingBounds, SpaceInference, was_proposed_for
from asoc_plugins.core.space.parameters import (
    LARGEST_INT,
    Choice,
    Float,
    Int,
    Parameter,
    start_number,
    to_number,
    translate,
)
from asoc_plugins.core.space.space import MAX_PARAMETERS, OPEN_BOX, Space, check_size

__all__ = [
    "LARGEST_INT",
    "MAX_PARAMETERS",
    "OPEN_BOX",
    "Choice",
    "Float",
    "Int",
    "MovingBounds",
    "Parameter",
    "Space",
    "SpaceInference",
    "check_size",
    "start_number",
    "to_number",
    "translate",
    "was_proposed_for",
]
