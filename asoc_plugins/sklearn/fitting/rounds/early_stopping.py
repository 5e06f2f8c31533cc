"""Whether a search finds its booster's rounds, and the fit that finds them."""

import inspect
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline

from asoc_plugins.core.space import extremes, is_number, listed_values
from asoc_plugins.sklearn._private_api import metric_name, rows_of, scorers_by_metric
from asoc_plugins.sklearn._settings import Settings, target_metric
from asoc_plugins.sklearn.fitting.folds import Data, Fold, Rows
from asoc_plugins.sklearn.fitting.preparation import fit_all_but_last
from asoc_plugins.sklearn.fitting.rounds.libraries import LIBRARIES, Validation, metrics_in
from asoc_plugins.sklearn.fitting.rounds.stopper import Stopper, usual_patience
from asoc_plugins.sklearn.spaces import (
    Distributions,
    is_library_default,
    settings_of,
    synonyms_of,
)

MOST_ROUNDS = 2000  # The cap, if neither the space nor the estimator gives one.
USUAL_RATE = 0.05  # Stands for the learning rate that CatBoost chooses by the data.


@dataclass(frozen=True)
class EarlyStopping:
    """Every candidate has the cap as its number of rounds, until its first fit finds the best."""

    library: str
    prefix: str  # Of the booster's settings in a pipeline.
    rounds: str  # The booster's own name for its rounds.
    cap: int
    off: Mapping[str, Any]  # The settings that switch off the booster's own early stopping.
    is_asked: bool  # Whether the estimator asks for early stopping itself.
    patience: int | None  # The estimator's own.
    metric: str | None  # The name of the scorer's function, if that is scikit-learn's.

    @property
    def pinned(self) -> dict[str, Any]:
        """The settings that every candidate of the space has."""
        return {self.prefix + k: v for k, v in {self.rounds: self.cap, **self.off}.items()}

    def pin(self, space: Any) -> Any:
        """The space, with the rounds no longer searched."""
        if not isinstance(space, Mapping):
            return list(map(self.pin, space))
        return {**space, **{name: [value] for name, value in self.pinned.items()}}

    def as_start(self, given: dict[str, Any]) -> dict[str, Any]:
        """A start point, which keeps its rounds if it names them."""
        is_whole = self.prefix + self.rounds in given and not self.is_asked
        return given if is_whole else self.pinned | given

    def validation_rows(self, model: Any, data: Data, fold: Fold) -> Rows:
        """The fold's test rows, with the scorer's weights or else the booster's."""
        given = {"sample_weight": data.fit_params.get(f"{self.prefix}sample_weight")}
        weights = (given | {**data.fit_params, **data.score_params})["sample_weight"]
        weighted = Data(data.X, data.y, {}, {"sample_weight": weights})
        return weighted.to_score(model, fold, with_train=False)["test_scores"]

    def fit(
        self, model: Any, train: Rows, valid: Rows | None, seconds: float
    ) -> tuple[Any, dict[str, Any]]:
        """The fitted model, and the settings with which a plain fit would give it.

        Without `valid` rows, only the `seconds` can end the fit before its last round.
        """
        if not isinstance(model, Pipeline):
            return self._fit_booster(model, train, valid, seconds)
        end, (name, last) = time.monotonic() + seconds, model.steps[-1]
        train, valid = fit_all_but_last(model, train, valid)
        last, found = self.fit(last, train, valid, end - time.monotonic())
        model.steps = [*model.steps[:-1], (name, last)]
        return model, found

    def _fit_booster(
        self, booster: Any, train: Rows, valid: Rows | None, seconds: float
    ) -> tuple[Any, dict[str, Any]]:
        library, rate = LIBRARIES[self.library], settings_of(booster).get("learning_rate")
        patience = self.patience or usual_patience(rate or USUAL_RATE)
        stopper = Stopper(patience, seconds if library.is_exact else seconds / 2)
        watched = booster if library.is_exact else clone(booster)
        library.fit(watched, train, valid and self._validation(booster, train, valid), stopper)
        if not (valid or stopper.is_late):
            return watched, {}
        found = {self.rounds: max(stopper.best_round, 1)}
        if rate is None:  # CatBoost would choose another rate for another number of rounds.
            found["learning_rate"] = watched.learning_rate_
        booster.set_params(**found)
        if not library.is_exact:
            booster.fit(train.X, train.y, **train.params)
        return booster, {self.prefix + name: value for name, value in found.items()}

    def _validation(self, booster: Any, train: Rows, valid: Rows) -> Validation:
        X, y, weights, classes = valid.X, valid.y, valid.params.get("sample_weight"), 0
        if is_classifier(booster):
            known = np.unique(train.y)
            classes = max(len(known), 2)
            # The libraries refuse a class that they were not trained on.
            rows = np.flatnonzero(np.isin(y, known).reshape(len(y), -1).all(axis=1))
            if not len(rows):  # Such a fold scores the same after any number of rounds.
                return self._validation(booster, train, train)
            if len(rows) < len(y):
                X, y = rows_of(X, rows), rows_of(y, rows)
                weights = None if weights is None else rows_of(weights, rows)
        return Validation(X, y, weights, metrics_in(self.library, self.metric, classes))


def plan_early_stopping(
    settings: Settings, scorer: Any, fit_params: Mapping[str, Any]
) -> EarlyStopping | None:
    """None if the rounds are to be searched like any setting. Raises if True cannot be met."""
    is_auto, space = isinstance(settings.early_stopping, str), settings.param_distributions
    if not settings.early_stopping:
        return None
    prefix, booster = "", settings.estimator
    while isinstance(booster, Pipeline) and booster.steps:
        prefix, booster = f"{prefix}{booster.steps[-1][0]}__", booster.steps[-1][1]
    if is_auto and _library_of(booster) is None:
        return None
    searched = _searched_values(space)
    passed = {k.rpartition("__")[2] for k, v in fit_params.items() if v is not None}
    if obstacle := next(_obstacles(booster, prefix, searched, passed), None):
        if is_auto:
            return None
        raise ValueError(
            f"early_stopping=True cannot be used with this {type(booster).__name__}: {obstacle}. "
            "With early_stopping=False, the search leaves its fit as it is."
        )
    name = str(_library_of(booster))
    library, own = LIBRARIES[name], booster.get_params()
    is_asked = any(own.get(each) not in (None, False, "auto") for each in library.asks)
    if is_auto and not is_asked:
        has_callbacks = "callbacks" in passed or own.get("callbacks")
        if space is not None or has_callbacks or _has_own_fit(booster):
            return None
    names = synonyms_of(booster, library.rounds)
    rounds = next((n for n in names if prefix + n in searched or own.get(n)), library.rounds)
    tops = [x for x in searched.get(prefix + rounds, ()) if is_number(x) and x < math.inf]
    is_given = own.get(rounds) and not is_library_default(booster, rounds, own[rounds])
    patience = next((own[n] for n in library.patience if isinstance(own.get(n), Integral)), 0)
    return EarlyStopping(
        name,
        prefix,
        rounds,
        int(max(tops, default=own[rounds] if is_given else MOST_ROUNDS)),
        {setting: value for setting, value in library.off.items() if own.get(setting)},
        is_asked,
        patience if is_asked and patience > 1 else None,
        _metric(settings, scorer),
    )


def _library_of(model: Any) -> str | None:
    names = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(model).__mro__}
    if any(name.startswith(("XGBRF", "Dask")) for _, name in names):  # Subclasses that cannot.
        return None
    return next((k for k, v in LIBRARIES.items() if any((k, c) in names for c in v.classes)), None)


def _has_own_fit(booster: Any) -> bool:
    """Whether a subclass fits in a way of its own, which may not suit validation rows."""
    return type(booster).fit.__module__.partition(".")[0] not in LIBRARIES


def _searched_values(space: Any) -> dict[str, list[Any]]:
    """By name, the values that the user's space lists, or the ends of its ranges."""
    found: dict[str, list[Any]] = {}
    for branch in [] if space is None else Distributions(space, 0).branches:
        for name, parameter in branch.items():
            found.setdefault(name, []).extend(listed_values(parameter) or extremes(parameter))
    return found


def _obstacles(
    booster: Any, prefix: str, searched: Mapping[str, list[Any]], passed: set[str]
) -> Iterator[str]:
    """Each reason why the search cannot stop this model early, as a phrase."""
    if (name := _library_of(booster)) is None:
        yield (
            "it takes a classifier or regressor of LightGBM, XGBoost or CatBoost, or "
            "scikit-learn's histogram boosting, bare or at the end of a pipeline"
        )
        return
    library, own = LIBRARIES[name], settings_of(booster)
    for each in searched:
        if prefix.startswith(f"{each}__") or each.removeprefix(prefix) in library.asks:
            yield f"the space searches {each!r}"
    for setting, barred in library.barred.items():
        listed = [x for n in synonyms_of(booster, setting) for x in searched.get(prefix + n, ())]
        for value in listed or [own.get(setting)]:
            if value in barred:
                yield f"with {setting}={value!r} it cannot stop early"
    for each in passed & set(library.barred_params):
        yield f"fit was given {each}"
    if _has_own_fit(booster):
        parameters = inspect.signature(booster.fit).parameters.values()
        if name != "sklearn" and not any(p.kind is p.VAR_KEYWORD for p in parameters):
            yield "its fit does not pass further keywords on"


def _metric(settings: Settings, scorer: Any) -> str | None:
    if several := scorers_by_metric(scorer):
        scorer = several[str(target_metric(settings, list(several)))]
    if settings.scoring is None:
        return "accuracy_score" if is_classifier(settings.estimator) else "r2_score"
    return metric_name(scorer)
