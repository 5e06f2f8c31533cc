"""ASOC as an Optuna sampler and pruner."""

from typing import TYPE_CHECKING, Any

from asoc_plugins._extras import require

require("optuna", extra="optuna")

from asoc_plugins.optuna._export import to_study
from asoc_plugins.optuna._pruner import ASOCPruner
from asoc_plugins.optuna._sampler import ASOCSampler

if TYPE_CHECKING:
    from asoc_plugins.optuna._importance import ASOCImportanceEvaluator

__all__ = ["ASOCImportanceEvaluator", "ASOCPruner", "ASOCSampler", "to_study"]

for _public in ASOCPruner, ASOCSampler, to_study:
    _public.__module__ = __name__  # Pickles then name the public path, which will not move.


def __getattr__(name: str) -> Any:
    """Import the evaluator on first use. Its base class loads scikit-learn, which is slow."""
    if name != "ASOCImportanceEvaluator":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from asoc_plugins.optuna._importance import ASOCImportanceEvaluator

    ASOCImportanceEvaluator.__module__ = __name__
    globals()[name] = ASOCImportanceEvaluator  # Doctest finds its example only there.
    return ASOCImportanceEvaluator


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
