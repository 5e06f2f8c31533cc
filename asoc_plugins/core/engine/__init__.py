"""`Search`, which every front end drives: its state, its record and the steps of a proposal."""

from asoc_plugins.core.engine.budget import is_affordable, steering, usual_cost
from asoc_plugins.core.engine.buffer import BufferedSearch
from asoc_plugins.core.engine.search import Search
from asoc_plugins.core.engine.standings import Standings
