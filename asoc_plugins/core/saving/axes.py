"""The axes of a space that was given as lists and scipy.stats distributions, as plain records."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from asoc_plugins.core.saving.record import (
    Record,
    check_savable,
    pack_parameter,
    unpack_parameter,
)
from asoc_plugins.core.space import Axis, Choice, as_python, to_axis


def pack_axis(axis: Axis) -> Record:
    """Under "object" goes what only pickle can hold."""
    source = axis.source
    if isinstance(source, range):
        return {"range": [source.start, source.stop, source.step]}
    if isinstance(source, list):
        return {"values": pack_parameter(Choice(map(as_python, source)))}
    family = getattr(source, "dist", source)
    if type(_family(family.name)) is not type(family):
        return {"object": source}
    args, kwds = getattr(source, "args", ()), getattr(source, "kwds", {})
    keywords = {name: float(value) for name, value in kwds.items()}
    return {"distribution": family.name, "args": list(map(float, args)), "kwds": keywords}


def unpack_axis(plain: Record) -> Axis:
    if "range" in plain:
        source: Any = range(*plain["range"])
    elif "values" in plain:
        source = list(getattr(unpack_parameter(plain["values"]), "options", ()))
    elif "object" in plain:
        source = plain["object"]
    else:
        source = _family(plain["distribution"])(*plain["args"], **plain["kwds"])
    return to_axis(source, np.random.RandomState(0))


def check_axes_savable(axes: Mapping[str, Axis]) -> None:
    check_savable({name: Choice(axis.values) for name, axis in axes.items() if axis.values})
    for name, axis in axes.items():
        if "object" in pack_axis(axis):
            raise TypeError(
                f"parameter {name!r} has a distribution that JSON cannot hold, "
                f"{reprlib.repr(axis.source)}. Store the optimizer with pickle instead."
            )


def _family(name: str) -> Any:
    """SciPy's continuous distribution of that name. A file must not call anything else."""
    from scipy import stats

    found = getattr(stats, name, None)
    return found if isinstance(found, stats.rv_continuous) else None
