"""A black-box optimizer with nothing to tune. Its adapters are named after their hosts."""

from asoc_plugins.core.space import Choice, Float, Int
from asoc_plugins.standalone import ASOC, Model, Observation, minimize

__version__ = "0.2.0"
__all__ = ["ASOC", "Choice", "Float", "Int", "Model", "Observation", "minimize"]

for _name in __all__:  # Pickles then name the public path, which will not move.
    globals()[_name].__module__ = __name__
