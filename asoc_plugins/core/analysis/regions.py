"""Find the parts of a space in which nearly all evaluations ended alike, such as in failure.

A region is one condition on a parameter, or two together. Each is weighed by its Bayes factor:
how much better it explains the outcomes than one rate for the whole space does.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats, Mask

MOST_REGIONS = 6
MOST_CUTS, MOST_CONDITIONS = 16, 200  # Tried for each number, and paired up. More take longer.
MOST_ROWS = 10_000  # The regions are sought among an even sample of this many results.
PURITY = 10  # The prior on the rate inside a region is Beta(PURITY, 1).
MOSTLY = 0.8  # At least this share of a region's results must have the outcome.
# Other regions, or chance, may explain the same results. Weighing them all, a point in the region
# must be this likely to have the outcome.
CONFIDENCE = 0.85
OVERLAP_POINTS = 512  # Points that show how far two regions overlap.


class Condition(NamedTuple):
    """A column of a row lies from `low` to `high`. That never holds for an inactive parameter."""

    column: int
    low: float
    high: float

    def holds(self, rows: Floats) -> Mask:
        entries = rows[:, self.column]
        return np.asarray((self.low <= entries) & (entries <= self.high))


class Region(NamedTuple):
    conditions: tuple[Condition, ...]

    def holds(self, rows: Floats) -> Mask:
        return np.asarray(np.all([each.holds(rows) for each in self.conditions], axis=0))


def find_regions(space: Space, rows: Floats, hits: Mask, is_exact: bool = False) -> list[Region]:
    """The regions whose rows are nearly all `hits`.

    If `is_exact`, all of a region's rows are hits, and it has one condition only.
    """
    regions, left = list[Region](), np.arange(len(rows))[:: len(rows) // (MOST_ROWS + 1) + 1]
    for _ in range(MOST_REGIONS):
        if not 1 < hits[left].sum() < len(left):
            break
        if (region := _likeliest(space, rows[left], hits[left], is_exact)) is None:
            break
        inside = region.holds(rows)
        regions = [other for other in regions if other.holds(rows)[~inside].any()] + [region]
        left = left[~inside[left]]
    return [region for region in regions if not is_exact or hits[region.holds(rows)].all()]


def _likeliest(space: Space, rows: Floats, hits: Mask, is_exact: bool) -> Region | None:
    conditions, priors = _conditions(space, rows[hits])
    if not conditions:
        return None
    table = np.array([condition.holds(rows) for condition in conditions])
    kept = np.argsort(table[:, ~hits].mean(axis=1) - table[:, hits].mean(axis=1))[:MOST_CONDITIONS]
    conditions, priors, table = [conditions[i] for i in kept], priors[kept], table[kept]
    # From here on, an entry is for a pair of conditions, and the diagonal for single ones.
    inside, inside_hits = _counts(table), _counts(table[:, hits])
    priors = np.triu(2 * np.outer(priors, priors), 1) * (not is_exact) + np.diag(priors)
    is_pure = (inside_hits >= (1 if is_exact else MOSTLY) * inside) & (priors > 0) & (inside > 0)
    if not is_pure.any():
        return None
    scores = np.full(priors.shape, -np.inf)
    scores[is_pure] = np.log(priors[is_pure]) + _log_bayes_factors(
        inside_hits[is_pure], inside[is_pure], int(hits.sum()), len(hits)
    )
    first, second = np.unravel_index(scores.argmax(), scores.shape)
    region = _both(conditions[first], conditions[second])
    own = hits & region.holds(rows)
    is_rival = 2 * _counts(table[:, own]) > own.sum()
    weights = np.exp(scores - (top := max(scores.max(), 0))) * is_rival
    draws = _draws_inside(space, region)
    overlaps = (
        _counts(np.array([condition.holds(draws) for condition in conditions])) / OVERLAP_POINTS
    )
    confidence = (weights * overlaps).sum() / (weights.sum() + math.exp(-top))
    return region if confidence >= CONFIDENCE else None


def _both(a: Condition, b: Condition) -> Region:
    if a.column == b.column:
        return Region((Condition(a.column, max(a.low, b.low), min(a.high, b.high)),))
    return Region(tuple(sorted([a, b])))


def _conditions(space: Space, hit_rows: Floats) -> tuple[list[Condition], Floats]:
    """Conditions that end at the values of these rows, and how likely each is beforehand."""
    conditions: list[Condition] = []
    priors: list[float] = []
    for column in [*space.numbers.tolist(), *space.choices.tolist()]:
        values = np.unique(hit_rows[:, column])
        values = values[~np.isnan(values)]
        if space.is_choice[column]:
            new = [Condition(column, value, value) for value in values.tolist()]
            priors += [1 / (space.high[column] + 1)] * len(new)
        else:
            places = np.linspace(0, len(values) - 1, min(len(values), MOST_CUTS)).round()
            cuts = values[places.astype(int)].tolist()
            new = [Condition(column, cut, math.inf) for cut in cuts]
            new += [Condition(column, -math.inf, cut) for cut in cuts]
            priors += [1 / max(len(new), MOST_CUTS)] * len(new)
        conditions += new
    return conditions, np.array(priors) / max(space.dimension, 1)


def _counts(table: Mask) -> Floats:
    """For each pair of conditions, how many rows meet both."""
    numbers = table.astype(np.float32)
    return np.asarray(numbers @ numbers.T, dtype=float)


def _log_bayes_factors(hits: Floats, counts: Floats, all_hits: int, total: int) -> Floats:
    outside_hits, outside = all_hits - hits, total - counts
    return np.asarray(
        betaln(hits + PURITY, counts - hits + 1)
        + math.log(PURITY)
        + betaln(outside_hits + 1, outside - outside_hits + 1)
        - betaln(all_hits + 1, total - all_hits + 1)
    )


def _draws_inside(space: Space, region: Region) -> Floats:
    """Uniform rows that meet the region's conditions."""
    limits = np.array([np.full(len(space), -np.inf), np.full(len(space), np.inf)])
    for column, low, high in region.conditions:
        limits[:, column] = max(limits[0, column], low), min(limits[1, column], high)
    ends = np.where(
        np.isfinite(limits), space.encode(limits.clip(space.low, space.high)), space.box
    )
    shares = np.random.default_rng(0).random((OVERLAP_POINTS, len(space)))
    # Decoding may round a value out of the region.
    return space.decode(ends[0] + (ends[1] - ends[0]) * shares).clip(limits[0], limits[1])
