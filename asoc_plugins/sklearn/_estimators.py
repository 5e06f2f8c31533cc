"""The search's `estimator` and `param_distributions`, which may list several models."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline


def is_several(estimator: Any) -> bool:
    return isinstance(estimator, list | tuple | dict)


def is_routing() -> bool:
    return bool(get_config()["enable_metadata_routing"])


def named_models(estimator: Any) -> dict[str, Any]:
    """The models by name: "" for a single one, and in a list, the class of the last step."""
    if not isinstance(estimator, list | tuple):
        return dict(estimator) if isinstance(estimator, dict) else {"": estimator}
    models, counts = {}, Counter[str]()
    for model in estimator:
        counts[name := type(last_step(model)[1]).__name__] += 1
        models[name if counts[name] == 1 else f"{name}-{counts[name]}"] = model
    return models


def first_model(estimator: Any) -> Any:
    return next(iter(named_models(estimator).values()), None)


def models_with_spaces(estimator: Any, spaces: Any) -> dict[str, tuple[Any, Any]]:
    """By name, each model and its space, which is None for the default one."""
    models = named_models(estimator)
    if not is_several(estimator):
        return {"": (estimator, spaces)}
    are_models = (isinstance(k, str) and k and hasattr(v, "fit") for k, v in models.items())
    if not (models and all(are_models)):
        raise TypeError(
            "estimator must be an estimator, a list of them, or a dict of them by name"
        )
    if len(set(map(is_classifier, models.values()))) > 1:
        raise ValueError(
            "estimator has both classifiers and regressors, whose scores do not compare"
        )
    if spaces is None:
        spaces = {}
    elif isinstance(spaces, list) and len(spaces) == len(models):
        spaces = dict(zip(models, spaces, strict=True))
    if not isinstance(spaces, Mapping) or spaces.keys() - models.keys():
        raise ValueError(
            f"With the models {list(models)}, param_distributions must be a dict of spaces by "
            "those names, or a list with a space or None for each."
        )
    return {name: (model, spaces.get(name)) for name, model in models.items()}


def last_step(estimator: Any) -> tuple[str, Any]:
    """The model at the end of any pipelines, with the prefix of its settings."""
    prefix = ""
    while isinstance(estimator, Pipeline) and estimator.steps:
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    return prefix, estimator


def fit_params_of(model: Any, params: Mapping[str, Any]) -> Mapping[str, Any]:
    """`sample_weight` goes to a pipeline's last step, so that one argument serves every model."""
    if "sample_weight" not in params or is_routing():
        return params
    routed = last_step(model)[0] + "sample_weight"
    return {routed if name == "sample_weight" else name: v for name, v in params.items()}
