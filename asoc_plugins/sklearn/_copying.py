"""Copy rows for a model that may write to its input."""

import sys
from copy import deepcopy
from typing import Any

import numpy as np


def copy_rows(rows: Any) -> Any:
    """A copy that shares nothing. pandas' own would share the lists or dicts in its cells."""
    copied, pandas = deepcopy(rows), sys.modules.get("pandas")
    if pandas and isinstance(rows, pandas.Series | pandas.DataFrame):
        for column in np.flatnonzero(np.atleast_1d(rows.dtypes == "object")):
            place = (slice(None), column)[: rows.ndim]
            if pandas.api.types.infer_dtype(cells := rows.iloc[place]) != "string":
                copied.iloc[place] = deepcopy(cells.to_numpy())
    return copied
