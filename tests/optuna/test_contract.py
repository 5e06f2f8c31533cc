"""Optuna's own test cases for samplers, which it ships from 4.8 on."""

from functools import partial

import pytest
from helpers import STRATEGIES

from asoc_plugins.optuna import ASOCSampler

cases = pytest.importorskip("optuna.testing.pytest_samplers")


class WithASOC:
    @pytest.fixture(params=STRATEGIES)
    def sampler(self, request):
        return partial(ASOCSampler, seed=0, strategy=request.param)


class TestBasic(WithASOC, cases.BasicSamplerTestCase):
    pass


class TestRelative(WithASOC, cases.RelativeSamplerTestCase):
    pass


class TestMultiObjective(WithASOC, cases.MultiObjectiveSamplerTestCase):
    pass
