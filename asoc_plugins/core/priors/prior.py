"""What is known before a search begins, as plain data that belongs to no space."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from asoc_plugins.core.results import History, rank
from asoc_plugins.core.saving import Record, pack, pack_option, unpack, unpack_option
from asoc_plugins.core.space import as_python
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
        studies = (
            study._replace(points=list(map(translate, study.points))) for study in self.studies
        )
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
