"""Gradient boosting: whether a model's rounds can be found, and how to time and cut its fit."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

from sklearn.pipeline import Pipeline

from asoc_plugins.sklearn._estimators import last_step
from asoc_plugins.sklearn.models.library import (
    BoostingLibrary,
    is_library_default,
    listed_class,
    name_in_effect,
    settings_of,
    synonyms_of,
)

MOST_ROUNDS = 2000  # Unless the space or the estimator gives a number.
FIRST_ROUNDS = 5  # A fit makes so many before its pace is known.


class TimeBudget(NamedTuple):
    """A fit is ended after `seconds`, unless it will make all its rounds within `to_finish`."""

    seconds: float = math.inf
    to_finish: float = 0.0


class Stopwatch:
    """Tells a fit how many more rounds its budget leaves."""

    def __init__(self, rounds: int, budget: TimeBudget) -> None:
        self.rounds = rounds  # Lowered to those that were made, if the time has run out.
        self._budget, self._began = budget, time.monotonic()

    def rounds_left(self, done: int) -> float:
        seconds, to_finish = self._budget
        if seconds == math.inf:
            return math.inf
        if not done:
            return FIRST_ROUNDS
        pace = done / max(time.monotonic() - self._began, 1e-9)
        left = math.inf if pace * to_finish >= self.rounds else pace * seconds - done
        if left <= 0:
            self.rounds = done
        return left


@dataclass(frozen=True)
class Booster:
    """An estimator, or the last step of a pipeline, whose rounds are found and not searched."""

    library: BoostingLibrary
    prefix: str  # Of the step's settings. Every name below has it.
    rounds: str  # The name, among its synonyms, that the user has set or searched.
    rate: str  # The same for the learning rate.
    own: Mapping[str, Any]  # The estimator's values for those two.
    most_rounds: int  # Unless the space gives a number.
    pins: dict[str, Any]  # The settings that every candidate needs, so that it can be cut back.
    needs_eval_set: bool  # Whether the estimator cannot be fitted as it is.
    starts: list[dict[str, Any]]

    @property
    def may_grow(self) -> bool:
        """Whether a candidate may have more rounds than the estimator."""
        return self.most_rounds > self.rounds_of({})

    def rounds_of(self, params: Mapping[str, Any]) -> int:
        return int(params.get(self.rounds) or self.own[self.rounds])

    def rate_of(self, params: Mapping[str, Any]) -> float:
        return float(params.get(self.rate) or self.own[self.rate])

    @contextmanager
    def timed(self, model: Any, stopwatch: Stopwatch) -> Iterator[None]:
        """Within the block, the booster's `fit` obeys the stopwatch, whoever calls it.

        So a pipeline of any class fits in its own way.
        """
        _, booster = last_step(model)
        booster.fit = partial(self.library.fit, booster, stopwatch.rounds_left)
        try:
            yield
        finally:
            del booster.fit

    def chosen_settings(self, fitted: Any) -> dict[str, Any]:
        chosen = self.library.chosen_settings(last_step(fitted)[1])
        return {self.prefix + name: value for name, value in chosen.items()}

    def cut(self, model: Any, rounds: int, *, to_keep: bool = False) -> Any:
        """What a fit of so many rounds would give. Unless `to_keep`, the next cut may undo it."""
        if not isinstance(model, Pipeline):
            booster = (self.library.cut_copy if to_keep else self.library.cut)(model, rounds)
            if (name := self.rounds.removeprefix(self.prefix)) in vars(booster):
                setattr(booster, name, rounds)  # A scorer may charge for the model's size.
            return booster
        (*head, (name, last)), model = model.steps, copy(model)
        model.steps = [*head, (name, self.cut(last, rounds, to_keep=to_keep))]
        return model


def find_booster(
    estimator: Any,
    searched: Mapping[str, list[Any]] | None,
    fit_params: Mapping[str, Any],
    early_stopping: bool | str,
) -> Booster | None:
    """None if the rounds are to be searched like any setting.

    `searched` has values from the user's space by name, and is None with the default space.
    """
    prefix, model = last_step(estimator)
    library, kind = listed_class(model) or (None, "")
    own = settings_of(model) if library else {}
    is_default, searched = searched is None, searched or {}
    cause = "it is no booster, nor a pipeline that ends in one"
    if isinstance(library, BoostingLibrary) and kind in library.boosters:
        cause = next(_obstacles(library, own, prefix, searched, fit_params), "")
    if cause and early_stopping not in (False, "auto"):
        raise ValueError(
            f"early_stopping=True cannot be used with this {type(model).__name__}: {cause}. "
            "Pass early_stopping=False to fit the estimator as you have configured it."
        )
    if cause or not isinstance(library, BoostingLibrary):
        return None
    if early_stopping == "auto":
        early_stopping = is_default or library.stops_early(own)
    if not early_stopping:
        return None

    def name_of(setting: str) -> str:
        names = (prefix + name for name in synonyms_of(model, setting))
        return next(filter(searched.__contains__, names), prefix + name_in_effect(model, setting))

    rounds, rate = name_of(library.rounds), name_of("learning_rate")
    given = name_in_effect(model, library.rounds)
    is_unset = is_library_default(model, given, model.get_params().get(given))
    most = MOST_ROUNDS if is_unset else int(own[given])
    pins = {name_of(name): value for name, value in library.pins(own, most).items()}
    values = {rounds: int(own[given]), rate: own.get("learning_rate") or pins.get(rate)}
    starts = [{name_of(name): value for name, value in each.items()} for each in library.starts]
    needs_eval_set = library.needs_eval_set(own)
    return Booster(library, prefix, rounds, rate, values, most, pins, needs_eval_set, starts)


def _obstacles(
    library: BoostingLibrary,
    own: Mapping[str, Any],
    prefix: str,
    searched: Mapping[str, list[Any]],
    fit_params: Mapping[str, Any],
) -> Iterator[str]:
    """Each reason why a candidate could not be cut back, as a phrase."""
    if not (isinstance(rounds := own.get(library.rounds), Integral) and int(rounds) > 0):
        yield f"{library.rounds} is {rounds!r}"
    for name in searched:
        if prefix.startswith(f"{name}__") or name in [prefix + each for each in library.stopping]:
            yield f"the space searches {name!r}"
    values = {prefix + name: [value] for name, value in own.items()} | dict(searched)
    for name, listed in values.items():
        for value in listed:
            if library.is_barred(name.removeprefix(prefix), value):
                yield f"with {name}={value!r} it cannot be cut back to fewer rounds"
    for name, value in fit_params.items():
        if name.rpartition("__")[2] in library.barred_params and value is not None:
            yield f"fit was given {name}"
