"""Read the `prior` argument of any front end into plain data."""

import reprlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from asoc_plugins._sources.source import KINDS, find_source
from asoc_plugins.core.priors import EarlierStudy, Point, Prior, matched, why_unusable
from asoc_plugins.core.saving import Record, open_record, with_header
from asoc_plugins.core.space import Space, is_number


def read_prior(given: Any) -> Prior | None:
    """The prior by the user's own names. It no longer refers to its sources."""
    if given is None:
        return None
    if isinstance(given, dict) and given.get("format") == "asoc-plugins/prior":
        with open_record("prior", given, "prior") as fields:
            return Prior.from_record(fields)
    parts = list(_parts(given if _is_list(given) and not _is_array_point(given) else [given]))
    studies = [part for part in parts if isinstance(part, EarlierStudy)]
    guesses = [part for part in parts if isinstance(part, dict)]
    usable = [study for study in studies if np.isfinite(study.losses).any()]
    if not usable and not any(guesses):
        reason = "no evaluation in it has succeeded" if studies else "it is empty"
        raise ValueError(f"prior has nothing to learn from: {reason}")
    return Prior(tuple(usable), tuple(filter(None, guesses))).checked()


def prior_for(space: Space, given: Any) -> Prior | None:
    """The prior with only those values that a space can hold, which must be some."""
    if (prior := read_prior(given)) is None:
        return None
    if reason := why_unusable(prior, found := matched(space, prior), list(space.columns)):
        raise ValueError(reason)
    return found


def as_plain(prior: Prior | None) -> Record | None:
    """A record that `read_prior` takes in place of the sources."""
    return None if prior is None else with_header("prior", prior.to_record())


def _parts(items: Any) -> Iterator[EarlierStudy | Point]:
    for item in items:
        try:
            source = find_source(item)
        except ValueError as error:
            raise ValueError(f"prior cannot be read: {error}") from error
        if source is not None:
            yield EarlierStudy.of(source.search.history)
        elif isinstance(item, Mapping) and all(isinstance(name, str) for name in item):
            yield dict(item)
        elif _is_array_point(item):
            yield {f"x[{index}]": value for index, value in enumerate(item)}
        else:
            raise TypeError(
                f"prior must be a point, {KINDS}, or a list of these; got {reprlib.repr(item)}"
            )


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)


def _is_array_point(given: Any) -> bool:
    return _is_list(given) and len(given) > 0 and all(map(is_number, given))
