"""Format 3 kept lists and distributions beside the space, as "axes". They become parameters."""

from typing import Any

import numpy as np

from asoc_plugins.core.saving.fields import Record, pack, unpack
from asoc_plugins.core.saving.parameters import pack_parameter, unpack_parameter
from asoc_plugins.core.space import Interior, listed_values, to_parameter
from asoc_plugins.core.support import as_float

DIGITS = 12  # A row held a distribution's quantile, which was rounded to this many digits.


def without_axes(record: Record) -> Record:
    """An optimizer's record, with values in its rows where those had quantiles."""
    search, journal = dict(record["search"]), record.get("journal", [])
    space = search["space"] = list(search["space"])
    for column, (name, _) in enumerate(space):
        if name not in record["axes"]:
            continue
        spec = _specification(record["axes"][name])
        parameter = to_parameter(spec, np.random.RandomState(0))
        space[column] = [name, pack_parameter(parameter)]
        if hasattr(spec, "ppf") and not isinstance(parameter, Interior):
            for field in "rows", "running":
                search[field] = _with_values(search[field], column, spec)
            search["reports"] = [
                [*_with_values([row], column, spec), *curve] for row, *curve in search["reports"]
            ]
            journal = [e | {"rows": _with_values(e["rows"], column, spec)} for e in journal]
    return record | {"search": search, "journal": journal}


def _with_values(plain: Any, column: int, distribution: Any) -> Any:
    if not plain:
        return plain
    rows = unpack(plain, len(plain), len(plain[0]), finite=False)
    with np.errstate(all="ignore"):
        shares = np.array([round(x, DIGITS) for x in rows[:, column].tolist()])
        values = distribution.ppf(shares)
        # A short number that gives the same quantile is the one that the user told.
        short = np.array([float(f"{value:.7g}") for value in values.tolist()])
        rows[:, column] = np.where(distribution.cdf(short).round(DIGITS) == shares, short, values)
    return pack(rows)


def _specification(axis: Record) -> Any:
    if "range" in axis:
        return range(*axis["range"])
    if "values" in axis:
        return listed_values(unpack_parameter(axis["values"]))
    if "object" in axis:
        return axis["object"]
    from scipy import stats

    family = getattr(stats, axis["distribution"], None)
    if not isinstance(family, stats.rv_continuous):  # A file must not call anything else.
        raise ValueError(f"there is no distribution {axis['distribution']!r}")
    keywords: Any = {name: as_float(value, name) for name, value in axis["kwds"].items()}
    return family(*(as_float(value, "an argument") for value in axis["args"]), **keywords)
