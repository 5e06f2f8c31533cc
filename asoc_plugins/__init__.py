"""A black-box optimizer with nothing to tune. Its adapters are named after their hosts."""

from asoc_plugins.core.loop import minimize
from asoc_plugins.core.optimizer import ASOC, Model, Observation
from asoc_plugins.core.parameters import Choice, Float, Int

__all__ = ["ASOC", "Choice", "Float", "Int", "Model", "Observation", "minimize"]

for _name in __all__:  # Pickles then name the public path, which will not move.
    globals()[_name].__module__ = __name__
