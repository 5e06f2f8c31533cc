"""Decide whether a search finds its booster's rounds, and within which cap."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline

from asoc_plugins.core.space import is_number
from asoc_plugins.sklearn._private_api import metric_name, positive_label, scorers_by_metric
from asoc_plugins.sklearn._settings import Settings, target_metric
from asoc_plugins.sklearn.fitting.folds import Fold, sizes_of
from asoc_plugins.sklearn.fitting.rounds.early_stopping import EarlyStopping, searched_values
from asoc_plugins.sklearn.fitting.rounds.libraries import LIBRARIES, Library, library_of
from asoc_plugins.sklearn.spaces import is_library_default, settings_of, synonyms_of

MOST_ROUNDS = 2000  # The cap, if neither the space nor the estimator gives one.
FEWEST_ROWS = 10  # "auto" does not let a smaller test fold choose the rounds.
NO_BOOSTER = (
    "only the boosters of LightGBM, XGBoost and CatBoost and scikit-learn's histogram boosting "
    "can stop early, on their own or as the last step of a pipeline"
)


def plan_early_stopping(
    settings: Settings, scorer: Any, fit_params: Mapping[str, Any], folds: list[Fold]
) -> EarlyStopping | None:
    """How to find the booster's rounds, or None if they are to be searched like any setting.

    Raises `ValueError` if `early_stopping=True` and the estimator cannot stop early.
    """
    if not settings.early_stopping:
        return None
    is_auto, space = isinstance(settings.early_stopping, str), settings.param_distributions
    prefix, booster = _last_step(settings.estimator)
    if (library := library_of(booster)) is None:
        return None if is_auto else _refuse(booster, NO_BOOSTER)
    searched = {} if space is None else searched_values(space)
    passed = {k.rpartition("__")[2]: v for k, v in fit_params.items() if v is not None}
    if obstacle := next(_obstacles(library, booster, prefix, searched, passed), None):
        return None if is_auto else _refuse(booster, obstacle)

    own = booster.get_params()
    is_asked = any(own.get(each) not in (None, False, "auto") for each in library.asks)
    is_customized = "callbacks" in passed or own.get("callbacks") or _has_own_fit(booster)
    # `feasible` may limit the rounds, and would see only their cap.
    is_customized = is_customized or space is not None or settings.feasible is not None
    is_noisy = min(sizes_of(test for _, test in folds)) < FEWEST_ROWS
    if is_auto and not is_asked and (is_customized or is_noisy):
        return None
    names = synonyms_of(booster, library.rounds)
    rounds = next((n for n in names if prefix + n in searched or own.get(n)), library.rounds)
    is_given = own.get(rounds) and not is_library_default(booster, rounds, own[rounds])
    if several := scorers_by_metric(scorer):
        scorer = several[str(target_metric(settings, list(several)))]
    return EarlyStopping(
        library=library,
        prefix=prefix,
        rounds=rounds,
        cap=int(own[rounds]) if is_given else MOST_ROUNDS,
        own_rounds=settings_of(booster)[rounds],
        off={name: value for name, value in library.off.items() if own.get(name)},
        is_asked=is_asked,
        patience=_own_patience(library, own) if is_asked else None,
        metric=_metric(settings, scorer),
        positive=positive_label(scorer),
    )


def _last_step(estimator: Any) -> tuple[str, Any]:
    """The estimator at the end of any pipelines, with the prefix of its settings."""
    prefix = ""
    while isinstance(estimator, Pipeline) and estimator.steps:
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    return prefix, estimator


def _refuse(model: Any, cause: str) -> Any:
    raise ValueError(
        f"early_stopping=True cannot be used with this {type(model).__name__}: {cause}. "
        "Pass early_stopping=False to fit the estimator as you have configured it."
    )


def _obstacles(
    library: Library,
    booster: Any,
    prefix: str,
    searched: Mapping[str, list[Any]],
    passed: Mapping[str, Any],
) -> Iterator[str]:
    """Each reason why the search cannot stop this booster early, as a phrase."""
    stopping = [prefix + name for name in library.asks + library.patience + library.controls]
    for name in searched:
        if prefix.startswith(f"{name}__") or name in stopping:
            yield f"the space searches {name!r}"
    for setting, barred in library.barred.items():
        listed = [x for n in synonyms_of(booster, setting) for x in searched.get(prefix + n, ())]
        for value in listed or [settings_of(booster).get(setting)]:
            if value in barred:
                yield f"with {setting}={value!r} it cannot stop early"
    for name in passed.keys() & set(library.barred_params):
        yield f"fit was given {name}"
    for callback in passed.get("callbacks") or booster.get_params().get("callbacks") or ():
        if "EarlyStopping" in type(callback).__name__:
            yield "it has a callback for early stopping, which needs an eval_set of your own"
    if _has_own_fit(booster):
        parameters = inspect.signature(booster.fit).parameters.values()
        if not any(each.kind is each.VAR_KEYWORD for each in parameters):
            yield "its overridden fit method does not accept **kwargs"


def _has_own_fit(booster: Any) -> bool:
    """Whether a subclass fits in a way of its own, which may not suit validation rows."""
    return type(booster).fit.__module__.partition(".")[0] not in LIBRARIES


def _own_patience(library: Library, own: Mapping[str, Any]) -> int | None:
    values = (own.get(name, 0) for name in library.patience)
    return next((int(x) for x in values if is_number(x) and x > 0), None)


def _metric(settings: Settings, scorer: Any) -> str | None:
    if settings.scoring is None:
        return "accuracy_score" if is_classifier(settings.estimator) else "r2_score"
    return metric_name(scorer)
