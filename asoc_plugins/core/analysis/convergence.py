"""Whether more evaluations are likely to help.

The test follows Makarova et al. (arXiv:2104.08166): bound what is left to gain by the model's
confidence intervals, and compare that with the error of the losses themselves.
"""

import numpy as np

from asoc_plugins.core.analysis.landscape import Landscape
from asoc_plugins.core.support import Floats

FEWEST = 20  # With fewer results than this, a search never counts as converged.
NEGLIGIBLE = 0.02  # A gain below this share of the way from a typical loss to the best is none.
QUIET = 0.4  # This last share of the evaluations must have gained nothing that is not negligible.
CONFIDENCE = 1.0  # The width of the confidence intervals, in standard deviations.
SLACK = 2.0  # The bound is cautious, so it may be this many times a negligible gain or the noise.
DRAWS = 2000  # Points among which the least lower bound is sought.


def negligible_gain(landscape: Landscape, error: float) -> float:
    """`error` is the standard error of the best loss where folds show it, and else zero."""
    typical = np.median(landscape.mean(landscape.as_seen(landscape.draws(256, 0))))
    return max(NEGLIGIBLE * float(typical - landscape.mean(landscape.coordinates).min()), error)


def has_converged(landscape: Landscape, losses: Floats, tolerance: float) -> bool:
    """`losses` are those of the feasible, finished results in the order told, and else NaN."""
    earlier = losses[: round((1 - QUIET) * len(losses))]
    late_gain = np.fmin.reduce(earlier, initial=np.inf) - np.fmin.reduce(losses, initial=np.inf)
    if len(losses) < FEWEST or not late_gain <= tolerance:
        return False
    return bool(regret_bound(landscape) <= SLACK * max(tolerance, landscape.noise))


def regret_bound(landscape: Landscape) -> float:
    """The least upper bound among the results, less the least lower bound anywhere."""
    rng, tried = np.random.default_rng(0), landscape.coordinates
    mean, deviation = landscape.predict(tried)
    upper = mean + CONFIDENCE * deviation
    # Half the points are uniform, and half are the best result with some parameters redrawn.
    points, best = landscape.draws(DRAWS, 2), tried[upper.argmin()]
    is_kept = rng.random(points.shape) > np.repeat([1, 0.3], DRAWS // 2)[:, None]
    mean, deviation = landscape.predict(
        landscape.as_seen(np.where(is_kept & ~np.isnan(best), best, points))
    )
    return float(upper.min() - (mean - CONFIDENCE * deviation).min())
