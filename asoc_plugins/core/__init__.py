"""The search itself, which knows no host. Nothing here is public.

`search` is the engine that every front end drives, and `search_record` is its saved form. The
folders import one way only: strategies, surrogate, pairs, saving, results, space, support.
"""

from asoc_plugins.core.dispenser import Dispenser
from asoc_plugins.core.options import Options
from asoc_plugins.core.search import Search
from asoc_plugins.core.search_record import journal_entry, pack_search, unpack_search

__all__ = ["Dispenser", "Options", "Search", "journal_entry", "pack_search", "unpack_search"]
