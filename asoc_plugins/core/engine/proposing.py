"""Make proposals from a search's state. Draws derive from the seed and the evaluation's number.

A check for drift comes first, then what the prior chooses by itself, and then the strategy.
"""

import numpy as np

from asoc_plugins.core.engine.budget import steering, usual_cost
from asoc_plugins.core.engine.state import State
from asoc_plugins.core.region import Region, Request, untried_on_grid
from asoc_plugins.core.results import PERIOD, KeySet
from asoc_plugins.core.strategies import BatchStrategy
from asoc_plugins.core.support import Floats, Indices, arithmetic


def propose_one(state: State, number: int, request: Request) -> Floats:
    rng = _rng(state, number)
    with arithmetic():
        region = _region(state, request)
        check = _drift_check(state, number, 1, region)
        if check is not None and (request.accepts is None or request.accepts(check[1])):
            return check[1]
        row = _from_prior(state, number, region, rng) if is_prior_due(state, number) else None
        if row is not None:
            return row
        return region.pick(state.strategy.propose(number, region, rng), rng)


def propose_many(state: State, strategy: BatchStrategy, count: int) -> Floats:
    first = state.take_numbers(count)
    with arithmetic():
        region = _region(state, Request())
        drawn = strategy.propose_many(first, count, region)
        rows = region.pick_each(drawn, lambda: _rng(state, first))
        if (check := _drift_check(state, first, count, region)) is not None:
            rows[check[0]] = check[1]
    return rows


def propose_ahead(state: State) -> Floats:
    """Rows for the next single asks, or none if those cannot be drawn in advance."""
    strategy, history, space = state.strategy, state.history, state.history.space
    is_plain = state.next_number and history.objectives == 1 and not state.options.drifting
    is_free = not len(state.queue) and not is_prior_due(state, state.next_number)
    if not (is_plain and is_free and isinstance(strategy, BatchStrategy)):
        return history.rows[:0].copy()
    with arithmetic():
        region = _region(state, Request())
        if state.conditions:
            return history.rows[:0].copy()
        first = max(state.next_number, len(history) + len(state.pending))
        drawn = strategy.propose_ahead(first, region)
        rows = region.leading_untried(drawn)
        if len(rows) or not space.step.all() or state.options.noisy:
            return rows
        wanted = drawn[: strategy.batch_size()]
        return untried_on_grid(space, region, wanted, first, state.options.seed)


def is_start_due(state: State) -> bool:
    """Whether nothing has been proposed yet, and no known point has the starting values."""
    start = state.history.space.start
    if state.next_number or state.beliefs or np.isnan(start).all():
        return False
    known = np.vstack([state.history.rows, state.pending.rows])
    return not ((known == start) | np.isnan(start)).all(axis=1).any()


def is_prior_due(state: State, number: int) -> bool:
    """Whether the prior may still choose this evaluation's point by itself."""
    beliefs, first = state.beliefs, state.first_number
    return bool(beliefs) and (first is None or number < first + beliefs.first_points)


def _rng(state: State, number: int) -> np.random.Generator:
    return np.random.default_rng([state.options.seed, number])


def _from_prior(
    state: State, number: int, region: Region, rng: np.random.Generator
) -> Floats | None:
    """A guess that is still untried, or while results are few, a point of an earlier study."""
    space = state.history.space
    state.first_number = number if state.first_number is None else state.first_number
    known = space.encode(np.vstack([state.history.rows, state.pending.rows]))
    for narrowed in filter(None, map(region.fixing, state.beliefs.untried_guesses(known))):
        if narrowed.admits(points := state.strategy.propose(number, narrowed, rng)):
            return narrowed.pick(points, rng)
    if len(known) >= state.beliefs.first_points:
        return None
    spare = region.from_cube(np.where(space.is_choice, rng.random((1, len(space))), 0.5))
    points = state.beliefs.promising(region, known, spare)
    return region.pick(points, rng) if region.admits(points) else None


def _region(state: State, request: Request) -> Region:
    history, options = state.history, state.options
    state.conditions = state.conditions.updated()
    if options.max_cost is not None and options.strategy == "auto":
        spent = np.nansum(history.costs) + len(state.pending.expected()) * usual_cost(history)
        request = request._replace(cost_left=steering(history, options.max_cost - spent))
    tried = KeySet() if options.noisy else history.tried
    best = history.rows[_best_positions(state)] if history.space.avoids_ends.any() else None
    return Region(history, tried, state.pending, state.conditions, request, best)


def _best_positions(state: State) -> Indices:
    """The positions of the best results, as far as the next proposal may depend on them."""
    if isinstance(state.strategy, BatchStrategy):
        return state.strategy.leaders()
    if state.history.objectives > 1:
        return state.standings.front()
    position = state.standings.least()
    return np.array([] if position is None else [position], dtype=np.intp)


def _drift_check(
    state: State, first: int, count: int, region: Region
) -> tuple[int, Floats] | None:
    """Which of these evaluations, if any, repeats a point to detect drift, and that row."""
    place = (-first - 1) % PERIOD
    if not state.options.drifting or place >= count:
        return None
    for row in state.history.rows[state.drift.points_to_repeat()]:
        again = region.nearest(row)  # The result differs if the row is outside the region.
        if (np.isnan(row) | np.isclose(again, row, rtol=1e-12, atol=0)).all():
            return place, again
    return None
