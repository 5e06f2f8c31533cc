"""`strategy="paper"` against the paper's own definitions, with every pair built."""

import itertools

import numpy as np
import pytest
from helpers import bowl, run

from asoc_plugins import ASOC

BOUNDS = [(-5, 5), (0, 100), (-1, 0)]


def explicit_model(points, losses, size=30):
    """Steps 2 to 4."""
    pool = np.array(points)[np.argsort(losses, kind="stable")[:size]]
    pairs = np.array([np.r_[a, b] for a, b in itertools.combinations(pool, 2)])
    mean_1, mean_2 = np.split(pairs.mean(axis=0), 2)
    (s11, s12), (s21, s22) = (np.hsplit(half, 2) for half in np.vsplit(np.cov(pairs.T, ddof=0), 2))
    gain = s12 @ np.linalg.inv(s22)
    return mean_1 + gain @ (pool[0] - mean_2), s11 - gain @ s21


def objective(x):
    return bowl([x[0] + x[1] / 50, x[1] / 50, 3 * x[2] + 2], 0.8)


@pytest.mark.parametrize("size", [6, 30])
def test_each_generation_is_the_gaussian_of_the_explicit_pairs(size):
    optimizer = ASOC(BOUNDS, seed=0, strategy="paper", pool_size=None if size == 30 else size)
    points = run(optimizer, objective, size)
    for _ in range(3):
        points += run(optimizer, objective, size)
        losses = [objective(x) for x in points]
        mean, covariance = explicit_model(points, losses, size)
        assert [observation.loss for observation in optimizer.pool] == sorted(losses)[:size]
        assert optimizer.model.mean == pytest.approx(mean)
        assert optimizer.model.covariance == pytest.approx(covariance)


def test_the_first_2n_points_are_uniform_whatever_their_losses():
    first, second = (
        run(ASOC(BOUNDS, seed=0, strategy="paper"), lambda x, s=sign: s * x[0], 61)
        for sign in (1, -1)
    )
    assert np.array_equal(first[:60], second[:60])
    assert not np.array_equal(first[60], second[60])
    assert np.std(first[:60], axis=0) == pytest.approx(np.ptp(BOUNDS, axis=1) / 12**0.5, rel=0.2)


@pytest.mark.parametrize("spread", [0.1, 1e-9])
def test_draws_follow_the_model_however_small_it_is(spread):
    rng = np.random.default_rng(0)
    unit = rng.standard_normal((60, 2)) @ [[1, 0.8], [0, 0.6]]
    losses = [bowl(x) for x in unit]
    optimizer = ASOC([(0, 1)] * 2, seed=0, strategy="paper")
    optimizer.tell_many(0.5 + spread * unit, losses)
    drawn = (optimizer.ask(3000) - 0.5) / spread
    mean, covariance = explicit_model(unit, losses)
    assert drawn.mean(axis=0) == pytest.approx(mean, abs=0.03)
    assert np.cov(drawn.T) == pytest.approx(covariance, abs=0.015)


def test_the_model_stands_still_within_a_generation():
    optimizer = ASOC(BOUNDS, seed=0, strategy="paper")
    run(optimizer, objective, 60)
    mean = optimizer.model.mean
    run(optimizer, objective, 29)
    assert np.array_equal(optimizer.model.mean, mean)
    run(optimizer, objective, 1)
    assert not np.array_equal(optimizer.model.mean, mean)
