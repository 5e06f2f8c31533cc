"""What early stopping does to a search's space, and the fit that finds a booster's rounds."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline

from asoc_plugins.core.space import extremes, is_number, listed_values
from asoc_plugins.sklearn._private_api import rows_of
from asoc_plugins.sklearn.fitting.folds import Data, Fold, Rows
from asoc_plugins.sklearn.fitting.preparation import fit_all_but_last
from asoc_plugins.sklearn.fitting.rounds.libraries import Library
from asoc_plugins.sklearn.fitting.rounds.stopper import Stop, Stopper, usual_patience
from asoc_plugins.sklearn.fitting.rounds.watched_fits import Validation
from asoc_plugins.sklearn.spaces import Distributions, settings_of

USUAL_RATE = 0.05  # Stands for the learning rate that CatBoost chooses by the data.


@dataclass(frozen=True)
class EarlyStopping:
    """Every candidate has the cap as its number of rounds, until its first fit finds the best."""

    library: Library
    prefix: str  # Of the booster's settings in a pipeline.
    rounds: str  # The booster's own name for its rounds.
    cap: int  # Unless the space has a range for the rounds.
    own_rounds: int  # The estimator's, or its library's default.
    off: Mapping[str, Any]  # The settings that switch off the booster's own early stopping.
    is_asked: bool  # Whether the estimator asks for early stopping itself.
    patience: int | None  # The estimator's own.
    metric: str | None  # The name of the scorer's function, if that is scikit-learn's.
    positive: Any  # The scorer's `pos_label`, if it has one.

    def pinned(self, cap: int | None = None) -> dict[str, Any]:
        """The settings that a candidate needs for its rounds to be found."""
        return {self.prefix + k: v for k, v in {self.rounds: cap or self.cap, **self.off}.items()}

    def pin(self, space: Any, *, is_default: bool) -> Any:
        """The space with the cap in place of the rounds' range. A user's range gives the cap."""
        if not isinstance(space, Mapping):
            return [self.pin(each, is_default=is_default) for each in space]
        values = [] if is_default else searched_values(space).get(self.prefix + self.rounds, [])
        top = max((int(x) for x in values if is_number(x) and x < math.inf), default=None)
        return {**space, **{name: [value] for name, value in self.pinned(top).items()}}

    def has_rounds(self, candidate: Mapping[str, Any]) -> bool:
        return self.prefix + self.rounds in candidate

    def as_start(self, given: dict[str, Any], cap: int) -> dict[str, Any]:
        """A start point that can be fitted. If it lacks its rounds, it gets the `cap`."""
        return given if self.has_rounds(given) and not self.is_asked else self.pinned(cap) | given

    def validation_rows(self, model: Any, data: Data, fold: Fold) -> Rows:
        """The fold's test rows, with the scorer's weights or else the booster's."""
        given = {"sample_weight": data.fit_params.get(f"{self.prefix}sample_weight")}
        weights = (given | {**data.fit_params, **data.score_params})["sample_weight"]
        weighted = Data(data.X, data.y, {}, {"sample_weight": weights})
        return weighted.to_score(model, fold, with_train=False)["test_scores"]

    def fit(
        self, model: Any, train: Rows, valid: Rows | None, stop: Stop
    ) -> tuple[Any, dict[str, Any]]:
        """The fitted model, and the settings with which a plain fit would give it.

        Without `valid` rows, only the clock can end the fit before its last round.
        """
        if not isinstance(model, Pipeline):
            return self._fit_booster(model, train, valid, stop)
        began, (name, last) = time.monotonic(), model.steps[-1]
        train, valid = fit_all_but_last(model, train, valid)
        last, found = self.fit(last, train, valid, stop.after(time.monotonic() - began))
        model.steps = [*model.steps[:-1], (name, last)]
        return model, found

    def _fit_booster(
        self, booster: Any, train: Rows, valid: Rows | None, stop: Stop
    ) -> tuple[Any, dict[str, Any]]:
        library, own = self.library, settings_of(booster)
        rate, rounds = own.get("learning_rate"), self.own_rounds if valid else own[self.rounds]
        patience = self.patience or usual_patience(rate or USUAL_RATE)
        stopper = Stopper(patience, stop, rounds, is_redone=library.adapts)
        watched = clone(booster) if library.adapts else booster
        library.fit(watched, train, valid and self._validation(booster, train, valid), stopper)
        if not (valid or stopper.is_late):
            return watched, {}
        found = {self.rounds: max(stopper.best_round, 1)}
        if library.adapts and rate is None:
            found["learning_rate"] = watched.learning_rate_
        booster.set_params(**found)
        if library.adapts:
            booster.fit(train.X, train.y, **train.params)
        return booster, {self.prefix + name: value for name, value in found.items()}

    def _validation(self, booster: Any, train: Rows, valid: Rows) -> Validation:
        X, y, weights, classes = valid.X, valid.y, valid.params.get("sample_weight"), 0
        metric = self.metric
        if is_classifier(booster):
            known = np.unique(train.y)
            if self.positive is not None and self.positive != known[-1]:
                metric = "log_loss"  # The libraries take the last class for the positive one.
            own = settings_of(booster)  # An objective for many classes needs such metrics too.
            objective = str(own.get("objective") or own.get("loss_function")).lower()
            classes = max(len(known), 3 if objective.startswith(("multi", "softmax", "ov")) else 2)
            # The libraries refuse a class that they were not trained on.
            rows = np.flatnonzero(np.isin(y, known).reshape(len(y), -1).all(axis=1))
            if not len(rows):  # Such a fold scores the same after any number of rounds.
                return self._validation(booster, train, train)
            if len(rows) < len(y):
                X, y = rows_of(X, rows), rows_of(y, rows)
                weights = None if weights is None else rows_of(weights, rows)
        return Validation(X, y, weights, self.library.metrics.matching(metric, classes))


def searched_values(space: Any) -> dict[str, list[Any]]:
    """By name, the values that a user's space lists, or the ends of its ranges."""
    found: dict[str, list[Any]] = {}
    for branch in Distributions(space, 0).branches:
        for name, parameter in branch.items():
            found.setdefault(name, []).extend(listed_values(parameter) or extremes(parameter))
    return found
