"""Pictures of a search, drawn with Matplotlib."""

from asoc_plugins._extras import require

require("matplotlib", extra="plot")

from asoc_plugins.plot._effects import effects
from asoc_plugins.plot._pool import pool
from asoc_plugins.plot._progress import progress

__all__ = ["effects", "pool", "progress"]
