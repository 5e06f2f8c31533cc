"""The weighted blend that a search with `ensemble=True` returns.

Pickles name this module and the attributes of `Ensemble`, so neither may be renamed.
"""

import math
from collections.abc import Sequence
from copy import deepcopy
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.ensemble import VotingClassifier, VotingRegressor
from sklearn.metrics import accuracy_score, r2_score
from sklearn.preprocessing import LabelEncoder
from sklearn.utils import Bunch, Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from asoc_plugins.sklearn._estimators import fit_params_of, last_step
from asoc_plugins.sklearn._folds import copy_rows
from asoc_plugins.sklearn.models.library import clone_model


def _if_models_have(method: str) -> Any:
    return available_if(lambda ensemble: ensemble._has(method))


class Ensemble(BaseEstimator):  # type: ignore[misc]
    """Predicts with the weighted mean of its members.

    A classifier predicts the class with the highest mean probability. Without probabilities it
    takes the mean decision values, and without those the members vote.

    Parameters
    ----------
    members : list of estimators
        Unfitted, each with the settings of one candidate.
    weights : list of float
        They add up to one.
    votes : bool
        Whether the members vote in any case. They do if there are several outputs, or if they do
        not predict their likeliest class, as a classifier with a threshold does not.

    Attributes
    ----------
    models_ : list of lists of estimators
        For each member, its model of each fold, or one model that was fitted on all the rows.
    score_on_folds_ : float
        The blend's mean score on the folds that chose it. New rows usually score worse.
    """

    n_outputs_ = 1
    score_on_folds_: float

    def __init__(self, members: Sequence[Any], weights: Sequence[float], votes: bool = False):
        self.members, self.weights, self.votes = members, weights, votes

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Fit each member once, on all of these rows."""
        if sample_weight is not None:
            params["sample_weight"] = sample_weight
        models = list(map(clone_model, self.members))
        for model in models:
            model.fit(copy_rows(X), copy_rows(y), **fit_params_of(model, params))
        self.models_, self.n_outputs_ = [[x] for x in models], math.prod(np.shape(y)[1:])
        return self

    def predict(self, X: Any) -> Any:
        if not is_classifier(self):
            return self._mean(self._outputs("predict", X))
        if self.votes or not (self._has("predict_proba") or self._has("decision_function")):
            return self._vote(self._outputs("predict", X))
        means = self.predict_proba(X) if self._has("predict_proba") else self.decision_function(X)
        return self.classes_[means.argmax(axis=1) if means.ndim > 1 else (means > 0).astype(int)]

    @_if_models_have("predict_proba")  # type: ignore[untyped-decorator]
    def predict_proba(self, X: Any) -> Any:
        found = self._outputs("predict_proba", X)
        known = [model.classes_ for model in self._models]
        if not isinstance(found[0], list):
            return self._mean(_aligned(found, known, are_decisions=False))
        by_output = zip(zip(*found, strict=True), zip(*known, strict=True), strict=True)
        return [self._mean(_aligned(*each, are_decisions=False)) for each in by_output]

    @_if_models_have("predict_proba")  # type: ignore[untyped-decorator]
    def predict_log_proba(self, X: Any) -> Any:
        found = self.predict_proba(X)
        with np.errstate(divide="ignore"):
            return list(map(np.log, found)) if isinstance(found, list) else np.log(found)

    @_if_models_have("decision_function")  # type: ignore[untyped-decorator]
    def decision_function(self, X: Any) -> Any:
        """Where `predict` goes by probabilities, these are their logarithms or the log-odds."""
        if self.votes or not self._has("predict_proba"):
            found = self._outputs("decision_function", X)
            known = [model.classes_ for model in self._models]
            return self._mean(_aligned(found, known, are_decisions=True))
        means = self.predict_proba(X)
        logs = np.log(means.clip(np.finfo(means.dtype).tiny))
        return logs[:, 1] - logs[:, 0] if logs.shape[1] == 2 else logs

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Accuracy for a classifier, and R² for a regressor."""
        metric = accuracy_score if is_classifier(self) else r2_score
        return float(metric(y, self.predict(X), sample_weight=sample_weight))

    def to_sklearn(self) -> Any:
        """A fitted `VotingClassifier` or `VotingRegressor` that predicts the same.

        It unpickles without this library. Raises `ValueError` if scikit-learn has no such model.
        """
        models, is_soft = deepcopy(self._models), self._has("predict_proba") and not self.votes
        if self.n_outputs_ > 1:
            raise ValueError("scikit-learn's voting models take only one output")
        settings = (pair for each in models for pair in each.get_params().items())
        if any(name.endswith(("copy", "copy_X")) and value is False for name, value in settings):
            raise ValueError(
                "scikit-learn's voting gives all models the same X, so none may have copy=False"
            )
        if is_classifier(self) and not is_soft:
            raise ValueError("scikit-learn cannot blend votes or decision values as this does")
        if is_soft and not all(np.array_equal(each.classes_, self.classes_) for each in models):
            raise ValueError(
                "scikit-learn's voting needs each model to have all classes, in order"
            )
        named = [(f"model{number}", each) for number, each in enumerate(models)]
        if is_soft:
            voting = VotingClassifier(named, voting="soft", weights=self._shares)
            voting.le_, voting.classes_ = LabelEncoder().fit(self.classes_), self.classes_
        else:
            voting = VotingRegressor(named, weights=self._shares)
        voting.estimators_, voting.named_estimators_ = models, Bunch(**dict(named))
        return voting

    @property
    def feature_importances_(self) -> Any:
        """The weighted mean of the models' shares, if all have them for the same columns."""
        shares, columns = [], set()
        for model in self._models:
            prefix, last = last_step(model)
            own = np.asarray(last.feature_importances_, dtype=float)
            shares.append(own / (own.sum() or 1))
            given = getattr(self, "feature_names_in_", [f"x{i}" for i in range(len(own))])
            has_head = prefix and len(model.steps) > 1
            columns.add(tuple(model[:-1].get_feature_names_out() if has_head else given))
        if len(columns) > 1 or len(set(map(len, shares))) > 1:
            raise AttributeError("The blend's models have importances for different columns.")
        return self._mean(shares)

    @property
    def classes_(self) -> Any:
        """The classes that any of the models knows."""
        known = [model.classes_ for model in self._models]
        if np.ndim(known[0][0]):  # Each output has its own.
            return [np.unique(np.concatenate(each)) for each in zip(*known, strict=True)]
        return np.unique(np.concatenate(known))

    @property
    def n_features_in_(self) -> Any:
        return self._models[0].n_features_in_

    @property
    def feature_names_in_(self) -> Any:
        return self._models[0].feature_names_in_

    def __sklearn_is_fitted__(self) -> bool:
        return "models_" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = deepcopy(get_tags(self.members[0]))
        tags.transformer_tags, tags.requires_fit = None, True
        return tags

    @property
    def _models(self) -> list[Any]:
        check_is_fitted(self)
        return [model for own in self.models_ for model in own]

    @property
    def _shares(self) -> list[float]:
        """The weight of each model."""
        pairs = zip(self.weights, self.models_, strict=True)
        return [weight / len(own) for weight, own in pairs for _ in own]

    def _has(self, method: str) -> bool:
        examples = [own[0] for own in self.models_] if "models_" in vars(self) else self.members
        return is_classifier(self) and all(hasattr(each, method) for each in examples)

    def _outputs(self, method: str, X: Any) -> list[Any]:
        return [self._output(model, method, X) for model in self._models]

    def _output(self, model: Any, method: str, X: Any) -> Any:
        found = getattr(model, method)(copy_rows(X))  # A pipeline's step may change it in place.
        return found.toarray() if hasattr(found, "toarray") else found

    def _mean(self, outputs: Sequence[Any]) -> Any:
        """The weighted mean of one output per model.

        The mean is float32 if any output is, since `log_loss` clips probabilities by their dtype.
        """
        arrays = [np.reshape(x, np.shape(outputs[0])) for x in map(np.asarray, outputs)]
        pairs = zip(self._shares, arrays, strict=True)
        mean = np.asarray(sum(share * array.astype(float) for share, array in pairs))
        return mean.astype(np.float32) if any(x.dtype == np.float32 for x in arrays) else mean

    def _vote(self, predictions: list[Any]) -> Any:
        """A tie goes to the first model that has voted for one of the tied labels."""
        predictions = [np.reshape(each, np.shape(predictions[0])) for each in predictions]
        labels, shares = np.unique(predictions), []
        for label in labels:
            is_for = [each == label for each in predictions]
            shares.append(self._mean(is_for).round(9) - 1e-12 * np.argmax(is_for, axis=0))
        return labels[np.argmax(shares, axis=0)] if len(labels) else predictions[0]


def _aligned(outputs: Sequence[Any], known: Sequence[Any], *, are_decisions: bool) -> list[Any]:
    """Each model's output with a column for every class, in order.

    A class that a model lacks has no probability, or the mean decision value of the other models.
    """
    if np.ndim(known[0][0]):
        return list(outputs)
    classes, aligned = np.unique(np.concatenate(known)), []
    if all(np.array_equal(own, classes) for own in known):
        return list(outputs)
    for output, own in zip(outputs, known, strict=True):
        columns = output if output.ndim > 1 else np.column_stack([-output, output])
        table = np.full((len(columns), len(classes)), np.nan, columns.dtype)
        table[:, np.searchsorted(classes, own)] = columns[:, : len(own)]
        aligned.append(table)
    missing = np.nanmean(aligned, axis=0) if are_decisions else 0
    tables = [np.where(np.isnan(table), missing, table) for table in aligned]
    return [table[:, 1] for table in tables] if are_decisions and len(classes) == 2 else tables
