"""The default strategy. docs/algorithm.md describes it. Begin reading at `strategy.py`."""

from asoc_plugins.core.auto.strategy import AutoStrategy, first_model
