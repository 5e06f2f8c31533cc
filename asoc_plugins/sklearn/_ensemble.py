"""Pickles of format 5 import `Ensemble` from here."""

from asoc_plugins.sklearn.ensemble.blend import Ensemble

__all__ = ["Ensemble"]
