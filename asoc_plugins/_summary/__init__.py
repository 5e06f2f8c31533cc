"""`summarize`, which users import from `asoc_plugins`."""

from asoc_plugins._summary.report import shown
from asoc_plugins._summary.summary import Summary, summarize

__all__ = ["Summary", "shown", "summarize"]
