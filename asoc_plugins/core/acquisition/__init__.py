"""How much a candidate is worth evaluating, as terms that add in logarithms."""

from asoc_plugins.core.acquisition.constraints import depth, feasibility, safety_margin
from asoc_plugins.core.acquisition.expected_improvement import improvement, optimism
from asoc_plugins.core.acquisition.hypervolume import hypervolume_improvement
from asoc_plugins.core.acquisition.terms import Term, total

__all__ = [
    "Term",
    "depth",
    "feasibility",
    "hypervolume_improvement",
    "improvement",
    "optimism",
    "safety_margin",
    "total",
]
