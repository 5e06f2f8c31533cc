"""ASOC for OptunaHub. The code is in asoc-plugins."""

from asoc_plugins.optuna import ASOCPruner, ASOCSampler

__all__ = ["ASOCPruner", "ASOCSampler"]
