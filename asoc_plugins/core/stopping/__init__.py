"""Stopping evaluations early: trainings by their curves, and candidates between folds."""

from asoc_plugins.core.stopping.alignment import Point
from asoc_plugins.core.stopping.curves import LARGEST, Curve, Reports
from asoc_plugins.core.stopping.guides import Guides
from asoc_plugins.core.stopping.racing import Race
