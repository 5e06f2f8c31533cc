"""Where the next point may lie, and which points there have not been tried."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from asoc_plugins.core.region.ends import inner_limits, inner_moving_limits
from asoc_plugins.core.results import Conditions, History, KeySet, Pending, Ranking, repeats
from asoc_plugins.core.space import MovingBounds, Parameter, Space
from asoc_plugins.core.support import Floats, Indices, Keys, Mask
from asoc_plugins.core.surrogate import CostModel

SAME = 0.01  # Values that differ by at most this share of their range count as one guess.

# Where the preferred points were tried, cost too much or fail the cheap test, `pick` goes further:
PERTURBATIONS = np.geomspace(1e-16, 1, 64)  # Ever wider steps away from a point that was tried.
ANCHORS = 3  # Known points that pass the cheap test, beside which to look for another that does.
RECALLED = 64  # The anchors come from this many of the latest points.
AROUND = np.geomspace(0.01, 1, 256)[:, None]  # The sizes of steps away from the preferred point.
TOWARD = np.linspace(0.05, 1, 24)[:, None]  # Shares of the way from there to an anchor.
BESIDE = np.geomspace(0.3, 1e-9, 128)[:, None]  # The sizes of steps away from an anchor.
MAX_DRAWS, CHUNK = 100_000, 2_000  # Uniform draws before giving up, and draws at a time.
CHEAP_DRAWS = 100  # Points of each kind among which an affordable one is sought.


class Request(NamedTuple):
    """The restrictions on one proposal. By default, any point of the space will do."""

    given: Floats | None = None  # A row of the values that are already fixed, NaN elsewhere.
    within: Mapping[str, Parameter] = {}  # Parameters whose range, this once, is not the space's.
    bounds: Sequence[MovingBounds] = ()  # Ranges that follow other parameters.
    accepts: Callable[[Floats], bool] | None = None  # The cheap test: `feasible`, on rows.
    insists: bool = False  # Whether the proposal must pass that test, however many rows it takes.
    cost_left: float | None = None  # What is left of a budget that will end the search.


class Region:
    """The space, narrowed for one proposal.

    `tried` holds the points not to propose again. The `best` rows so far set the margin for the
    parameters that keep off the ends of their ranges, and are None if no parameter does. Under a
    budget, `costs` is the model of the cost, and points that may cost too much lie outside.
    """

    def __init__(
        self,
        history: History,
        tried: KeySet,
        pending: Pending,
        conditions: Conditions,
        request: Request,
        best: Floats | None,
    ) -> None:
        given, within, bounds, accepts, insists, cost_left = request
        self.costs = None if cost_left is None else CostModel.of(history, cost_left)
        self._insists = insists and accepts is not None
        space = self._space = history.space
        given = np.full(len(space), np.nan) if given is None else given
        self._history, self._pending, self._conditions = history, pending, conditions
        self._tried, self._given, self._accepts = tried, given, accepts
        self._fixed = np.flatnonzero(~np.isnan(given))
        self._allowed = space
        self._corners = space.box
        if not within.items() <= space.parameters.items():
            self._allowed = Space(space.parameters | dict(within))
            narrowed = [space.columns[name] for name in within]
            limits = space.encode(np.array([self._allowed.low, self._allowed.high]))
            self._corners = space.box.copy()
            self._corners[:, narrowed] = limits[:, narrowed]
        known = {*self._fixed.tolist(), *map(space.columns.get, within)}
        self._bounds = [rule for rule in bounds if rule.column not in known]
        is_narrowed = self._allowed is not space or self._fixed.size or self._bounds or conditions
        self._is_box = not is_narrowed and not space.step.any()
        self._best, self._limits, self._box = best, None, (space.lower, space.upper)
        if best is not None:
            self._limits = inner_limits(self._allowed, best, ranges_move=bool(bounds))
            self._box = tuple(space.encode(self._limits))

    @property
    def has_fixed_values(self) -> bool:
        return bool(self._fixed.size)

    def fixing(self, row: Floats) -> "Region | None":
        """This region with the row's values fixed, each moved inside it. NaN leaves a value free.

        None if one of them is fixed already, at another value.
        """
        inside = self.nearest(row)
        wanted, fixed = self._space.encode(np.array([row, inside]))[:, self._fixed]
        if (np.abs(wanted - fixed) > SAME).any():
            return None
        region = copy.copy(self)
        region._given = np.where(np.isnan(row), self._given, inside)
        region._fixed, region._is_box = np.flatnonzero(~np.isnan(region._given)), False
        return region

    def from_cube(self, unit: Floats) -> Floats:
        """Coordinates that are uniform over the region, from ones uniform over the unit cube."""
        low, high = self._corners
        space, coordinates = self._space, np.asarray(low + unit * (high - low))
        for rule in self._bounds:  # Scaled into the range that the earlier values leave.
            ends = rule.at(space, self.rows(coordinates))
            ends = ends[:, :2] + ends[:, 2:] * [-0.5, 0.5]
            low, high = space.encode_column(rule.column, ends).T
            coordinates[:, rule.column] = low + unit[:, rule.column] * (high - low)
        return coordinates

    def rows(self, coordinates: Floats) -> Floats:
        """The nearest rows inside the region."""
        return self._confine(self._space.decode(coordinates))

    def snapped(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """The coordinates of the nearest rows, in full and as the objective would see them."""
        space = self._space
        if self._is_box:
            inside = np.minimum(np.maximum(coordinates, self._box[0]), self._box[1])
            return inside, inside
        rows = self.rows(coordinates)
        inside = space.encode(rows)
        if not self._conditions:
            return inside, inside
        return inside, np.where(self._conditions.inactive(rows), np.nan, inside)

    def repeatable_first(self, ranking: Ranking) -> Ranking:
        """The ranking, with the results from before a parameter was added behind the others."""
        if not (is_old := self._conditions.lack_added(ranking.order)).any():
            return ranking
        return ranking.take(np.lexsort((is_old, ~np.isfinite(ranking.scores))))

    def pending(self, latest: int) -> Floats:
        return self._conditions.apply(self._pending.expected()[-latest:])

    def lost(self, latest: int) -> tuple[Floats, Indices]:
        """The coordinates and ages of the latest points that will probably never be told."""
        rows, ages = self._pending.lost()
        return self._space.encode(self._conditions.apply(rows[-latest:])), ages[-latest:]

    def nearest(self, row: Floats) -> Floats:
        """A row that was told, as a proposal: complete, and inside the region."""
        centre = self._space.decode(self.from_cube(np.full((1, len(row)), 0.5)))
        filled = self._space.snap(np.where(np.isnan(row), centre, row))
        return np.asarray(self._allowed.tidy(self._confine(filled))[0])

    def is_new(self, row: Floats) -> bool:
        return not self._is_tried(row[None], self._keys(row[None]))[0]

    def admits(self, coordinates: Floats) -> bool:
        """Whether `pick` would take one of these as it is."""
        return self._first_affordable(coordinates) is not None

    def pick(self, preferred: Floats, rng: np.random.Generator) -> Floats:
        """The first untried row at the `preferred` coordinates, else the nearest to be found.

        Under a budget, an affordable row anywhere in the region comes before one that is not.
        If no untried point is left, a tried one is returned. If no row passes the cheap test, the
        first preferred row is returned anyway, unless the request `insists`: then this method
        looks much further, and raises `ValueError` if it still finds no row that passes.
        """
        row = None if self.costs is None else self._within_budget(preferred, rng)
        first, tried = self.rows(preferred[:1]), []
        if row is None:
            row = self._first_untried(first)  # Nearly always enough, and much cheaper.
        for rows in self._alternatives(preferred, rng) if row is None else ():
            if (row := self._first_untried(rows)) is not None:
                break
            tried.append(rows[self._is_tried(rows, self._keys(rows))])
        if row is None:
            rows = np.vstack([first, *tried])
            place = next(self._passing(rows), None)
            if place is None and self._insists:
                given = ", with the values that are already fixed" if self.has_fixed_values else ""
                count = min(count_points(self._allowed), MAX_DRAWS)
                raise ValueError(
                    f"feasible returned False for all {count:,.0f} points sampled across the "
                    f"space{given}. Check that function, narrow the space, or give a feasible "
                    "point to start from."
                )
            row = rows[place or 0]
        return np.asarray(self._allowed.tidy(row[None])[0])

    def _first_affordable(self, coordinates: Floats) -> Floats | None:
        if self.costs is not None:
            most = self.costs.at_most(self.snapped(coordinates)[1])
            coordinates = coordinates[most <= self.costs.left]
        return self._first_untried(self.rows(coordinates))

    def _within_budget(self, preferred: Floats, rng: np.random.Generator) -> Floats | None:
        """An affordable row: a preferred one, or else uniform, a corner, or near the cheapest."""
        if (row := self._first_affordable(preferred)) is not None:
            return row
        history, space = self._history, self._space
        costs = np.where(np.isnan(history.losses + history.costs), np.inf, history.costs)
        cheapest = space.encode(self.nearest(history.rows[costs.argmin()])[None])
        cube = rng.random((CHEAP_DRAWS, len(space)))
        spread = self.from_cube(cube)
        corners = self.from_cube(np.where(space.is_choice, cube, cube.round()))
        moves = np.where(space.is_choice, 0, rng.random((CHEAP_DRAWS, 1)) * (spread - cheapest))
        return self._first_affordable(np.vstack([spread, corners, cheapest + moves]))

    def _alternatives(self, preferred: Floats, rng: np.random.Generator) -> Iterator[Floats]:
        """Batches of rows, each further from the first preference and more costly to try."""
        space, first = self._space, self.rows(preferred[:1])
        yield self.rows(preferred[1:])
        yield self._perturbed(space.encode(first), PERTURBATIONS[:, None], rng)
        if self._accepts is not None:
            known = np.vstack([self._history.rows[-RECALLED:], self._pending.rows[-RECALLED:]])
            known = self._confine(space.snap(np.where(np.isnan(known), first, known)))
            squares = ((space.encode(known) - space.encode(first)) ** 2).sum(axis=1)
            known = known[np.argsort(squares)]
            anchors = known[list(islice(self._passing(known), ANCHORS))]
            yield from map(self.rows, _nearby(space.encode(first)[0], space.encode(anchors), rng))
            yield anchors
        yield self._enumerated(first[0], 1, rng)
        if self._insists and (count := count_points(self._allowed)) <= MAX_DRAWS:
            yield self._enumerated(first[0], int(count), rng)
        elif self._insists:
            for _ in range(MAX_DRAWS // CHUNK):
                yield self.rows(self.from_cube(rng.random((CHUNK, len(space)))))

    def pick_each(self, preferred: Floats, make_rng: Callable[[], np.random.Generator]) -> Floats:
        """`pick` for many proposals at once, each with one preference and no cheap test."""
        space, rows = self._space, self.rows(preferred)
        repeated = self._is_repeated(rows)
        if repeated.any():
            rng, centres = make_rng(), space.encode(rows)
            finest = 0 if not space.step[space.numbers].all() else space.cells(0.5).min(initial=1)
            for size in [*PERTURBATIONS[finest / 4 < PERTURBATIONS][::-4][::-1], 1, 1]:
                rows[repeated] = self._perturbed(centres[repeated], np.array([[size]]), rng)
                if not (repeated := self._is_repeated(rows, repeated)).any():
                    break
            else:
                self._fill(rows, repeated, space.decode(centres), rng)
        return self._allowed.tidy(rows)

    def leading_untried(self, preferred: Floats) -> Floats:
        """The rows at these coordinates, up to the first that was tried or repeats another."""
        rows = self.rows(preferred)
        return self._allowed.tidy(rows[: np.append(self._is_repeated(rows), True).argmax()])

    def is_untried(self, rows: Floats) -> tuple[Mask, Keys]:
        """Which rows are neither told nor pending, and the key of each."""
        keys = self._keys(rows)
        return ~self._is_tried(rows, keys), keys

    def _confine(self, rows: Floats) -> Floats:
        if self._allowed is not self._space:
            rows = self._allowed.snap(rows)
        if self._limits is not None:
            rows = np.minimum(np.maximum(rows, self._limits[0]), self._limits[1])
        if self._fixed.size:
            rows[:, self._fixed] = self._given[self._fixed]
        for rule in self._bounds:
            rows[:, rule.column] = self._in_moving_range(rule, rows)
            rows[:, rule.column] = self._allowed.snap(rows)[:, rule.column]
        return rows

    def _in_moving_range(self, rule: MovingBounds, rows: Floats) -> Floats:
        """The rule's column, on its steps, or else reflected at the ends so as not to pile up."""
        values, (low, high, step) = rows[:, rule.column], rule.at(self._space, rows).T
        if step.all():
            return np.asarray(low + step * np.rint((values.clip(low, high) - low) / step))
        width = np.maximum(high - low, np.finfo(float).tiny)
        reflected = high - np.abs((values - low) % (2 * width) - width)
        values = np.where((low <= values) & (values <= high), values, reflected)
        if self._best is not None and self._space.avoids_ends[rule.column]:
            low, high = inner_moving_limits(self._space, rule, rows, self._best).T
        return np.asarray(values.clip(low, high))

    def _keys(self, rows: Floats) -> Keys:
        return self._space.keys(self._conditions.apply(rows))

    def _is_tried(self, rows: Floats, keys: Keys) -> Mask:
        """Whether each row is told or pending, or has the values of a failure that ended early."""
        pending, tried = self._pending, self._tried
        found = tried.has(keys)
        if len(pending):
            busy = np.sort(self._keys(pending.rows) if self._conditions else pending.keys)
            found |= busy.take(busy.searchsorted(keys), mode="clip") == keys
        if patterns := self._history.missing_patterns:
            seen = self._conditions.apply(rows)
            for missing in patterns.values():
                found |= tried.has(self._space.keys(np.where(missing, np.nan, seen)))
        return found

    def _is_repeated(self, rows: Floats, moved: Mask | None = None) -> Mask:
        """Tried, or equal to another row. Of equal rows, one that has not `moved` stays."""
        keys = self._keys(rows)
        repeated = self._is_tried(rows, keys)
        order = slice(None) if moved is None else np.argsort(moved, kind="stable")
        repeated[order] |= repeats(keys[order])
        return repeated

    def _first_untried(self, rows: Floats) -> Floats | None:
        untried = rows[~self._is_tried(rows, self._keys(rows))]
        place = next(self._passing(untried), None)
        return None if place is None else np.asarray(untried[place])

    def _passing(self, rows: Floats) -> Iterator[int]:
        """Yield the indices of the rows that pass the cheap test, which is run lazily."""
        if (accepts := self._accepts) is None:
            return iter(range(len(rows)))
        return (place for place, row in enumerate(self._allowed.tidy(rows)) if accepts(row))

    def _perturbed(self, centres: Floats, sizes: Floats, rng: np.random.Generator) -> Floats:
        normal = rng.standard_normal(np.broadcast_shapes(centres.shape, sizes.shape))
        return self.rows(centres + sizes * normal * np.maximum(1, np.abs(centres)))

    def _fill(
        self, rows: Floats, repeated: Mask, preferred: Floats, rng: np.random.Generator
    ) -> None:
        """Replace repeated rows with untried ones. If none is left, they get `preferred` back."""
        kept, places = rows[~repeated], np.flatnonzero(repeated)
        both = np.vstack([kept, self._enumerated(preferred[places[0]], len(rows), rng)])
        left = both[len(kept) :][~self._is_repeated(both)[len(kept) :]][: len(places)]
        rows[places] = preferred[places]
        rows[places[: len(left)]] = left

    def _enumerated(self, row: Floats, wanted: int, rng: np.random.Generator) -> Floats:
        """Distinct rows of the region: all, or enough that `wanted` of them must be untried."""
        allowed = self._allowed
        enough = len(self._tried) + len(self._pending) + wanted
        rows = row[None]
        for column in self._conditions.order:
            if column in self._fixed:
                continue
            unused = self._conditions.inactive(rows)[:, column]
            count = math.ceil(enough / max(int((~unused).sum()), 1))
            low, high, step = allowed.low[column], allowed.high[column], allowed.step[column]
            if step and not allowed.is_open[column]:
                values = low + step * np.arange(min(count, round((high - low) / step) + 1))
            elif step:
                values = np.clip(row[column] + step * np.arange(-count, count + 1), low, high)
            else:
                cube = rng.random((count, 1)).repeat(len(row), axis=1)
                values = self._space.decode(self.from_cube(cube))[:, column]
            values = np.unique(values)
            grown = rows[~unused].repeat(len(values), axis=0)
            grown[:, column] = np.resize(values, len(grown))
            rows = np.vstack([rows[unused], grown])
        return self._confine(rng.permutation(rows))


def _nearby(preferred: Floats, accepted: Floats, rng: np.random.Generator) -> Iterator[Floats]:
    """Coordinates ever further from the `preferred` ones, and nearer to known `accepted` ones."""
    size = len(preferred)
    yield preferred + AROUND * rng.standard_normal((len(AROUND), size))
    for anchor in np.where(np.isnan(accepted), preferred, accepted):
        yield preferred + TOWARD * (anchor - preferred)
        # Moving a few coordinates at a time keeps most of what made the point acceptable.
        moves = rng.random((len(BESIDE), size)) < 2 / max(size, 2)
        yield anchor + BESIDE * moves * rng.standard_normal(moves.shape)


def count_points(space: Space) -> float:
    """The number of points in the space, or infinity if a parameter is continuous or open."""
    if not space.step.all() or space.is_open.any():
        return math.inf
    return math.prod((np.rint((space.high - space.low) / space.step) + 1).tolist())
