"""Parameters, and the encoding of their values as numbers."""

from asoc_plugins.core.space.comparison import covers, extremes, listed_values, nearest_number
from asoc_plugins.core.space.identity import as_python, equality_key, is_estimator, option_key
from asoc_plugins.core.space.indexed import Indexed, LargeIntegers, LargeRange, Ordinal
from asoc_plugins.core.space.inference import MovingBounds, SpaceInference, was_proposed_for
from asoc_plugins.core.space.parameters import (
    LARGEST_INT,
    Choice,
    Float,
    Int,
    Interior,
    Parameter,
    start_number,
    to_number,
    to_value,
)
from asoc_plugins.core.space.space import FARTHEST, MAX_PARAMETERS, OPEN_BOX, Space, check_size
from asoc_plugins.core.space.specifications import (
    Quantiles,
    is_distribution,
    is_number,
    to_parameter,
)
