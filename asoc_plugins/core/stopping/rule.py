"""When a training is too far behind to be worth finishing."""

import math

from asoc_plugins.core.stopping.curves import Curve
from asoc_plugins.core.stopping.forecast import Forecast

# A curve must be behind by `MARGIN` times the forecast's typical error. A smaller margin saves
# more steps and loses more winners. It starts near zero and is reached with `MATURE` finished
# curves, since early in a search a lost winner is easy to replace.
MARGIN, MATURE = 1.8, 24
# A curve must also trail by more than the best one had still to gain, since a curve that falls
# later may overtake it, and no guide shows that once all such curves are stopped. This margin too
# starts near zero, and is reached with `CAUTIOUS` finished curves.
CAUTIOUS = 8
# A curve is stopped only between these shares of the longest finished curve, or beyond its end.
EARLIEST, LATEST = 0.1, 0.8
DIVERGED = 3  # This many reports in a row that are NaN or infinite count as far behind.


def is_hopeless(curve: Curve, forecast: Forecast) -> bool:
    """Whether an aligned curve is unlikely to beat the best finished one."""
    share = (curve.steps[-1] + 1) / (forecast.last_step + 1)
    if share < EARLIEST or LATEST < share <= 1 or not forecast.is_trusted(curve.checkpoint):
        return False
    if not curve.losses[-1] < math.inf:
        return len(curve.losses) >= DIVERGED and not (curve.losses[-DIVERGED:] < math.inf).any()
    if not _is_behind(curve, forecast) or forecast.has_been_ahead(curve):
        return False
    # One bad report may be a spike, so the curve must have been behind without it too.
    return len(curve.steps) == 1 or _is_behind(curve.take(slice(-1)), forecast)


def _is_behind(curve: Curve, forecast: Forecast) -> bool:
    at, guides = curve.checkpoint, len(forecast.finals)
    margin = MARGIN * min(guides / MATURE, 1) * forecast.error(at)
    return forecast.gap(curve) > max(
        margin, min(guides / CAUTIOUS, 1) * forecast.still_to_gain(at)
    )
