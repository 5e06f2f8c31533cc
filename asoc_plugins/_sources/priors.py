"""Read the `prior` argument of any front end into plain data."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from asoc_plugins._sources.source import KINDS, as_refused, find_source
from asoc_plugins.core.priors import EarlierStudy, Point, Prior, matched_row, renamed, why_unusable
from asoc_plugins.core.saving import Record, open_record, with_header
from asoc_plugins.core.space import Space, is_number


def read_prior(given: Any) -> Prior | None:
    """The prior by the user's own names. It no longer refers to its sources."""
    if given is None:
        return None
    parts = list(_parts(given if _is_list(given) and not _is_array_point(given) else [given]))
    studies = [part for part in parts if isinstance(part, EarlierStudy)]
    guesses = [part for part in parts if isinstance(part, dict)]
    usable = [study for study in studies if np.isfinite(study.losses).any()]
    if not usable and not any(guesses):
        reason = "no evaluation in it has succeeded" if studies else "it is empty"
        raise ValueError(f"prior has nothing to learn from: {reason}")
    return Prior(tuple(usable), tuple(filter(None, guesses))).checked()


class UnusedPriorWarning(UserWarning, ValueError):
    """Warns that a prior, or a part of it, does not match the space.

    It is also a `ValueError`, so where warnings are errors it is caught like any other bad prior.
    """


def prior_for(
    space: Space,
    prior: Prior | None,
    names: Sequence[str] | None = None,
    translate: Callable[[Point], Point] = dict,
) -> Prior | None:
    """The prior, reduced to the values that the space can hold.

    Warns of each study or guess that has no such value. `names` are the parameters' names as the
    user knows them, and `translate` converts a point from those names to the space's.
    """
    if prior is None:
        return None
    names = list(space.columns if names is None else names)
    prior = renamed(prior, names, are_all=True)
    found = prior.mapped(lambda point: space.point(matched_row(space, translate(point))))
    pairs = zip(prior.parts(), found.parts(), strict=True)
    for reason in dict.fromkeys(why_unusable(part, own, names) for part, own in pairs):
        if reason:
            message = f"{reason}, so that prior has no effect"
            warnings.warn(message, UnusedPriorWarning, stacklevel=3)
    return found


def as_plain(prior: Prior | None) -> Record | None:
    """A record that `read_prior` takes in place of the sources."""
    return None if prior is None else with_header("prior", prior.to_record())


def _parts(items: Any) -> Iterator[EarlierStudy | Point]:
    for item in items:
        if isinstance(item, dict) and item.get("format") == "asoc-plugins/prior":
            with open_record("prior", item, "prior") as fields:
                stored = Prior.from_record(fields)
            yield from stored.studies
            yield from stored.guesses
            continue
        try:
            source = find_source(item)
        except ValueError as error:
            raise ValueError(f"prior cannot be read: {error}") from error
        if source is not None:
            yield EarlierStudy.of(source.history, source.point, source.winner)
        elif isinstance(item, Mapping) and all(isinstance(name, str) for name in item):
            yield dict(item)
        elif _is_array_point(item):
            yield {f"x[{index}]": value for index, value in enumerate(item)}
        else:
            raise TypeError(
                f"prior must be a point, {KINDS}, or a list of these; got {as_refused(item)}"
            )


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)


def _is_array_point(given: Any) -> bool:
    return _is_list(given) and len(given) > 0 and all(map(is_number, given))
