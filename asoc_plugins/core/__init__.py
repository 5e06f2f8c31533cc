"""The search itself, which knows no host. Nothing here is public.

`Search` is the engine that every front end drives. docs/development.md lists the folders.
"""

from asoc_plugins.core.budget import is_affordable, steering, usual_cost
from asoc_plugins.core.dispenser import Dispenser
from asoc_plugins.core.options import Options
from asoc_plugins.core.region import Request
from asoc_plugins.core.search import Search

__all__ = ["Dispenser", "Options", "Request", "Search", "is_affordable", "steering", "usual_cost"]
