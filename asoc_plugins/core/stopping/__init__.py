"""Stopping evaluations early: trainings by their curves, and candidates between folds."""

from asoc_plugins.core.stopping.curves import Curve
from asoc_plugins.core.stopping.forecast import Forecast
from asoc_plugins.core.stopping.racing import Race
from asoc_plugins.core.stopping.reports import Reports
from asoc_plugins.core.stopping.rule import should_stop

__all__ = ["Curve", "Forecast", "Race", "Reports", "should_stop"]
