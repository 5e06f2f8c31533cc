"""Early stopping: find a booster's rounds on one fold, in place of searching them."""

from asoc_plugins.sklearn.fitting.rounds.early_stopping import EarlyStopping
from asoc_plugins.sklearn.fitting.rounds.planning import plan_early_stopping

__all__ = ["EarlyStopping", "plan_early_stopping"]
