"""What to try next: the interface of a strategy, and the strategies "fast" and "paper"."""

from asoc_plugins.core.strategies.base import BatchStrategy, Strategy
from asoc_plugins.core.strategies.fast import FastStrategy
from asoc_plugins.core.strategies.fast_pareto import ParetoStrategy
from asoc_plugins.core.strategies.options import Options
from asoc_plugins.core.strategies.paper import PaperStrategy

__all__ = [
    "BatchStrategy",
    "FastStrategy",
    "Options",
    "PaperStrategy",
    "ParetoStrategy",
    "Strategy",
]
