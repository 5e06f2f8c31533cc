"""How much a candidate is worth evaluating, as terms that add in logarithms."""

from asoc_plugins.core.acquisition.constraints import depth, feasibility, safety_margin
from asoc_plugins.core.acquisition.cost import per_cost
from asoc_plugins.core.acquisition.expected_improvement import improvement, optimism
from asoc_plugins.core.acquisition.hypervolume import hypervolume_improvement
from asoc_plugins.core.acquisition.terms import RULED_OUT, Term, total

__all__ = [
    "RULED_OUT",
    "Term",
    "depth",
    "feasibility",
    "hypervolume_improvement",
    "improvement",
    "optimism",
    "per_cost",
    "safety_margin",
    "total",
]
