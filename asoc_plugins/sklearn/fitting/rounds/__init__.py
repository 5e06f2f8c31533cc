"""Early stopping: find a booster's rounds on one fold, in place of searching them."""

from asoc_plugins.sklearn.fitting.rounds.early_stopping import EarlyStopping
from asoc_plugins.sklearn.fitting.rounds.planning import plan_early_stopping
from asoc_plugins.sklearn.fitting.rounds.stopper import Stop

__all__ = ["EarlyStopping", "Stop", "plan_early_stopping"]
