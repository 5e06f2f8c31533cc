"""A wider range to try, where a bound holds the search back and can be moved."""

import math
from collections.abc import Mapping
from numbers import Integral

from asoc_plugins._sources import is_shown_in_logs
from asoc_plugins.core.analysis import Side
from asoc_plugins.core.space import Parameter, extremes

SHARE, COUNT, SIZE = (0, 1), (1, math.inf), (0, math.inf)
# The limits of parameters that have the same meaning wherever their name is used.
LIMITS: dict[str, tuple[float, float]] = {
    **dict.fromkeys(["subsample", "bagging_fraction", "feature_fraction", "l1_ratio"], SHARE),
    **dict.fromkeys(["colsample_bytree", "colsample_bylevel", "colsample_bynode"], SHARE),
    **dict.fromkeys(["dropout", "dropout_rate", "momentum", "label_smoothing"], SHARE),
    **dict.fromkeys(["n_estimators", "batch_size", "epochs", "n_neighbors", "max_depth"], COUNT),
    **dict.fromkeys(["min_child_samples", "min_data_in_leaf", "min_samples_leaf"], COUNT),
    **dict.fromkeys(["reg_alpha", "reg_lambda", "lambda_l1", "lambda_l2", "weight_decay"], SIZE),
    **dict.fromkeys(["learning_rate", "min_child_weight", "min_split_gain"], SIZE),
    "num_leaves": (2, math.inf),
}
FACTOR = 10  # A range on a log scale grows by this factor, or by less if it spans less.


def wider_range(
    name: str, parameter: Parameter, side: Side, limits: Mapping[str, tuple[float, float]]
) -> tuple[float, float] | None:
    """A range that reaches past one bound, or None if that is the parameter's own limit.

    Any other range doubles, but a positive one stays above zero.
    """
    least, greatest = limits.get(name) or LIMITS.get(
        name.rpartition("__")[2], (-math.inf, math.inf)
    )
    low, high = extremes(parameter)
    is_whole = isinstance(low, Integral) and isinstance(high, Integral)
    if is_shown_in_logs(parameter):
        below, above = low / min(FACTOR, high / low), high * min(FACTOR, high / low)
    else:
        below, above = low - (high - low), high + (high - low)
        below = max(below, low / FACTOR) if low > 0 else below
    if is_whole:
        below, above = max(math.floor(below), 1 if low > 0 else -math.inf), math.ceil(above)
    if side == "low":
        return (max(below, least), high) if max(below, least) < low else None
    return (low, min(above, greatest)) if min(above, greatest) > high else None
