"""What to try next: the interface of a strategy, and the strategies "fast" and "paper"."""

from asoc_plugins.core.strategies.base import BatchStrategy, Options, Strategy
from asoc_plugins.core.strategies.fast import FastStrategy, ParetoStrategy
from asoc_plugins.core.strategies.paper import PaperStrategy
