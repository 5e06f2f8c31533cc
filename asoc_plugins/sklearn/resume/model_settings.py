"""The settings of an estimator that can change its scores, and which of them has been edited.

The variables that a function reads are compared one by one, since a cache or a log among them
changes without an edit.
"""

import inspect
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, TypeAlias

from asoc_plugins.core.space import is_estimator
from asoc_plugins.sklearn._private_api import configuration_of, may_be_count_or_share
from asoc_plugins.sklearn.models.library import is_library_default
from asoc_plugins.sklearn.resume.data_digest import digest_data
from asoc_plugins.sklearn.resume.digest import digest, digest_apart

# Settings that change how a fit runs or what it prints, and not the model.
HARMLESS = {
    *("n_jobs", "n_threads", "nthread", "num_thread", "num_threads", "thread_count"),
    *("verbose", "verbosity", "verbose_interval", "silent", "logging_level"),
    *("allow_writing_files", "train_dir", "force_col_wise", "force_row_wise"),
    *("histogram_pool_size", "used_ram_limit", "metric_period"),
}
# These are harmless only in scikit-learn's classes. In a user's own they may mean anything.
HARMLESS_IN_SKLEARN = {"memory", "cache_size", "pre_dispatch", "copy", "copy_X", "copy_x"}
HOOKS = ("on_", "callback")  # A function with a name that begins so only watches a fit.

SCORER = "the scorer"  # Stands for a setting's name, beside the variables that `scoring` reads.
DEFAULT = "default of "  # Begins the key of a setting that is at its library's default.
ITEMS = 1000  # Of a longer list or dict, only about so many items are compared, and its length.

# A digest for each setting's full name, and for each "variable in setting". None is for a variable
# that the search itself changes.
Digests: TypeAlias = dict[str, str | None]


class ModelSettings:
    """Digests of the estimator's settings, to detect edits between one `fit` and the next.

    An upgrade of a library may add a setting or change a default. So a setting is edited only if
    its value differs, and it is or was at something other than the default.
    """

    def __init__(self, estimator: Any, scoring: Any) -> None:
        self._digests: Digests = {}
        self._variables: dict[str, Any] = {}
        for name, value in [*_settings(estimator), (SCORER, scoring)]:
            self._digests[name], variables = digest_apart(value)
            self._variables |= {f"{each} in {name}": values for each, values in variables.items()}
        del self._digests[SCORER]  # The fingerprint has its code.
        self._digests |= {
            k: digest(list(map(_digest_variable, v))) for k, v in self._variables.items()
        }

    def digests(self) -> Digests:
        """Arrays are not read again, since they may be large and are seldom written to."""
        for name, values in self._variables.items():
            is_watched = self._digests[name] and not any(hasattr(each, "shape") for each in values)
            if is_watched and self._digests[name] != digest(list(map(_digest_variable, values))):
                self._digests[name] = None
        return dict(self._digests)

    def edit(self, earlier: Digests, candidates: Sequence[Mapping[str, Any]]) -> str | None:
        """Describe the outermost setting that differs from the `earlier` digests, or return None.

        A setting is ignored if every earlier candidate overrode it.
        """
        now = self._digests
        keys = (key for key in earlier.keys() | now.keys() if not key.startswith(DEFAULT))
        for key in sorted(keys, key=lambda k: (" in " in k, k.count("__"), k)):
            variable, _, name = key.rpartition(" in ")
            parts = name.split("__")
            holders = {"__".join(parts[: end + 1]) for end in range(len(parts))}
            old, new = (each.get(key, each.get(DEFAULT + key, "")) for each in (earlier, now))
            is_same = old in (None, new)
            if not is_same and any(map(holders.isdisjoint, candidates or [{}])):
                what = (
                    "scoring" if name == SCORER else f"value of the estimator's setting {name!r}"
                )
                return f"another {what}" + f" (its variable {variable!r} differs)" * bool(variable)
        return None


def _settings(estimator: Any) -> Iterator[tuple[str, Any]]:
    settings = estimator.get_params()
    prefixes = {name.rpartition("__")[0] for name in settings}
    for prefix, owner in [("", estimator), *((f"{k}__", v) for k, v in settings.items())]:
        if is_estimator(owner):
            yield from ((prefix + name, value) for name, value in configuration_of(owner).items())
    for name, value in settings.items():
        prefix, _, own = name.rpartition("__")
        owner = settings.get(prefix, estimator)
        is_hook = own.startswith(HOOKS) and (value is None or callable(value))
        is_step = is_estimator(value) or (
            isinstance(value, str) and value in ("drop", "passthrough")
        )
        if (_is_harmless(owner, own) and not is_step) or is_hook:
            continue
        is_default = is_library_default(owner, own, value)
        if type(value) is int and not may_be_count_or_share(owner, own):
            is_default |= is_library_default(owner, own, value := float(value))
        elif own == "stop_words" and isinstance(value, list):  # Often made from a set.
            value = frozenset(value)
        if is_estimator(value) and (name in prefixes or not value.get_params()):
            value = type(value)  # Its settings have names of their own.
        elif isinstance(value, list):
            value = [_without_step(item, name.removesuffix(own), settings) for item in value]
        yield DEFAULT * is_default + name, value


def _is_harmless(owner: Any, name: str) -> bool:
    if name not in HARMLESS_IN_SKLEARN:
        return name in HARMLESS
    bases = (k for k in type(owner).__mro__ if k.__module__.startswith(("sklearn.", "imblearn.")))
    return any(name in inspect.signature(base).parameters for base in bases)


def _digest_variable(value: Any) -> str:
    if isinstance(getattr(value, "shape", None), tuple):
        return digest_data(value)
    if isinstance(value, list | tuple | dict) and len(value) > ITEMS:
        items = value.items() if isinstance(value, dict) else value
        return digest([len(value), *islice(items, 0, None, len(value) // ITEMS)])
    return digest_apart(value)[0] if isinstance(value, re.Pattern) else digest(value)


def _without_step(item: Any, prefix: str, settings: Mapping[str, Any]) -> Any:
    """A pipeline's `(name, step)` and the like, less the step, which is a setting of its own."""
    is_named = isinstance(item, tuple | list) and len(item) > 1 and isinstance(item[0], str)
    return (item[0], *item[2:]) if is_named and prefix + item[0] in settings else item
