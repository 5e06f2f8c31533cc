"""ASOC as an Optuna sampler."""

from asoc_plugins._extras import require

require("optuna", extra="optuna")

from asoc_plugins.optuna._sampler import ASOCSampler

__all__ = ["ASOCSampler"]

ASOCSampler.__module__ = __name__  # Pickles name the public path, which will not move.
