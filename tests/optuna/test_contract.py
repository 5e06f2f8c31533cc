"""Optuna's own test cases for samplers, which it ships from 4.8 on."""

from functools import partial

import pytest
from helpers import STRATEGIES
from optuna.distributions import IntDistribution

from asoc_plugins.optuna import ASOCSampler

cases = pytest.importorskip("optuna.testing.pytest_samplers")


class TestDefaultStrategy(
    cases.BasicSamplerTestCase, cases.RelativeSamplerTestCase, cases.MultiObjectiveSamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        return partial(ASOCSampler, seed=0)


class TestOtherStrategies(cases.BasicSamplerTestCase):
    """All strategies share the translation of a distribution, so these get fewer of them."""

    test_float = test_int = test_categorical = None
    test_combination_of_different_distributions_objective = None
    test_sample_relative_mixed = cases.RelativeSamplerTestCase.test_sample_relative_mixed

    @pytest.fixture(params=[name for name in STRATEGIES if name != "auto"])
    def sampler(self, request):
        return partial(ASOCSampler, seed=0, strategy=request.param)

    def test_multi_objective_sample_independent(self, sampler):
        case = cases.MultiObjectiveSamplerTestCase()
        case.test_multi_objective_sample_independent(sampler, IntDistribution(-10, 10, step=2))
