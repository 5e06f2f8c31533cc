"""Score candidates: the folds, one fit on one of them, and which fit comes next."""

from asoc_plugins.sklearn.fitting.blending import Leaders, check_ensemble, choose_ensemble
from asoc_plugins.sklearn.fitting.callbacks import CallbackTask
from asoc_plugins.sklearn.fitting.calls import Calls
from asoc_plugins.sklearn.fitting.folds import (
    Data,
    Fold,
    is_listed,
    is_repeatable,
    split,
    training_sizes,
)
from asoc_plugins.sklearn.fitting.preparation import head_length
from asoc_plugins.sklearn.fitting.proposals import Proposals
from asoc_plugins.sklearn.fitting.rounds import EarlyStopping, plan_early_stopping
from asoc_plugins.sklearn.fitting.search_loop import score_candidates
from asoc_plugins.sklearn.fitting.trainer import Trainer, fit_model, with_settings

__all__ = [
    "CallbackTask",
    "Calls",
    "Data",
    "EarlyStopping",
    "Fold",
    "Leaders",
    "Proposals",
    "Trainer",
    "check_ensemble",
    "choose_ensemble",
    "fit_model",
    "head_length",
    "is_listed",
    "is_repeatable",
    "plan_early_stopping",
    "score_candidates",
    "split",
    "training_sizes",
    "with_settings",
]
