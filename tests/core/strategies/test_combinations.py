"""Every kind of study together with every other, on awkward spaces and results."""

import copy
import math

import numpy as np
import pytest
from helpers import MIXED

from asoc_plugins import ASOC, Choice, Float, Int

SPACES = [
    MIXED,
    {"c": Choice([0, 1, 2]), "d": Choice(["a", "b"])},
    {"k": Int(0, 9), "x": Float(3, 3)},
]
# Noisy, drifting, objectives and constraints. Any two of them meet in all four ways.
PAIRWISE = [
    (False, False, 1, 0),
    (False, False, 2, 2),
    (False, True, 1, 2),
    (True, False, 1, 2),
    (True, True, 2, 0),
]
KINDS = [(strategy, *kind) for strategy in ("auto", "fast") for kind in PAIRWISE]
KINDS += [("paper", False, False, 1, 0), ("paper", True, False, 2, 2)]


@pytest.mark.parametrize(("strategy", "noisy", "drifting", "objectives", "constraints"), KINDS)
def test_a_search_stays_valid_and_a_copy_goes_on_alike(
    strategy, noisy, drifting, objectives, constraints
):
    def step(optimizer, number):
        rng = np.random.default_rng(number)
        for point in optimizer.ask(3)[::-1][: rng.integers(2, 4)]:  # Some are never told.
            assert point.keys() == space.keys()
            values = rng.normal(number / 5, 1, objectives + constraints)
            odd = rng.choice([math.nan, math.inf, -math.inf, 1e308], len(values))
            values = np.where(rng.random(len(values)) < 0.1, odd, values)
            if rng.random() < 0.3:
                del point[list(point)[-1]]
            optimizer.tell(point, values[:objectives], constraints=values[objectives:] - 3)
        return optimizer.pareto_front, optimizer.pool, optimizer.model.mean.tolist()

    for space in SPACES:
        options = {"strategy": strategy, "noisy": noisy, "drifting": drifting, "pool_size": 4}
        original = ASOC(space, seed=0, **options)
        for number in range(8):
            step(original, number)
        twin = copy.deepcopy(original)
        for number in range(8, 10):
            assert step(twin, number) == step(original, number)
