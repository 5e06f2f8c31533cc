"""The finished evaluations that guide the judgement of unfinished ones, and when to stop one."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from asoc_plugins.core.stopping.alignment import Alignment
from asoc_plugins.core.stopping.curves import LARGEST, Curve
from asoc_plugins.core.stopping.forecast import RIVALS, Forecast
from asoc_plugins.core.stopping.lengths import Point
from asoc_plugins.core.stopping.racing import Race
from asoc_plugins.core.support import Floats, Indices

MAX_GUIDES = 32  # The best finished evaluations and a spread of the others. More take longer.

# A curve must be behind by `MARGIN` times the forecast's typical error. A smaller margin saves
# more steps and loses more winners. It starts near zero and is reached with `MATURE` finished
# curves, since early in a search a lost winner is easy to replace.
MARGIN, MATURE = 1.8, 24
# A curve must also trail the best curve by more than the best curve went on to improve from that
# step. A curve that improves late could otherwise be stopped, and if all such curves are stopped,
# no finished curve ever reveals the mistake. This margin also starts near zero, and reaches its
# full size with `CAUTIOUS` finished curves.
CAUTIOUS = 8
# A curve is stopped only between these shares of the longest finished curve, or beyond its end.
EARLIEST, LATEST = 0.1, 0.8
DIVERGED = 3  # This many reports in a row that are NaN or infinite count as far behind.


class Guides:
    """The finished evaluations that unfinished ones are compared with, to decide on stopping.

    `curves`, `points` and `finals` are their curves, parameters and final losses, best first.
    """

    def __init__(self, curves: Sequence[Curve], points: Sequence[Point], finals: Floats) -> None:
        self._finals = finals = finals.clip(-LARGEST, LARGEST)
        self._alignment = alignment = Alignment(curves, points, finals)
        self._best_point = points[0]
        self._race: Race | None = None
        self._estimates: dict[Curve, float] = {}
        aligned = list(map(alignment.aligned, curves, points))
        # Only a guide with every fold compares with any subset of them.
        whole = [c if c and len(c.steps) == len(alignment.schedule) else None for c in aligned]
        if folds := [c.losses for c in whole if c and np.isfinite(c.losses).all()]:
            self._race = Race(np.array(folds))
        aligned = whole if alignment.has_folds else aligned
        usable = {i: c for i, c in enumerate(aligned) if c and not np.isnan(c.summaries[0, -1])}
        self._forecast = Forecast(list(usable.values()), finals[list(usable)]) if usable else None

    @classmethod
    def of(cls, finals: Floats, read: Callable[[int], tuple[Curve, Point]]) -> "Guides | None":
        """Guides from the best results and a spread of the others. Only these curves are read."""
        order = np.argsort(finals, kind="stable")
        order = order[np.isfinite(finals[order])]
        if len(order) > MAX_GUIDES:
            others = np.linspace(RIVALS, len(order) - 1, MAX_GUIDES - RIVALS).round()
            order = order[np.r_[:RIVALS, others.astype(np.intp)]]
        if not order.size:
            return None
        curves, points = zip(*map(read, order.tolist()), strict=True)
        return cls(curves, points, finals[order])

    def should_stop(self, curve: Curve, point: Point) -> bool:
        """Whether a running evaluation is unlikely to beat the best finished one."""
        if (aligned := self._alignment.aligned(curve, point)) is not None:
            return self._forecast is not None and is_hopeless(aligned, self._forecast)
        if self._race is None or (scored := self._folds_of(curve)) is None:
            return False
        losses, folds = scored
        can_race = len(folds) < self._race.folds and self._alignment.are_folds(folds)
        return can_race and bool(self._race.drops(losses[None], folds)[0])

    def final_losses(self, curves: Sequence[Curve], point_of: Callable[[int], Point]) -> Floats:
        """Where these stopped curves were heading. None is placed ahead of the best guide.

        Where the reports say little, what counts is that a pruner thought it not worth finishing,
        so it is placed no better than the median guide.
        """
        estimates, median = self._estimates, float(np.median(self._finals))
        aligned = {}
        for place, curve in enumerate(curves):
            if curve in estimates:
                continue
            if (found := self._alignment.aligned(curve, point_of(place))) and self._forecast:
                aligned[curve] = found
            else:
                estimates[curve] = self._by_folds(curve, otherwise=median)
        if aligned and (forecast := self._forecast):
            shown = list(aligned.values())
            is_trusted = forecast.is_trusted(np.array([curve.checkpoint for curve in shown]))
            losses = np.maximum(
                forecast.final_losses(shown), np.where(is_trusted, -np.inf, median)
            )
            estimates.update(zip(aligned, losses.tolist(), strict=True))
        return np.array([estimates[curve] for curve in curves])

    def unbiased_losses(self, curves: Sequence[Curve], point_of: Callable[[int], Point]) -> Floats:
        """`final_losses` for a summary, in which each curve keeps its gap to the best guide.

        A training of unknown length counts as being as long as that guide's. A curve that does
        not compare with the guides' gets NaN.
        """
        losses, aligned = [], self._alignment.aligned
        for place, curve in enumerate(curves):
            found = aligned(curve, point_of(place)) or aligned(curve, self._best_point)
            if found and self._forecast:
                losses.append(self._forecast.final_losses([found], shrinkage=1)[0])
            else:
                losses.append(self._by_folds(curve, otherwise=np.nan))
        return np.array(losses)

    def _by_folds(self, curve: Curve, otherwise: float) -> float:
        if self._race is None or (scored := self._folds_of(curve)) is None:
            return otherwise
        return float(self._finals[0] + self._race.gap(*scored))

    def _folds_of(self, curve: Curve) -> tuple[Floats, Indices] | None:
        """The losses of a curve that has some of the guides' folds, and which folds those are."""
        curve = self._alignment.in_order(curve)
        folds = self._alignment.places(curve)
        return None if folds is None else (curve.losses, folds)


def is_hopeless(curve: Curve, forecast: Forecast) -> bool:
    """Whether an aligned curve is unlikely to beat the best finished one."""
    share = (curve.steps[-1] + 1) / (forecast.last_step + 1)
    if share < EARLIEST or LATEST < share <= 1 or not forecast.is_trusted(curve.checkpoint):
        return False
    if not curve.losses[-1] < math.inf:
        return len(curve.losses) >= DIVERGED and not (curve.losses[-DIVERGED:] < math.inf).any()
    if (
        not _is_behind(curve, forecast)
        or forecast.has_been_ahead(curve)
        or forecast.is_falling_past(curve)
    ):
        return False
    # One bad report may be a spike, so the curve must have been behind without it too.
    return len(curve.steps) == 1 or _is_behind(curve.take(slice(-1)), forecast)


def _is_behind(curve: Curve, forecast: Forecast) -> bool:
    at, guides = curve.checkpoint, len(forecast.finals)
    margin = MARGIN * min(guides / MATURE, 1) * forecast.error(at)
    return forecast.gap(curve) > max(
        margin, min(guides / CAUTIOUS, 1) * forecast.still_to_gain(at)
    )
