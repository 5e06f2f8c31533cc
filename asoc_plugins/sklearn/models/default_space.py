"""`default_space`: the libraries' ranges for an estimator, and for those inside it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_regressor
from sklearn.compose import ColumnTransformer
from sklearn.preprocessing import FunctionTransformer

from asoc_plugins.core.space import Int, is_estimator, is_number, option_key
from asoc_plugins.sklearn._estimators import last_step
from asoc_plugins.sklearn._private_api import declared_limits, is_search
from asoc_plugins.sklearn.models.library import (
    AsIs,
    is_library_default,
    listed_class,
    name_in_effect,
    settings_of,
)
from asoc_plugins.sklearn.models.step_input import StepInput

FAR = 100  # A range is not widened to a library's default that lies over this factor outside it.


def default_space(estimator: Any, X: Any = None, y: Any = None) -> dict[str, Any]:
    """The space that `ASOCSearchCV` searches if it is given none, as a dict to read or edit.

    The solver, the kernel and the like stay fixed, and only parameters that apply to them are
    searched. If you have set a booster's parameter under a synonym, that synonym is searched.

    Parameters
    ----------
    estimator : estimator
        A model, which may be a subclass, or inside a pipeline or a wrapper.
        These have a space: logistic regression, ridge, lasso, elastic net, SGD, linear and kernel
        SVMs, nearest neighbours, trees, random forests, extra trees, gradient boosting with and
        without histograms, AdaBoost, the MLP, naive Bayes, the count and TF-IDF vectorizers, and
        the classifiers, regressors and rankers of LightGBM, XGBoost and CatBoost. Any other
        raises `ValueError`.
    X, y : array-like, optional
        The data. The ranges suit its size and scale as the model gets it. So a pipeline's earlier
        steps are fitted on 5% of the rows (at least 100, at most 1,000), or on more if they
        fail on so few. If they still fail, the features are taken to be standardized.

    Notes
    -----
    The ranges include the estimator's own settings. The exceptions are a zero on a log scale, a
    setting that means no limit, a value that could be invalid, and a library's default that is
    over 100 times outside the range for this data.

    `ASOCSearchCV` adjusts this space further, and does not adjust a copy that you pass to it. With
    a copy, also pass `early_stopping=True` to have a booster's rounds found. The search scales
    penalties by the mean sample weight, and keeps `n_neighbors` within the smallest fold. For
    a LightGBM whose rounds are found, it also searches `extra_trees` and `subsample`, and has
    learning rates from 0.02 to 0.3.

    Examples
    --------
    >>> from sklearn.svm import SVC
    >>> list(default_space(SVC())), list(default_space(SVC(kernel="linear")))
    (['C', 'gamma'], ['C'])
    """
    return find_default_space(StepInput(X, y, estimator), None).ranges


class DefaultSpace(NamedTuple):
    ranges: dict[str, Any]
    untuned: dict[str, Any]  # The estimator's own settings for those names.
    as_numbers: dict[str, Any]  # The same, with a number for a setting such as "scale".


def find_default_space(data: StepInput, booster_prefix: str | None) -> DefaultSpace:
    """The space of `data.estimator`. The booster at that prefix will have its rounds found."""
    if not is_estimator(estimator := data.estimator):
        raise TypeError(f"estimator must be an estimator, got {estimator!r}")
    found, settings = list(_ranges(estimator, "", data, booster_prefix)), estimator.get_params()
    if not found:
        raise ValueError(
            f"estimator is a {type(estimator).__name__}, which has no default space with its "
            "current settings. Give param_distributions, with Float, Int and Choice from "
            f"asoc_plugins, or with lists and scipy.stats distributions. {_example(estimator)}"
        )
    ranges = {name: spec for name, spec, _ in found}
    untuned = {name: settings[name] for name in ranges if name in settings}
    return DefaultSpace(ranges, untuned, {name: number for name, _, number in found})


def _example(estimator: Any) -> str:
    """A range around one of the model's settings, within the limits that the model declares."""
    prefix, model = last_step(estimator)
    settings = model.get_params(deep=False)
    for name, own in settings.items():
        limits = declared_limits(model, name, whole=False)
        if type(own) is float and 0 < own < math.inf and limits and name != "tol":
            low = max(own / 10, (own + 9 * limits[0]) / 10)
            high = min(10 * own, (own + limits[1]) / 2)
            return f'For example: {{"{prefix}{name}": Float({low:g}, {high:g}, log=True)}}'
    return f"Its settings include {', '.join(prefix + name for name in list(settings)[:5])}."


def _ranges(
    estimator: Any, prefix: str, data: StepInput, booster_prefix: str | None
) -> Iterator[tuple[str, Any, Any]]:
    """Each name to search, with its range and with the estimator's own setting as a number."""
    settings = estimator.get_params()
    is_prefit = settings.get("prefit") is True or str(settings.get("cv")) == "prefit"
    if is_search(estimator) or is_prefit or type(estimator).__name__ == "FrozenEstimator":
        return
    # A class such as `LogisticRegressionCV` tunes itself.
    if (listed := listed_class(estimator)) and "cv" not in settings:
        library, kind = listed
        own = defaultdict[str, Any](lambda: None, vars(estimator) | settings_of(estimator))
        own_data = replace(data, finds_rounds=True) if prefix == booster_prefix else data
        for usual_name, spec in library.spaces[kind](own, own_data).items():
            name = name_in_effect(estimator, usual_name)
            if spec is not None and (name in settings or library.takes_any_setting):
                number = library.as_number(name, own[name], data)
                is_default = is_library_default(estimator, name, own[name])
                yield prefix + name, _widened(spec, number, is_default), number
    for name, inner in settings.items():
        if "__" not in name and is_estimator(inner):
            inner_data = _input_of(name, settings, data)
            yield from _ranges(inner, f"{prefix}{name}__", inner_data, booster_prefix)


def _input_of(name: str, settings: Mapping[str, Any], data: StepInput) -> StepInput:
    """What the inner estimator of that name gets, from an outer one with these settings."""
    if name in (steps := dict(settings.get("steps") or ())):
        before = list(steps.values())[: list(steps).index(name)]
        return data.after(*filter(is_estimator, before))
    if name == "regressor" and "inverse_func" in settings:  # A transformed target.
        transformer = settings["transformer"]
        step = FunctionTransformer(settings["func"]) if transformer is None else transformer
        return replace(data, target_steps=(*data.target_steps, step))
    if name == "final_estimator" and not settings.get("passthrough") and data.y is not None:
        # It gets a column from each estimator of a stack: like the target, or like probabilities.
        y = np.asarray(data.y)
        like = y if y.ndim == 1 and is_regressor(settings[name]) else np.linspace(0, 1, len(y))
        X = np.broadcast_to(like[:, None], (len(y), len(settings["estimators"])))
        return replace(data, X=X, estimator=settings[name], steps=())
    for own, _, columns in settings.get("transformers") or ():
        if own == name:
            return data.after(ColumnTransformer([(name, "passthrough", columns)]))
    selects = "threshold" in settings and "importance_getter" in settings
    share = data.fold_share * _share_passed_on(settings, data)
    return replace(data, fold_share=share, selects=selects)


def _share_passed_on(settings: Mapping[str, Any], data: StepInput) -> float:
    """The share of a wrapper's rows that one inner fit may get: a fold, a bag or two classes."""
    size: Any = settings.get("max_samples", settings.get("min_samples"))
    size = size or getattr(settings.get("cv"), "train_size", None)
    share = float(size) if is_number(size) else 1.0
    return min(share / (data.rows * data.fold_share) if isinstance(size, Integral) else share, 0.5)


def _widened(spec: Any, own: Any, is_default: bool) -> Any:
    """The range or the list, widened to hold the estimator's own setting if it can."""
    if isinstance(spec, AsIs):
        return spec.spec
    if isinstance(spec, list):
        return spec if own is None or option_key(own) in map(option_key, spec) else [*spec, own]
    if not (is_number(own) and 0 <= own < math.inf):  # A negative one may mean "no limit".
        return spec
    if own == 0 and (spec.log or isinstance(spec, Int)):  # So may zero, which has no logarithm.
        return spec
    if is_default and spec.log and not spec.low / FAR <= own <= spec.high * FAR:
        return spec
    own = round(own) if isinstance(spec, Int) else own
    return type(spec)(min(spec.low, own), max(spec.high, own), log=spec.log)
