"""A black-box optimizer with nothing to tune."""

from asoc_plugins._summary import Summary, summarize
from asoc_plugins.core.space import Choice, Float, Int
from asoc_plugins.standalone import ASOC, Model, Observation, minimize

__version__ = "0.5.0"
__all__ = [
    "ASOC",
    "Choice",
    "Float",
    "Int",
    "Model",
    "Observation",
    "Summary",
    "minimize",
    "summarize",
]

for _name in __all__:  # Pickles then name the public path, which will not move.
    globals()[_name].__module__ = __name__
