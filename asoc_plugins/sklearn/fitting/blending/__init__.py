"""The ensemble: keep the best candidates' models of the folds, and choose a blend of them."""

from asoc_plugins.sklearn.fitting.blending.leaders import Leaders
from asoc_plugins.sklearn.fitting.blending.restoring import RestoreSchedule
from asoc_plugins.sklearn.fitting.blending.selection import check_ensemble, choose_ensemble

__all__ = ["Leaders", "RestoreSchedule", "check_ensemble", "choose_ensemble"]
