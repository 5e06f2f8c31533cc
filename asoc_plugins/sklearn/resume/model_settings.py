"""The settings of an estimator that can change its scores, and which of them has been edited."""

import inspect
import sys
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from asoc_plugins.core.space import is_estimator
from asoc_plugins.sklearn.resume.data_digest import digest_with_data

# Settings that change how a fit runs or what it prints, and not the model.
HARMLESS = {
    *("n_jobs", "n_threads", "nthread", "num_thread", "num_threads", "thread_count"),
    *("verbose", "verbosity", "verbose_interval", "silent", "logging_level"),
    *("memory", "cache_size", "pre_dispatch", "copy", "copy_X", "copy_x"),
    *("allow_writing_files", "train_dir", "importance_type"),
}
HOOKS = ("on_", "callback")  # A function with a name that begins so only watches a fit.

# A digest for each setting's full name. None is for one that changes as it is used.
Digests: TypeAlias = Mapping[str, str | None]


def digest_settings(estimator: Any) -> dict[str, str]:
    """Leaves out a library's defaults, so that an upgrade which adds a setting is no edit."""
    settings, digests = estimator.get_params(), {}
    prefixes = {name.rpartition("__")[0] for name in settings}
    for name, value in settings.items():
        prefix, _, own = name.rpartition("__")
        is_hook = own.startswith(HOOKS) and (value is None or callable(value))
        if own in HARMLESS or is_hook or _is_default(settings.get(prefix, estimator), own, value):
            continue
        if is_estimator(value) and (name in prefixes or not value.get_params()):
            value = type(value)  # Its settings have names of their own.
        elif isinstance(value, list):
            value = [_without_step(item, name.removesuffix(own), settings) for item in value]
        digests[name] = digest_with_data(value)
    return digests


def edited_setting(
    earlier: Digests, now: Digests, candidates: Sequence[Mapping[str, Any]]
) -> str | None:
    """The outermost setting that differs, and that some earlier candidate did not replace."""
    for name in sorted(earlier.keys() | now.keys(), key=lambda name: (name.count("__"), name)):
        if earlier.get(name, "") not in (None, now.get(name, "")):
            parts = name.split("__")
            holders = {"__".join(parts[: end + 1]) for end in range(len(parts))}
            if any(holders.isdisjoint(candidate) for candidate in candidates):
                return name
    return None


def _without_step(item: Any, prefix: str, settings: Mapping[str, Any]) -> Any:
    """A pipeline's `(name, step)` and the like, less the step, which is a setting of its own."""
    is_named = isinstance(item, tuple | list) and len(item) > 1 and isinstance(item[0], str)
    return (item[0], *item[2:]) if is_named and prefix + item[0] in settings else item


def _is_default(owner: Any, name: str, value: Any) -> bool:
    """Whether the value is what an installed library gives that setting by default."""
    for kind in type(owner).__mro__[:-1]:
        init = vars(kind).get("__init__")
        if inspect.isfunction(init) and name in (found := inspect.signature(init).parameters):
            file = getattr(sys.modules.get(kind.__module__), "__file__", None) or ""
            default = found[name].default
            return "-packages" in file and digest_with_data(value) == digest_with_data(default)
    return value is None
