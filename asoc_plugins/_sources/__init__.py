"""The results of any front end in one form, and the priors that are read from them."""

from asoc_plugins._sources.priors import as_plain, prior_for, read_prior
from asoc_plugins._sources.source import Source, in_own_values, is_shown_in_logs, source_of
