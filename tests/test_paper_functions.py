"""The functions on which `benchmarks/paper.py` repeats the paper's experiments."""

import numpy as np
import pytest
from paper_functions import FUNCTIONS, matches


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.name)
def test_a_function_has_its_known_minimum_and_nothing_lower(function):
    low, high = np.transpose(function.bounds)
    argmin = np.array(function.argmin, dtype=float)
    assert (np.clip(argmin, low, high) == argmin).all()
    assert function(argmin) == pytest.approx(function.minimum, rel=5e-6, abs=1e-12)
    points = np.random.default_rng(0).uniform(low, high, (3000, len(low)))
    assert function(points).min() >= function(argmin) - 1e-6


def test_a_result_is_compared_to_the_papers_rounding():
    assert [matches(value, "-959.641") for value in (-959.6407, -959.6404)] == [True, False]
    assert [matches(value, "0") for value in (1e-9, 1e-4)] == [True, False]
