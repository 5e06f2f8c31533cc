"""ASOC as a Nevergrad optimizer. Importing this adds three optimizers to Nevergrad's registry."""

from asoc_plugins._extras import require

require("nevergrad", extra="nevergrad")

from nevergrad.optimization.base import registry

from asoc_plugins.nevergrad._optimizer import ParametrizedASOC, _Optimizer

__all__ = ["ASOC", "FastASOC", "PaperASOC", "ParametrizedASOC"]

ParametrizedASOC.__module__ = _Optimizer.__module__ = __name__  # The path that pickles name.


def _register(name: str, strategy: str) -> ParametrizedASOC:
    registry.unregister(name)  # Left from an earlier import, if this is a reload.
    configured = ParametrizedASOC(strategy=strategy)
    configured.set_name(name, register=True)
    return configured


ASOC = _register("ASOC", "auto")  #: The default strategy, for costly objectives.
FastASOC = _register("FastASOC", "fast")  #: The strategy for cheap objectives.
PaperASOC = _register("PaperASOC", "paper")  #: The published algorithm, for reference.
