"""Stored pickles name the blend's class by this module."""

from asoc_plugins.sklearn.ensemble.blend import Ensemble

__all__ = ["Ensemble"]
