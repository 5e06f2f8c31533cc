"""What to try next: the strategies "auto", "fast" and "paper"."""

from asoc_plugins.core.strategies.auto import AutoStrategy
from asoc_plugins.core.strategies.base import BatchStrategy, Strategy
from asoc_plugins.core.strategies.fast import FastStrategy
from asoc_plugins.core.strategies.fast_pareto import ParetoStrategy
from asoc_plugins.core.strategies.paper import PaperStrategy

__all__ = [
    "AutoStrategy",
    "BatchStrategy",
    "FastStrategy",
    "PaperStrategy",
    "ParetoStrategy",
    "Strategy",
]
