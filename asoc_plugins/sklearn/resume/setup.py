"""A search's data and settings as text, so that a later `fit` can name what has changed.

The text need not show every change, since the stored best is also evaluated again.
"""

import re
import sys
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import joblib
import numpy as np
from scipy import sparse

from asoc_plugins.core.space import as_python, is_estimator
from asoc_plugins.sklearn._estimators import named_models
from asoc_plugins.sklearn.models.library import is_library_default

Setup: TypeAlias = dict[str, str]

SETTING, HASH = "value of the estimator's setting ", "hash "
VERSIONS = "versions"  # Of Python and the libraries, which may change a hash or a default.
# The names of settings that cannot change a score.
HARMLESS = re.compile(
    r"n_jobs|thread|verbos|silent|logging|memory|cache|_dir|^copy|dispatch|callback|^on_"
)
SECRET = re.compile(r"key|token|secret|passw|credential|auth|@", re.IGNORECASE)
LONGEST = 60  # Characters. A longer text, or one that may be secret, is stored as a checksum.


def setup_of(search: Any, X: Any, y: Any, params: Mapping[str, Any], *, hashes: bool) -> Setup:
    """A text for each *term*: the estimator, its settings, the data and the like."""
    arrays = {"X": X, "y": y} | {name: each for name, each in params.items() if _is_array(each)}
    models = named_models(search.estimator)
    kinds = {name: type(each).__qualname__ for name, each in models.items()}
    terms = {"estimator": ", ".join(f"{k}: {kind}" if k else kind for k, kind in kinds.items())}
    terms |= {name: _short(name, getattr(search, name)) for name in ("scoring", "cv")}
    terms |= {name: _short(name, value) for name, value in params.items() if name not in arrays}
    parts = [*arrays.values(), *models.values()]
    for name, model in models.items():
        start = f"{name}__" if name else ""
        terms |= {f"{SETTING}{start + k!r}": _short(k, v) for k, v in _settings(model)}
        parts += model.get_params().values()
    packages = set(map(_package, parts)) | {"numpy", "joblib"}
    known = {f"{x} {v}" for x in packages if (v := getattr(sys.modules.get(x), "__version__", ""))}
    terms[VERSIONS] = ", ".join(["Python {}.{}".format(*sys.version_info), *sorted(known)])
    return terms | {k: f"{HASH}{_package(v)} {_hash(v)}" for k, v in arrays.items() if hashes}


def changes(old: Setup, new: Setup, searched: Collection[str]) -> list[str]:
    """The terms that differ, but for the `searched` settings.

    Hashes and settings do not compare after an upgrade, which may change either text.
    """
    is_upgraded = is_complete(old) and not _has_same_versions(old, new)
    starts = [f"{SETTING}'{name}{end}" for name in searched for end in ("'", "__")]
    skipped = (VERSIONS, SETTING) if is_upgraded else (VERSIONS, *starts)

    def differs(name: str) -> bool:
        was, now = old.get(name, ""), new.get(name, "")
        if was.startswith(HASH) or now.startswith(HASH):
            if not (was and now):  # Such as weights. Without X, nothing was hashed.
                return "X" in old and "X" in new
            is_same_package = was.split()[:2] == now.split()[:2]
            return was != now and is_same_package and not is_upgraded
        return was != now and not name.startswith(skipped)

    return list(filter(differs, new | old if is_complete(old) else old))


def is_complete(setup: Setup) -> bool:
    """False for the setup of an older format, which has only some of the terms."""
    return VERSIONS in setup


def _has_same_versions(old: Setup, new: Setup) -> bool:
    """Of the libraries that both use."""
    was, now = (dict(x.split(" ", 1) for x in each[VERSIONS].split(", ")) for each in (old, new))
    return all(was[name] == now[name] for name in was.keys() & now.keys())


def as_phrase(name: str, old: Setup) -> str:
    was = old.get(name, "the default" if name.startswith(SETTING) else HASH)
    return f"another {name}" + ("" if was.startswith((HASH, "checksum")) else f" ({was})")


def as_text(value: Any) -> str:
    """A `repr` that is the same in another process."""
    if is_estimator(value):
        own = (f"{name}={as_text(each)}" for name, each in _settings(value, deep=False))
        return f"{type(value).__name__}({', '.join(own)})"
    if type(value) in (list, tuple, set, frozenset, dict):
        texts = list(map(as_text, value.items() if type(value) is dict else value))
        # A list of strings, such as stop words, may have been made from a set.
        is_ordered = type(value) in (list, tuple) and {str} != set(map(type, value))
        return f"[{', '.join(texts if is_ordered else sorted(texts))}]"
    with suppress(Exception):  # A `repr` can fail, as that of a scorer of a `partial` does.
        return " ".join(re.sub(r" at 0x\w+|(?<=\d)\.0$", "", repr(as_python(value))).split())
    return type(value).__name__


def _settings(estimator: Any, *, deep: bool = True) -> Iterator[tuple[str, Any]]:
    """The settings that can change a score. Defaults are left out, as an upgrade may move them."""
    settings = estimator.get_params(deep=deep)
    for name, value in settings.items():
        prefix, _, own = name.rpartition("__")
        owner = settings.get(prefix, estimator)
        if not (HARMLESS.search(own) or is_library_default(owner, own, value)):
            yield name, value


def _short(name: str, value: Any) -> str:
    text = type(value).__name__ if is_estimator(value) else as_text(_without_steps(value))
    is_shown = len(text) <= LONGEST and not SECRET.search(f"{name} {text}")
    return text if is_shown else f"checksum {zlib.crc32(text.encode(errors='replace')):08x}"


def _without_steps(value: Any) -> Any:
    """A pipeline's steps and the like are settings with names of their own."""
    if type(value) in (list, tuple):
        return [_without_steps(each) for each in value if not is_estimator(each)]
    return value


def _package(value: Any) -> str:
    return str(type(value).__module__.partition(".")[0])


def _is_array(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) and all(np.isscalar(item) for item in value[:1])
    return is_list or hasattr(value, "shape")


def _hash(data: Any) -> str:
    """The data is put in one layout first, since the hash would depend on that."""
    with suppress(Exception):  # What cannot be pickled cannot be hashed.
        if hasattr(data, "iloc"):
            columns = data.items() if data.ndim == 2 else [("", data)]
            data = [(name, joblib.hash(column.array.copy())) for name, column in columns]
        elif hasattr(data, "columns"):
            data = [(name, joblib.hash(np.array(data[name]))) for name in data.columns]
        elif hasattr(data, "tocsr"):
            data = data.shape, *(each.astype(float) for each in sparse.find(data.tocsr()))
        return str(joblib.hash(np.asarray(data, order="C") if type(data) is np.ndarray else data))
    return ""
