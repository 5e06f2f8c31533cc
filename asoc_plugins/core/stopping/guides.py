"""Decide when to stop a running evaluation, and estimate where a stopped one was heading.

The *guides* are the finished evaluations that it is compared with. `_Forecast` makes that
comparison, `_is_hopeless` is the rule for stopping, and `Guides` is what callers use.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from asoc_plugins.core.stopping.alignment import Alignment, Point
from asoc_plugins.core.stopping.curves import LARGEST, LEAST, MEAN, PER_DOUBLING, Curve
from asoc_plugins.core.stopping.racing import Race
from asoc_plugins.core.support import Floats, Indices, Mask

RIVALS = 8  # The best finished curves, on which a forecast's error is measured.
# Final losses measure the same thing as the reports if they lie this near to them, as a share of
# the reports' range.
SAME_METRIC = 0.02
TREND = 0.5  # The share of its pace of catching up that a slow starter is expected to keep.
STEADY = 0.1  # A fall is steady if the shares by which it slows differ by less than this.
OWN_ERROR = 0.3  # The share of what the best curve had still to gain that counts as an error.
# A stopped curve's gap to the best is expected to shrink by this factor for each doubling of the
# steps that was left.
SHRINKAGE = 0.7
# That shrinkage applies in full where the rivals' gaps went on to change by this share of their
# size, and not at all where the rivals kept their gaps to the end.
FULL_CHANGE = 0.2
# A checkpoint is trusted once the curves' order there is proven to predict their final order: by
# this rank correlation, which must also be this many standard errors above zero.
STRONG, SIGNIFICANT = 0.5, 2.5
# Before that, a checkpoint is trusted if the curves look like trainings: they have at most
# `SETTLED` of their range still to go there, and at most `LEVEL` near their end.
SETTLED, LEVEL = 0.5, 0.15
FEW, WEAK = 4, 0.2  # With `FEW` curves or more, their rank correlation must also reach `WEAK`.


class _Forecast:
    """Compares curves with the best finished one, and knows how well that has worked so far.

    `curves` have finished with the losses `finals`, and are sorted by those. Arrays have an entry
    per checkpoint, up to the first by which all the curves had ended.
    """

    def __init__(self, curves: Sequence[Curve], finals: Floats) -> None:
        self.finals = finals.clip(-LARGEST, LARGEST)
        ends = np.array([curve.summaries[:, -1] for curve in curves])
        # The loss is usually the last report, the best one or, with folds, their mean.
        misses = np.abs(ends - self.finals[:, None]).mean(axis=0)
        self._summary = int(misses.argmin())
        self._best = curves[0]
        self._horizon = max(curve.checkpoint for curve in curves) + 1
        self.last_step = max(curve.steps[-1] for curve in curves)
        self._values = np.array([self._values_of(curve, self._horizon) for curve in curves])
        # A mean of folds moves with their difficulty, which is no gain.
        self._to_gain = np.where(self._summary == MEAN, 0, self._values[0] - self._values[0, -1])
        spread = np.nanmax(self._values) - np.nanmin(self._values)
        self._is_same_metric = bool(misses.min() <= SAME_METRIC * spread)

    def gap(self, curve: Curve) -> float:
        """How far behind the best curve this one would end, on a hopeful view."""
        return float(self._final_gaps(self._values_of(curve, curve.checkpoint))[-1])

    def has_been_ahead(self, curve: Curve) -> bool:
        """Whether the curve's least loss so far is below the best curve's at the same checkpoint.

        That counts only where a single report stands for a training, and not their mean.
        """
        at = curve.checkpoint
        least, best = curve.summaries[LEAST, at], self._best.summaries[LEAST].take(at, mode="clip")
        return self._summary != MEAN and bool(least < best)

    def is_falling_past(self, curve: Curve) -> bool:
        """Whether the curve falls steadily, at a pace that would take it below the best's end.

        Each stretch must fall by about the same share of the one before, and is taken to go on so.
        """
        stride = len(curve.losses) // 4
        if not stride or self._summary == MEAN:
            return False
        places = np.arange(-1 - 3 * stride, 0, stride)
        falls = -np.diff(curve.losses[places].clip(-LARGEST, LARGEST))
        if not (falls > 0).all():
            return False
        earlier, share = falls[1:] / falls[:-1]
        stretches = (self.last_step - curve.steps[-1]) / np.diff(curve.steps[places])[-1]
        if not (share < 1 and abs(share - earlier) < STEADY):
            return False
        to_come = falls[-1] * share * (1 - share ** max(stretches, 0)) / (1 - share)
        return bool(curve.losses[-1] - to_come < self._values[0, -1])

    def error(self, checkpoint: int) -> float:
        """The typical error of a forecast from this checkpoint, among the best curves."""
        return float(self._errors[min(checkpoint, self._horizon)])

    def still_to_gain(self, checkpoint: int) -> float:
        """How far the best curve went on to fall from there."""
        return float(self._to_gain[min(checkpoint, self._horizon)])

    def is_trusted(self, checkpoints: Indices | int) -> Mask:
        """Whether the order of the curves there says enough of their final order."""
        return np.asarray(self._trusted.take(checkpoints, mode="clip"))

    def final_losses(self, curves: Sequence[Curve], shrinkage: float = SHRINKAGE) -> Floats:
        """Where these stopped curves were heading. None is placed ahead of the best.

        By default the gaps are shrunk with optimism. Taken as they stood, they would steer the
        search away from every setting that starts slowly and ends well.
        """
        last = np.array([curve.checkpoint for curve in curves])
        values = [curve.summaries[self._summary, -2] for curve in curves]
        gaps = values - self._values[0].take(last, mode="clip")
        gaps = np.maximum(gaps, -gaps / 10)
        gaps *= shrinkage ** (self._doublings(last) * self._changes.take(last, mode="clip"))
        if not self._is_same_metric and (ends := np.ptp(self._values[:, -1])) > 0:
            gaps *= min(np.ptp(self.finals), LARGEST * ends) / ends or 1.0
        return np.asarray(np.nan_to_num(self.finals[0] + gaps, nan=self.finals[-1]))

    def _values_of(self, curve: Curve, last: int) -> Floats:
        """The losses at the checkpoints up to `last`. A curve that has ended keeps its last."""
        return np.asarray(curve.summaries[self._summary].take(np.arange(last + 1), mode="clip"))

    def _final_gaps(self, values: Floats) -> Floats:
        """The final gaps as they look at each checkpoint, with credit for catching up."""
        gaps = self._by_trend(values)
        if self._has_copies:
            gaps = np.minimum(gaps, np.nan_to_num(self._as_slower_copy(values), nan=np.inf))
        return gaps

    def _by_trend(self, values: Floats) -> Floats:
        """The final gaps if they go on closing as they did over the last doubling of the steps."""
        at = np.arange(values.shape[-1])
        gaps = values - self._values[0].take(at, mode="clip")
        change = np.fmin(gaps - gaps[..., np.maximum(at - PER_DOUBLING, 0)], 0)
        return np.asarray(gaps + TREND * self._doublings(at) * change)

    def _as_slower_copy(self, values: Floats) -> Floats:
        """The final gaps if the curve follows the best curve, but at its own recent pace."""
        steps = 2 ** (np.arange(max(self._horizon + 1, values.shape[-1])) / PER_DOUBLING)
        known = np.flatnonzero(~np.isnan(self._values[0]))
        least, at = np.minimum.accumulate(self._values[0, known]), np.arange(values.shape[-1])
        reached = np.interp(-values, -least, steps[known])  # When the best curve was there.
        before = np.maximum(at - PER_DOUBLING // 2, 0)
        pace = (reached - reached[..., before]) / np.maximum(steps[at] - steps[before], 1e-9)
        end = reached + np.maximum(pace, 0) * np.maximum(self.last_step + 1 - steps[at], 0)
        return np.asarray(np.interp(end, steps[known], least) - self._values[0, -1])

    def _doublings(self, checkpoints: Indices) -> Floats:
        """How often the steps have yet to double. A curve that outlasts all others gets one."""
        left = self._horizon - checkpoints
        return np.where(left > 0, left / PER_DOUBLING, 1)

    @cached_property
    def _has_copies(self) -> bool:
        """Whether the rivals have looked like slower copies, as with a lower learning rate."""
        values, middle = self._values[1:RIVALS], slice(-3 * PER_DOUBLING, -PER_DOUBLING)
        ends = values[:, -1:] - self._values[0, -1]
        as_copy, by_trend = (
            np.nansum(np.abs(forecast(values) - ends)[:, middle])
            for forecast in (self._as_slower_copy, self._by_trend)
        )
        return bool(as_copy < by_trend)

    @cached_property
    def _errors(self) -> Floats:
        values = self._values[:RIVALS]
        errors = self._final_gaps(values) - (values[:, -1:] - values[0, -1])
        errors[0] = OWN_ERROR * self._to_gain
        return np.asarray(np.sqrt((np.nan_to_num(errors) ** 2).mean(axis=0)))

    @cached_property
    def _changes(self) -> Floats:
        """How much the rivals' gaps changed after each checkpoint, from 0 (not at all) to 1."""
        gaps = np.nan_to_num(self._values[1:RIVALS] - self._values[0])
        changes, sizes = np.abs(gaps - gaps[:, -1:]).sum(axis=0), np.abs(gaps).sum(axis=0)
        full = FULL_CHANGE * sizes
        is_known = (changes < full) & (len(gaps) > 1)
        return np.asarray(np.divide(changes, full, np.ones(len(sizes)), where=is_known))

    @cached_property
    def _trusted(self) -> Mask:
        values, count = self._values, len(self._values)
        correlations = _rank_correlations(values)
        is_proven = correlations >= max(STRONG, SIGNIFICANT / math.sqrt(max(count - 1, 1)))
        backward = values[:, ::-1]
        to_go = (np.fmax.accumulate(backward, 1) - np.fmin.accumulate(backward, 1))[:, ::-1]
        to_go = np.median(to_go / np.where(to_go[:, :1] > 0, to_go[:, :1], np.inf), axis=0)
        is_learning = self._is_same_metric and to_go[0] > 0 and to_go[-4:].max() <= LEVEL
        is_likely = is_learning & (to_go <= SETTLED) & ((count < FEW) | (correlations >= WEAK))
        return np.asarray((is_proven | is_likely) & ~np.isnan(values[0]))


def _rank_correlations(values: Floats) -> Floats:
    """Spearman's, of each column with the order of the rows. Equal values share their rank."""
    ahead = (values[:, None] > values).view(np.int8)
    ranks = 1.0 * (ahead.sum(axis=1) - ahead.sum(axis=0))
    places = np.arange(len(values)) - (len(values) - 1) / 2
    scale = np.sqrt((ranks**2).sum(axis=0) * (places @ places))
    return np.asarray(places @ ranks / np.where(scale > 0, scale, 1))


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


def _is_hopeless(curve: Curve, forecast: _Forecast) -> bool:
    """Whether an aligned curve is unlikely to beat the best finished one."""
    share = (curve.steps[-1] + 1) / (forecast.last_step + 1)
    if share < EARLIEST or LATEST < share <= 1 or not forecast.is_trusted(curve.checkpoint):
        return False
    if not curve.losses[-1] < math.inf:
        return len(curve.losses) >= DIVERGED and not (curve.losses[-DIVERGED:] < math.inf).any()
    if not _is_behind(curve, forecast):
        return False
    if forecast.has_been_ahead(curve) or forecast.is_falling_past(curve):
        return False
    # One bad report may be a spike, so the curve must have been behind without it too.
    return len(curve.steps) == 1 or _is_behind(curve.take(slice(-1)), forecast)


def _is_behind(curve: Curve, forecast: _Forecast) -> bool:
    at, guides = curve.checkpoint, len(forecast.finals)
    for_error = MARGIN * min(guides / MATURE, 1) * forecast.error(at)
    for_late_gain = min(guides / CAUTIOUS, 1) * forecast.still_to_gain(at)
    return forecast.gap(curve) > max(for_error, for_late_gain)


MAX_GUIDES = 32  # The best finished evaluations and a spread of the others. More take longer.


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
        self._forecast = _Forecast(list(usable.values()), finals[list(usable)]) if usable else None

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
            return self._forecast is not None and _is_hopeless(aligned, self._forecast)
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
            floors = np.where(is_trusted, -np.inf, median)
            losses = np.maximum(forecast.final_losses(shown), floors)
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
