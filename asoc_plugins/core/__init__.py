"""The search itself, which knows no host. Nothing here is public.

`search` is the engine that every front end drives, and `search_record` is its saved form. The
folders import one way only: strategies, surrogate, pairs, saving, results, space, support.
"""

from asoc_plugins.core.options import Options
from asoc_plugins.core.search import Search

__all__ = ["Options", "Search"]
