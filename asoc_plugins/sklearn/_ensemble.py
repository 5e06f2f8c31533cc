"""The weighted blend that a search with `ensemble=True` returns.

Pickles name this module and hold the attributes of `Ensemble`, so neither may be renamed.
"""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from asoc_plugins.sklearn._copying import copy_rows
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
    """

    def __init__(self, members: Sequence[Any], weights: Sequence[float], votes: bool = False):
        self.members, self.weights, self.votes = members, weights, votes

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Fit each member once, on all of these rows."""
        params |= {} if sample_weight is None else {"sample_weight": sample_weight}
        models = list(map(clone_model, self.members))
        for model in models:
            model.fit(copy_rows(X), copy_rows(y), **params)
        self.models_ = [[model] for model in models]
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

    @property
    def classes_(self) -> Any:
        """Those that any of the models knows."""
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
        pairs = zip(self.weights, self.models_, strict=True)
        shares = [weight / len(own) for weight, own in pairs for _ in own]
        arrays = list(map(np.asarray, outputs))
        mean = np.asarray(sum(s * x.astype(float) for s, x in zip(shares, arrays, strict=True)))
        return mean.astype(np.float32) if any(x.dtype == np.float32 for x in arrays) else mean

    def _vote(self, predictions: list[Any]) -> Any:
        labels = np.unique(predictions)
        shares = [self._mean([each == label for each in predictions]) for label in labels]
        return labels[np.argmax(shares, axis=0)] if len(labels) else predictions[0]


def _aligned(outputs: Sequence[Any], known: Sequence[Any], *, are_decisions: bool) -> list[Any]:
    """Each model's output with a column for every class, if some model lacks a class.

    A class that a model lacks has no probability, or the mean decision value of the other models.
    """
    if np.ndim(known[0][0]) or all(np.array_equal(own, known[0]) for own in known):
        return list(outputs)
    classes, aligned = np.unique(np.concatenate(known)), []
    for output, own in zip(outputs, known, strict=True):
        columns = output if output.ndim > 1 else np.column_stack([-output, output])
        table = np.full((len(columns), len(classes)), np.nan, columns.dtype)
        table[:, np.searchsorted(classes, own)] = columns[:, : len(own)]
        aligned.append(table)
    missing = np.nanmean(aligned, axis=0) if are_decisions else 0
    return [np.where(np.isnan(table), missing, table) for table in aligned]
