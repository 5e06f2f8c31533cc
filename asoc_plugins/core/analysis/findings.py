"""What a `Landscape` says: which parameters matter, and which bounds hold the search back."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from asoc_plugins.core.analysis.landscape import Landscape
from asoc_plugins.core.support import Floats

Side: TypeAlias = Literal["low", "high"]

DRAWS, PREDICTIONS = 1024, 30_000  # Points for each importance, and the most for all of them.
NEAR = 0.05  # The best point is at a bound if it lies within this share of the range from it.
INSIDE = 0.2  # The loss at the bound is compared with the loss this share of the range inside it.
# The loss there must be lower by this many standard deviations, and by this share of the spread.
CLEAR, NOTABLE = 2.0, 0.03
# The loss must still be falling at the bound, at this share of its mean slope on the way there.
STILL_FALLING = 0.25


def ranked_importances(landscapes: Sequence[Landscape | None]) -> dict[str, float]:
    """The mean of the objectives' shares, largest first. It is empty if any is in doubt."""
    shares = []
    for landscape in landscapes:
        if landscape is None or not landscape.is_reliable:
            return {}
        shares.append(_importances(landscape))
        names = landscape.space.columns
    return dict(
        sorted(
            zip(names, np.mean(shares, axis=0).tolist(), strict=True), key=lambda item: -item[1]
        )
    )


def _importances(landscape: Landscape) -> Floats:
    """Each parameter's share of the variance of the loss, over uniform draws from the space.

    These are Sobol's total effects by Jansen's estimator, scaled to add up to one. They count
    what a parameter does together with others, and a conditional one only where it is active.
    """
    space = landscape.space
    count = int(np.clip(PREDICTIONS // space.dimension, 32, DRAWS))
    points, others = landscape.draws(count, 0), landscape.draws(count, 1)
    losses, effects = landscape.mean(landscape.as_seen(points)), np.zeros(len(space))
    for column in [*space.numbers, *space.choices]:
        moved = points.copy()
        moved[:, column] = others[:, column]
        changes = (landscape.mean(landscape.as_seen(moved)) - losses) / landscape.spread
        effects[column] = np.mean(changes**2)
    return effects / (effects.sum() or 1)


def at_bounds(landscape: Landscape, best: Floats) -> dict[int, Side]:
    """For each column, the bound beside the `best` point toward which the loss clearly falls."""
    space, found = landscape.space, dict[int, Side]()
    best = best.clip(space.lower, space.upper)
    for column in space.numbers.tolist():
        low, high = space.lower[column], space.upper[column]
        sides: list[tuple[Side, float, int]] = [("low", low, 1), ("high", high, -1)]
        for side, bound, inward in sides:
            if abs(best[column] - bound) <= NEAR and _falls_toward(
                landscape, best, column, bound, inward
            ):
                found[column] = side
    return found


def _falls_toward(
    landscape: Landscape, best: Floats, column: int, bound: float, inward: int
) -> bool:
    space = landscape.space
    # A parameter with few values is compared with its next one.
    reach = max(INSIDE, 2 * min(abs(space.lower[column]), 0.25) * bool(space.step[column]))
    at, beside, inside = np.tile(best, (3, 1))
    at[column], beside[column], inside[column] = bound + inward * reach * np.array([0, 0.1, 1])
    gain, deviation = landscape.difference(inside, at)
    is_clear = gain > max(CLEAR * deviation, NOTABLE * landscape.spread)
    return is_clear and 10 * landscape.difference(beside, at)[0] > STILL_FALLING * gain


def effect(
    landscape: Landscape, best: Floats, column: int, values: Floats
) -> tuple[Floats, Floats]:
    """The mean and deviation of the loss at these coordinates of one parameter.

    The others stay at the `best` point's values. If that point does not use the parameter, they
    stay at those of the best result that does.
    """
    users = landscape.coordinates[~np.isnan(landscape.coordinates[:, column])]
    base = best if not np.isnan(best[column]) or not len(users) else users[0]
    points = np.tile(base, (len(values), 1))
    points[:, column] = values
    # Another option may call for parameters that the base lacks. Each takes its value in the
    # best result that has it.
    typical = np.where(landscape.space.is_choice, 0, 0.5)
    for row in landscape.coordinates[::-1]:
        typical = np.where(np.isnan(row), typical, row)
    seen = landscape.as_seen(np.where(np.isnan(points), typical, points))
    if column in landscape.space.numbers:
        seen[:, column] = values
    return landscape.predict(seen)
