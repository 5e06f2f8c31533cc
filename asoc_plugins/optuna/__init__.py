"""ASOC as an Optuna sampler and pruner."""

from asoc_plugins._extras import require

require("optuna", extra="optuna")

from asoc_plugins.optuna._export import to_study
from asoc_plugins.optuna._importance import ASOCImportanceEvaluator
from asoc_plugins.optuna._pruner import ASOCPruner
from asoc_plugins.optuna._sampler import ASOCSampler

__all__ = ["ASOCImportanceEvaluator", "ASOCPruner", "ASOCSampler", "to_study"]

for _name in __all__:  # Pickles then name the public path, which will not move.
    globals()[_name].__module__ = __name__
