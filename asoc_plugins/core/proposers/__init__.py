"""Where the candidates of "auto" come from."""

from asoc_plugins.core.proposers.candidates import Candidates
from asoc_plugins.core.proposers.design import initial_design
from asoc_plugins.core.proposers.neglected import neglected_region
from asoc_plugins.core.proposers.quadratic import quadratic_minimum

__all__ = ["Candidates", "initial_design", "neglected_region", "quadratic_minimum"]
