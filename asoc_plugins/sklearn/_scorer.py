"""The metrics that `scoring="auto"` may choose in place of the estimator's own score."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import metrics
from sklearn.utils.class_weight import compute_sample_weight

ARGUMENTS = {"d2_pinball_score": "alpha", "d2_tweedie_score": "power"}


@dataclass(frozen=True)
class Scorer:
    """Unlike scikit-learn's scorers, it takes class weights, and folds that lack a class."""

    metric: str
    number: float = 0  # A quantile, a Tweedie power, or the factor on the Brier score.
    class_weight: Any = None  # "balanced", or a dict.

    @property
    def name(self) -> str:
        argument = ARGUMENTS.get(self.metric)
        name = f"{self.metric}({argument}={self.number:g})" if argument else self.metric
        if (name, self.class_weight) == ("accuracy", "balanced"):
            return "balanced_accuracy"
        return name if self.class_weight is None else f"{name} with class weights"

    def __call__(self, model: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        y = np.ravel(y)
        weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight, float)
        if self.class_weight == "balanced":
            weights = weights * compute_sample_weight("balanced", y)
        elif self.class_weight is not None:
            weights = weights * [self.class_weight.get(label, 1) for label in y.tolist()]
        if self.metric == "neg_brier_score":
            is_true = y[:, None] == np.asarray(model.classes_)
            errors = ((model.predict_proba(X) - is_true) ** 2).sum(axis=1)
            errors = errors + ~is_true.any(axis=1)  # An unseen class has a probability of zero.
            return -self.number * float(np.average(errors, weights=weights))
        if self.metric == "roc_auc":
            if len(np.unique(y)) < 2:
                return 0.5
            has_margins = hasattr(model, "decision_function")
            ranks = model.decision_function(X) if has_margins else model.predict_proba(X)[:, 1]
            is_positive = y == model.classes_[1]
            return float(metrics.roc_auc_score(is_positive, ranks, sample_weight=weights))
        function = getattr(metrics, self.metric.removesuffix("_score") + "_score")
        more = {ARGUMENTS[self.metric]: self.number} if self.metric in ARGUMENTS else {}
        return float(function(y, np.ravel(model.predict(X)), sample_weight=weights, **more))
