"""When to stop a training early."""

import math

from asoc_plugins.core.stopping.curves import Curve
from asoc_plugins.core.stopping.forecast import Forecast

# How many typical errors a curve must be behind: saved steps against lost winners. It grows with
# the finished curves up to that many, since at first a better point is easy to find anew.
MARGIN, MATURE = 1.8, 24
EARLIEST, LATEST = 0.1, 0.8  # The shares of a training between which it may be stopped.
DIVERGED = 3  # This many reports in a row that are NaN or infinite count as far behind.


def should_stop(curve: Curve, forecast: Forecast | None) -> bool:
    """Whether a running evaluation is unlikely to beat the best finished one."""
    if forecast is None:
        return False
    share = (curve.steps[-1] + 1) / (forecast.last_step + 1)
    if share < EARLIEST or LATEST < share <= 1 or not forecast.is_trusted(curve.checkpoint):
        return False
    if not curve.losses[-1] < math.inf:
        return len(curve.losses) >= DIVERGED and not (curve.losses[-DIVERGED:] < math.inf).any()
    margin = MARGIN * min(len(forecast.finals) / MATURE, 1)
    return forecast.gap(curve) > margin * forecast.error(curve.checkpoint)
