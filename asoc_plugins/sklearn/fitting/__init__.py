"""Score the candidates of some families: one fit on one fold, and which fit comes next.

Nothing here knows any library of models.
"""

from asoc_plugins.sklearn.fitting.callbacks import CallbackTask
from asoc_plugins.sklearn.fitting.cross_validation import cross_validations
from asoc_plugins.sklearn.fitting.deadline import Deadline
from asoc_plugins.sklearn.fitting.preparation import head_length
from asoc_plugins.sklearn.fitting.problems import (
    check_winner,
    count_compared,
    report_failures,
    warn,
)
from asoc_plugins.sklearn.fitting.proposals import Proposals
from asoc_plugins.sklearn.fitting.queue import CandidateQueue
from asoc_plugins.sklearn.fitting.reporting import Reporter
from asoc_plugins.sklearn.fitting.schedule import FitSchedule
from asoc_plugins.sklearn.fitting.trainer import Trainer, fit_model

__all__ = [
    "CallbackTask",
    "CandidateQueue",
    "Deadline",
    "FitSchedule",
    "Proposals",
    "Reporter",
    "Trainer",
    "check_winner",
    "count_compared",
    "cross_validations",
    "fit_model",
    "head_length",
    "report_failures",
    "warn",
]
