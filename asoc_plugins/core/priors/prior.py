"""What is known before a search begins, as plain data, and how it is matched to a space."""

import math
import reprlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from asoc_plugins.core.results import History, rank
from asoc_plugins.core.saving import Record, pack, pack_option, unpack, unpack_option
from asoc_plugins.core.space import (
    Choice,
    Parameter,
    Space,
    as_python,
    extremes,
    is_number,
    nearest_number,
    to_number,
)
from asoc_plugins.core.support import Floats

Point: TypeAlias = dict[str, Any]

MAX_STUDIES, MAX_GUESSES = 32, 100  # Each study costs a fit, and a prediction for each result.
BEST, KEPT = 50, 100  # Of a larger study, the best results are kept, and a spread of the others.


class EarlierStudy(NamedTuple):
    """Results by parameter name, best first. A failed or infeasible one has an infinite loss."""

    points: list[Point]
    losses: Floats

    @classmethod
    def of(
        cls, history: History, point_at: Callable[[int], Point], winner: int | None
    ) -> "EarlierStudy":
        """A history as an earlier study. With several objectives, a loss is a front's number.

        The result at the position `winner` comes first, and counts as the best.
        """
        order, losses = rank(history, np.arange(len(history)))
        is_usable = np.isfinite(losses)
        if (is_usable & history.is_feasible(order)).any():
            is_usable &= history.is_feasible(order)
        losses = np.where(is_usable, losses, math.inf)
        losses[order == winner] = losses.min(initial=math.inf)
        places = np.lexsort((order != winner, losses))
        if len(places) > KEPT:
            others = np.linspace(BEST, len(places) - 1, KEPT - BEST).round().astype(np.intp)
            places = places[np.r_[:BEST, others]]
        return cls(list(map(point_at, order[places].tolist())), losses[places])


class Prior(NamedTuple):
    studies: tuple[EarlierStudy, ...] = ()
    guesses: tuple[Point, ...] = ()

    def checked(self) -> "Prior":
        for kind, count, limit in [
            ("studies", len(self.studies), MAX_STUDIES),
            ("guesses", len(self.guesses), MAX_GUESSES),
        ]:
            if count > limit:
                raise ValueError(f"prior has {count} {kind}, above the limit of {limit}")
        return self

    def mapped(self, translate: Callable[[Point], Point]) -> "Prior":
        """The prior with each point translated, as into a front end's own names."""
        studies = (s._replace(points=list(map(translate, s.points))) for s in self.studies)
        return Prior(tuple(studies), tuple(map(translate, self.guesses)))

    def parts(self) -> list["Prior"]:
        """A prior for each study and each guess."""
        return [Prior((s,)) for s in self.studies] + [Prior((), (g,)) for g in self.guesses]

    def opening_points(self) -> list[Point]:
        """The points that are tried first, as far as that is known without a space."""
        return [*self.guesses, *(study.points[0] for study in self.studies[:1])]

    def values(self) -> list[tuple[str, Any]]:
        """Each name and value in any of its points."""
        points = [*self.guesses, *(point for study in self.studies for point in study.points)]
        return [item for point in points for item in point.items()]

    def to_record(self) -> Record:
        studies = [
            {"points": list(map(_pack, s.points)), "losses": pack(s.losses)} for s in self.studies
        ]
        return {"studies": studies, "guesses": list(map(_pack, self.guesses))}

    @classmethod
    def from_record(cls, record: Record) -> "Prior":
        studies = (
            EarlierStudy(
                list(map(_unpack, each["points"])),
                unpack(each["losses"], len(each["points"]), finite=False),
            )
            for each in record["studies"]
        )
        return cls(tuple(studies), tuple(map(_unpack, record["guesses"]))).checked()


def _pack(point: Point) -> Record:
    return {name: pack_option(as_python(value)) for name, value in point.items()}


def _unpack(plain: Mapping[str, Any]) -> Point:
    return {name: unpack_option(value) for name, value in plain.items()}


def matched_row(space: Space, point: Point) -> Floats:
    """The point as a row. It is NaN where the point has no value that the space can hold."""
    row = np.full(len(space), np.nan)
    for name in point.keys() & space.columns.keys():
        parameter = space.parameters[name]
        for value in _readings(point[name], parameter):
            with suppress(TypeError, ValueError, OverflowError):
                row[space.columns[name]] = to_number(parameter, value, name)
                break
    return row


def renamed(prior: Prior, names: Collection[str], *, are_all: bool = False) -> Prior:
    """The prior, renamed to use `names`, where only a prefix like `model__` differs.

    `are_all` says that `names` is the complete list. Only then may one prefix replace another, as
    when a pipeline's step has been renamed.
    """

    def each(points: list[Point]) -> list[Point]:
        new = _same_but_for_prefix({name for point in points for name in point}, names, are_all)
        return [{new.get(k, k): v for k, v in point.items()} for point in points]

    studies = (study._replace(points=each(study.points)) for study in prior.studies)
    return Prior(tuple(studies), tuple(each([guess])[0] for guess in prior.guesses))


def _same_but_for_prefix(own: set[str], names: Collection[str], are_all: bool) -> dict[str, str]:
    """Pair each unmatched name with the only one that ends alike, trying longer endings first."""
    sides, pairs = [own - set(names), set(names) - own], dict[str, str]()
    steps = [{name.rpartition("__")[0] for name in side} for side in (own, names)]

    def may_pair(old: str, new: str) -> bool:
        """Whether one name only adds a prefix, or neither name's step is on both sides."""
        if old.endswith(f"__{new}") or new.endswith(f"__{old}"):
            return True
        own_steps = {old.rpartition("__")[0], new.rpartition("__")[0]}
        return are_all and not own_steps & steps[0] & steps[1]

    for length in range(max((name.count("__") + 1 for name in sides[0]), default=0), 0, -1):
        by_ending = defaultdict[tuple[str, ...], tuple[list[str], ...]](lambda: ([], []))
        for side in 0, 1:
            for name in sides[side]:
                by_ending[tuple(name.split("__")[-length:])][side].append(name)
        for old, new in by_ending.values():
            if len(old) == len(new) == 1 and may_pair(old[0], new[0]):
                pairs[old[0]] = new[0]
                sides = [sides[0] - {*old}, sides[1] - {*new}]
    return pairs


def _readings(value: Any, parameter: Parameter) -> Iterator[Any]:
    """The value, and then the nearest to it that the parameter may be able to hold."""
    yield value
    if isinstance(value, list):  # A storage turns a tuple into a list.
        yield tuple(value)
    elif is_number(value):
        if isinstance(parameter, Choice):
            if numbers := list(filter(is_number, parameter.options)):
                # A negative option among positive ones is a marker, such as -1 for no limit.
                yield nearest_number([n for n in numbers if n >= 0 or value < 0] or numbers, value)
            return
        low, high = extremes(parameter)
        yield (inside := min(max(value, low), high))
        if abs(inside) < np.inf:
            yield round(inside)


def why_unusable(prior: Prior, matched_prior: Prior, names: list[str]) -> str | None:
    """Why nothing of a prior is left once it is matched to parameters of those names, if so."""
    results = (pair for study in matched_prior.studies for pair in zip(*study, strict=True))
    if any(matched_prior.guesses) or any(point and loss < np.inf for point, loss in results):
        return None
    own = list(dict.fromkeys(name for name, _ in prior.values()))
    if shared := [name for name in own if name in names]:
        return f"prior has no value of {reprlib.repr(shared)} that the space can hold"
    return f"prior has the parameters {reprlib.repr(own)}, but the space has {reprlib.repr(names)}"
