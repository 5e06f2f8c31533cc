"""The ensemble: keep the best candidates' models of the folds, and choose a blend of them."""

from asoc_plugins.sklearn.ensemble.pool import ModelPool
from asoc_plugins.sklearn.ensemble.selection import check_ensemble, choose_ensemble

__all__ = ["ModelPool", "check_ensemble", "choose_ensemble"]
