"""What a `Landscape` says about the best result: the loss around it, and what is left to gain."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from asoc_plugins.core.analysis.landscape import Landscape
from asoc_plugins.core.support import Floats, Indices

Side: TypeAlias = Literal["low", "high"]

POINTS = 81  # Along a number's range.
BAND = 3.5  # A band's width on each side, in standard deviations. Errors have heavy tails.
NEAR = 0.05  # The best point is at a bound if it lies within this share of the range from it.
INSIDE = 0.2  # The loss at the bound is compared with the loss this share of the range inside it.
# The loss at the bound must be lower by this many standard deviations, and by this share of the
# results' own deviation.
CLEAR, LEAST_FALL = 2.0, 0.03
# The loss must still be falling at the bound, at this share of its mean slope on the way there.
# The slope at the bound is taken over the last `BESIDE` of the range.
STILL_FALLING, BESIDE = 0.25, 0.02

FEWEST_TO_CONVERGE = 20  # A search with fewer finished results never counts as converged.
# A gain is negligible below this share of the gap between a typical loss and the best.
NEGLIGIBLE = 0.02
QUIET = 0.4  # Convergence needs the gain over this last share of the evaluations to be negligible.
SETTLED = 0.9  # This share of the functions must have nothing more to gain.
GAIN_POINTS = 600  # Points among which each function's least value is sought.
MOVED = 0.3  # The share of the best result's parameters that most of those points change.
TYPICAL_POINTS = 128  # The median loss at this many uniform points is the typical loss.


class Slice(NamedTuple):
    """The loss along one parameter, with the others as in one result."""

    rows: Floats
    values: Floats  # A row for each of the landscape's functions.

    @staticmethod
    def base(landscape: Landscape, best: int, column: int) -> int:
        """The result that a slice passes through: `best`, or the best that has the parameter."""
        order = _best_first(landscape, best)
        return int(order[np.isnan(landscape.outcomes.history.rows[order, column]).argmin()])

    @classmethod
    def of(cls, landscape: Landscape, best: int, column: int) -> "Slice":
        space, base = landscape.space, cls.base(landscape, best, column)
        if space.is_choice[column]:
            line = np.arange(space.high[column] + 1)
        else:
            line = np.linspace(landscape.ranges[0, column], landscape.ranges[1, column], POINTS)
        points = np.tile(_filled(landscape, base), (len(line), 1))
        points[:, column] = line
        entries, firsts = np.unique(space.decode(points)[:, column], return_index=True)
        rows = landscape.rows(points[firsts])
        rows[:, column] = entries
        return cls(rows, landscape.sample(rows))

    def band(self, landscape: Landscape) -> Floats:
        """Rows for the expected value, and the least and the greatest likely for a new result."""
        pairs = zip(landscape.functions, self.values, strict=True)
        noise = np.mean([function.noise_at(values) ** 2 for function, values in pairs], axis=0)
        middle = np.median(self.values, axis=0)
        width = BAND * np.sqrt(self.values.var(axis=0) + noise)
        return np.array([middle, middle - width, middle + width])


def _best_first(landscape: Landscape, first: int) -> Indices:
    """This position, and then those of the landscape's results by their losses."""
    order = np.lexsort((landscape.values, landscape.is_stopped))
    return np.append(first, landscape.positions[order])


def _filled(landscape: Landscape, position: int) -> Floats:
    """A result's coordinates, with each missing one taken from the best result that has it."""
    coordinates = landscape.outcomes.history.coordinates(_best_first(landscape, position))
    firsts = np.isnan(coordinates).argmin(axis=0)
    filled = coordinates[firsts, np.arange(len(firsts))]
    return np.where(np.isnan(filled), np.where(landscape.space.is_choice, 0, 0.5), filled)


def at_bounds(landscape: Landscape, best: int) -> dict[int, Side]:
    """By column, the bound beside the `best` result, if the loss clearly falls toward it.

    A bound beside which most evaluations fail is left out.
    """
    space, outcomes, found = landscape.space, landscape.outcomes, dict[int, Side]()
    points = outcomes.history.coordinates(np.arange(len(outcomes.history)))
    for column in space.numbers.tolist():
        bounds: dict[Side, float] = {"low": space.lower[column], "high": space.upper[column]}
        for side, bound in bounds.items():
            gaps = np.abs(points[:, column] - bound)
            if gaps[best] <= NEAR and outcomes.has_loss[gaps <= INSIDE].mean() > 0.5:
                rows, values = Slice.of(landscape, best, column)
                if _falls(landscape, np.abs(space.encode(rows)[:, column] - bound), values):
                    found[column] = side
    return found


def _falls(landscape: Landscape, distances: Floats, values: Floats) -> bool:
    """Whether the functions' values fall as the distance from a bound goes to zero."""
    order = np.argsort(distances)
    if len(order) < 2:
        return False
    distances, rises = distances[order], values[:, order] - values[:, order[:1]]
    beside, inside = distances.searchsorted([BESIDE, INSIDE]).clip(1, len(order) - 1)
    rise, last = rises[:, inside], rises[:, beside] / distances[beside]
    is_clear = rise.mean() > max(CLEAR * rise.std(), LEAST_FALL * landscape.values.std())
    is_steep = last.mean() > STILL_FALLING * rise.mean() / distances[inside]
    return bool(is_clear and is_steep and last.mean() > CLEAR * last.std())


def negligible_gain(landscape: Landscape, error: float) -> float:
    """The largest gain that is not worth more evaluations.

    `error` is the standard error of the best loss where folds show it, and else zero.
    """
    typical = np.median(landscape.sample(landscape.rows(landscape.draws(TYPICAL_POINTS, 0))))
    return max(NEGLIGIBLE * landscape.unit * float(typical), error)


def has_converged(landscape: Landscape, best: int, losses: Floats, tolerance: float) -> bool:
    """Whether neither the late results nor the functions show a gain above `tolerance`.

    `losses` are those of the feasible, finished results in the order told, and else NaN.
    """
    earlier = losses[: round((1 - QUIET) * len(losses))]
    late_gain = np.fmin.reduce(earlier, initial=np.inf) - np.fmin.reduce(losses, initial=np.inf)
    if np.isfinite(losses).sum() < FEWEST_TO_CONVERGE or not late_gain <= tolerance:
        return False
    gain = landscape.unit * np.quantile(_possible_gains(landscape, best), SETTLED)
    return bool(gain <= tolerance)


def _possible_gains(landscape: Landscape, best: int) -> Floats:
    """For each function, how far its least value lies below that at the `best` result.

    A third of the points are uniform. The others move some of the best result's parameters: a
    third to a uniform value, and a third at most half of the way to one.
    """
    rng, centre = np.random.default_rng(0), _filled(landscape, best)
    points, kinds = landscape.draws(GAIN_POINTS, 2), np.arange(GAIN_POINTS)[:, None] % 3
    nearer = centre + (points - centre) * rng.random((GAIN_POINTS, 1)) / 2
    points = np.where((kinds == 2) & ~landscape.space.is_choice, nearer, points)
    points = np.where((kinds == 0) | (rng.random(points.shape) < MOVED), points, centre)
    rows = landscape.rows(points)
    rows = np.vstack([landscape.rows(centre[None]), rows[landscape.outcomes.succeeds(rows)]])
    values = landscape.sample(rows)
    return np.asarray(values[:, 0] - values.min(axis=1))
