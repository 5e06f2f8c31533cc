"""`summarize`, which users import from `asoc_plugins`."""

from asoc_plugins._summary.report import described, names_of, options_of
from asoc_plugins._summary.summary import Summary, result_as_html, summarize
