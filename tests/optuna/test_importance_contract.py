"""Optuna's own test cases for importance evaluators, where it ships them."""

import pytest

from asoc_plugins.optuna import ASOCImportanceEvaluator

cases = pytest.importorskip("optuna.testing.pytest_importance")
# Their studies have ten trials at most.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The trials so far cannot tell", "ignore:Argument ``normalize`` is an experimental"
)


class WithASOC:
    @pytest.fixture
    def evaluator(self):
        return ASOCImportanceEvaluator


class TestBasic(WithASOC, cases.BasicImportanceEvaluatorTestCase):
    pass


# Optuna has a class of cases for evaluators that leave conditional parameters out, and this one.
class TestConditional(WithASOC, cases.ConditionalImportanceEvaluatorTestCase):
    pass


class TestMultiObjective(WithASOC, cases.MultiObjectiveImportanceEvaluatorTestCase):
    pass
