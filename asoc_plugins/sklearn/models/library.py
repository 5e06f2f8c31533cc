"""What the search needs to know of a library of models.

First come ranges that several libraries use. Then come `Library` and `BoostingLibrary`, which the
modules in `libraries/` fill in, and last the functions that apply them to any estimator.
"""

import inspect
import pkgutil
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from sklearn.base import clone

from asoc_plugins.core.space import Float, Int, is_estimator, option_key
from asoc_plugins.sklearn.models.step_input import StepInput

Settings: TypeAlias = Mapping[str, Any]
Ranges: TypeAlias = dict[str, Any]
# Gets the rounds that a fit has made, and says how many more there is time for.
RoundsLeft: TypeAlias = Callable[[int], float]
# A regressor's loss, as the metric that measures it, and that metric's quantile or power.
Loss: TypeAlias = tuple[str, float]
ABSOLUTE = "d2_pinball_score", 0.5
POISSON, GAMMA = ("d2_tweedie_score", 1), ("d2_tweedie_score", 2)


class AsIs(NamedTuple):
    """A range that must not be widened to the estimator's own setting, as the others are."""

    spec: Any


def log(low: float, high: float) -> Float:
    return Float(low, high, log=True)


def log_int(low: int, high: float) -> Int:
    return Int(low, max(int(high), low + 1), log=True)


def leaf_size(data: StepInput, low: int = 1) -> Int:
    return log_int(low, min(data.rows / 10, 200))


def rounds(data: StepInput) -> Int:
    return log_int(10, min(max(data.rows / 2, 300), 3000))


def leaves(data: StepInput, depth: int | None) -> Int | None:
    most = 2 ** min(depth, 9) if depth and depth > 0 else 512
    return log_int(3, min(data.rows / 8, most)) if most > 2 else None


def leaf_penalty(data: StepInput) -> Float:
    return log(1e-3 * data.weight, 100 * data.weight)


def feature_share(data: StepInput, low: float) -> Float | None:
    return Float(low, 1) if data.features > 1 else None


class Library:
    """A library of models. Only `spaces` is needed if they keep to scikit-learn's conventions.

    `spaces` maps the name of a class to a function `(own, data)` that returns its default space.
    A subclass gets the function of its nearest listed base. A model with a `cv` setting is taken
    to tune itself, and gets no space.

    - `own` has the estimator's settings by name, and gives None for a name that it lacks.
    - `data` describes the rows as the model gets them, as in `data.rows` and `data.features`.
    - The result has a `Float`, an `Int` or a list of options for each setting to search. None
      leaves a setting out, and a name that the estimator lacks is ignored. Each range is then
      widened to hold the estimator's own setting, unless it is wrapped in `AsIs`.

    `scoring="auto"` takes the `score` of a listed library's classes to be accuracy or R².
    """

    spaces: ClassVar[Mapping[str, Callable[[Settings, StepInput], Ranges]]] = {}
    # A string for each setting with several names, as in "eta learning_rate". If a model has set
    # more than one of them, the first has the effect.
    synonyms: Sequence[str] = ()
    takes_any_setting = False  # Whether `set_params` takes names that `get_params` does not list.
    copies_settings = False  # Whether `get_params` returns copies, which `clone` refuses.
    has_shares = True  # Whether a setting may take a count or a share, so that 1 and 1.0 differ.
    threads: str | None = None  # The setting for the thread count, if it ignores joblib's limits.

    def unlisted_defaults(self, model: Any) -> Settings:
        """The defaults that `get_params` leaves out, or gives as None."""
        return {}

    def is_unlisted_default(self, value: Any, default: Any) -> bool:
        """Whether a setting with this `value` acts as if it were left at its unlisted default."""
        return value is None or bool(np.isscalar(value) and value == default)

    def as_number(self, name: str, value: Any, data: StepInput) -> Any:
        """A setting's value in the unit of its range, as "sqrt" becomes a share of features."""
        return value

    def loss(self, model: Any) -> Loss | None:
        """A regressor's loss for `scoring="auto"`, such as `ABSOLUTE`. None is squared error."""
        return None

    def class_weight(self, model: Any, classes: list[Any]) -> Any:
        """The weight of each of the sorted `classes` as a dict, or "balanced", or None."""
        own = model.get_params()
        if isinstance(given := own.get("class_weight"), str | dict):
            return "balanced" if isinstance(given, str) else given
        positive = own.get("scale_pos_weight")
        return {classes[1]: positive} if positive not in (None, 1) and len(classes) == 2 else None


class BoostingLibrary(Library, ABC):
    """A library with boosters: models whose fit of many rounds holds every shorter fit.

    The search then finds the rounds by fitting once, and scoring that model `cut` back to fewer.
    """

    boosters: Sequence[str]  # The classes in `spaces` that can be cut back.
    rounds: str  # The name of the setting for the number of rounds.
    stopping: Sequence[str]  # The settings of the library's own early stopping.
    barred_params: Sequence[str]  # The arguments of `fit` with which a model cannot be cut back.
    starts: Sequence[Settings] = ()  # Changes to a booster's settings to try early on small data.

    def is_barred(self, name: str, value: Any) -> bool:
        """Whether a model with this setting cannot be cut back."""
        return False

    def stops_early(self, own: Settings) -> bool:
        """Whether the user has switched on the library's own early stopping."""
        return any(map(own.get, self.stopping))

    def needs_eval_set(self, own: Settings) -> bool:
        """Whether a fit without validation rows would fail."""
        return self.stops_early(own)

    def pins(self, own: Settings, most_rounds: int) -> dict[str, Any]:
        """Settings to fix, so that a fit never stops early and its first rounds never vary."""
        return dict.fromkeys(filter(own.get, self.stopping))

    def chosen_settings(self, fitted: Any) -> dict[str, Any]:
        """The settings that the library has chosen by itself, from the number of rounds."""
        return {}

    @abstractmethod
    def fit(self, model: Any, rounds_left: RoundsLeft, /, *rows: Any, **params: Any) -> Any:
        """Call `type(model).fit`, and end it once `rounds_left(rounds made)` is zero or less."""

    @abstractmethod
    def cut(self, fitted: Any, rounds: int) -> Any:
        """The model that a fit of so many rounds would give.

        This may be `fitted` itself, changed in a way that the next cut undoes.
        """

    def cut_copy(self, fitted: Any, rounds: int) -> Any:
        """Like `cut`, but the result is independent of `fitted`, so that it can be kept."""
        return self.cut(deepcopy(fitted), rounds)


def fit_with_callback(model: Any, callback: Any, *rows: Any, **params: Any) -> Any:
    """Fit with one more of the `callbacks`, unless a subclass's `fit` does not take those."""
    fit = type(model).fit
    taken = inspect.signature(fit).parameters.values()
    if any(each.name == "callbacks" or each.kind is each.VAR_KEYWORD for each in taken):
        params["callbacks"] = [*(params.get("callbacks") or ()), callback]
    return fit(model, *rows, **params)


@cache
def known_libraries() -> dict[str, Library]:
    """The `LIBRARY` of each module in `libraries/`, by the name of its package."""
    modules = pkgutil.iter_modules([str(Path(__file__).with_name("libraries"))])
    return {x.name: import_module(f".libraries.{x.name}", __package__).LIBRARY for x in modules}


def library_of(model: Any) -> Library:
    return next((library for library, _ in _known_bases(model)), Library())


def listed_class(model: Any) -> tuple[Library, str] | None:
    """The library and the name of the model's nearest class that has a default space."""
    return next((pair for pair in _known_bases(model) if pair[1] in pair[0].spaces), None)


def _known_bases(model: Any) -> Iterator[tuple[Library, str]]:
    for kind in type(model).__mro__:
        if library := known_libraries().get(kind.__module__.partition(".")[0]):
            yield library, kind.__name__


def clone_model(model: Any) -> Any:
    """scikit-learn's `clone`, also for the models of a library that `copies_settings`."""
    try:
        return clone(model, safe=False)
    except RuntimeError:
        if isinstance(model, dict):
            return {name: clone_model(each) for name, each in model.items()}
        if not is_estimator(model):
            return type(model)(map(clone_model, model))
        if not any(library_of(each).copies_settings for each in settings_of(model).values()):
            raise
        return type(model)(**clone_model(model.get_params(deep=False)))


def with_settings(estimator: Any, settings: Settings) -> Any:
    """A new model. The settings are cloned too, since they may be estimators."""
    return clone_model(estimator).set_params(**clone_model(settings))


def limit_threads(estimator: Any, threads: int) -> None:
    """Limit each model within it that would otherwise take every core."""
    for model in [estimator, *estimator.get_params().values()]:
        if (name := library_of(model).threads) and model.get_params().get(name) in (None, -1):
            model.set_params(**{name: threads})


def settings_of(estimator: Any) -> dict[str, Any]:
    """`get_params()` with unlisted defaults and all synonyms, and with the estimator under ""."""
    settings: dict[str, Any] = {"": estimator} | estimator.get_params()
    for prefix, owner in list(settings.items()):
        if is_estimator(owner):
            start = f"{prefix}__" if prefix else ""
            settings |= {start + k: value for k, value in _in_effect(owner).items()}
    return settings


def _in_effect(model: Any) -> dict[str, Any]:
    library, own = library_of(model), model.get_params(deep=False)
    given = {name: value for name, value in own.items() if value is not None}
    values = dict(library.unlisted_defaults(model)) | given
    for names in map(str.split, library.synonyms):
        if known := [name for name in names if name in given] or list(values.keys() & names):
            values |= dict.fromkeys(names, values[known[0]])
    return values


def synonyms_of(model: Any, name: str) -> list[str]:
    """Every name for that setting, with those first that override the others."""
    groups = map(str.split, library_of(model).synonyms)
    return next((names for names in groups if name in names), [name])


def name_in_effect(model: Any, name: str) -> str:
    """The name, or the synonym that the model has set and that would override it."""
    given = model.get_params()
    return next((each for each in synonyms_of(model, name) if given.get(each) is not None), name)


def is_library_default(owner: Any, name: str, value: Any) -> bool:
    """Whether the value is what an installed library's class gives that setting by default."""
    library = library_of(owner)
    if name in (unlisted := library.unlisted_defaults(owner)):
        return library.is_unlisted_default(value, unlisted[name])
    for kind in type(owner).__mro__[:-1]:
        init = vars(kind).get("__init__")
        if inspect.isfunction(init) and name in (found := inspect.signature(init).parameters):
            file = getattr(sys.modules.get(kind.__module__), "__file__", None) or ""
            default = found[name].default
            is_alike = type(value) is type(default) and option_key(value) == option_key(default)
            return "-packages" in file and is_alike  # The user may edit their own defaults.
    return value is None
