"""Where a proposal may lie: the space, less what is tried, pending, too dear or infeasible."""

from asoc_plugins.core.region.grid import BLOCK, untried_on_grid
from asoc_plugins.core.region.region import SAME, Region, Request
