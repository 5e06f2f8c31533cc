"""A search's data and settings as text, so that a later `fit` can name what has changed.

The text need not show every change, nor only real ones: the stored best is evaluated again.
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
from asoc_plugins.sklearn.models.library import is_library_default

Setup: TypeAlias = dict[str, str]

SETTING, HASH = "value of the estimator's setting ", "hash "
HASHED_BY = "hashed by"  # The types and versions that decide the hashes of the data.
HARMLESS = re.compile(r"n_jobs|thread|verbos|silent|logging|memory|cache|_dir|callback|^on_")
SECRET = re.compile(r"key|token|secret|passw|credential|auth|@", re.IGNORECASE)
LONGEST = 60  # Characters. A longer text, or one that may be secret, is stored as a checksum.


def setup_of(search: Any, X: Any, y: Any, params: Mapping[str, Any], *, hashes: bool) -> Setup:
    arrays = {"X": X, "y": y} | {name: each for name, each in params.items() if _is_array(each)}
    terms = {"estimator": type(search.estimator).__qualname__}
    terms |= {name: _short(name, getattr(search, name)) for name in ("scoring", "cv")}
    terms |= {name: _short(name, value) for name, value in params.items() if name not in arrays}
    terms |= {f"{SETTING}{k!r}": _short(k, v) for k, v in _settings(search.estimator)}
    kinds = [type(each).__module__.partition(".")[0] for each in arrays.values()]
    versions = [getattr(sys.modules[x], "__version__", x) for x in (*kinds, "numpy", "joblib")]
    terms[HASHED_BY] = " ".join(map(str, [*sys.version_info[:2], *versions])) if hashes else ""
    return terms | {name: HASH + (_hash(each) if hashes else "") for name, each in arrays.items()}


def changes(old: Setup, new: Setup, searched: Collection[str]) -> list[str]:
    """The terms that differ, but for `searched` settings. A setup may be known in part."""
    names = list(new | old) if HASHED_BY in old else list(old)
    starts = tuple(f"{SETTING}'{name}{end}" for name in searched for end in ("'", "__"))
    has_hashes = old.get(HASHED_BY) == new[HASHED_BY]
    return [
        name
        for name in names
        if old.get(name) != new.get(name)
        and not name.startswith((HASHED_BY, *starts))
        and (has_hashes or not all(each.get(name, "").startswith(HASH) for each in (old, new)))
    ]


def as_phrase(name: str, old: Setup) -> str:
    was = old.get(name, "the default" if name.startswith(SETTING) else "none")
    return f"another {name}" + ("" if was.startswith((HASH, "checksum")) else f" ({was})")


def as_text(value: Any, *, is_whole: bool = True) -> str:
    """A `repr` that holds in another process. Unless `is_whole`, an estimator is its class."""
    if is_estimator(value):
        own = _settings(value, deep=False) if is_whole else ()
        return f"{type(value).__name__}({', '.join(f'{k}={as_text(v)}' for k, v in own)})"
    if type(value) in (list, tuple, set, frozenset, dict):
        items = value.items() if type(value) is dict else value
        texts = [as_text(each, is_whole=is_whole) for each in items]
        return f"[{', '.join(texts if type(value) in (list, tuple) else sorted(texts))}]"
    return " ".join(re.sub(r" at 0x\w+", "", repr(as_python(value))).split())


def _settings(estimator: Any, *, deep: bool = True) -> Iterator[tuple[str, Any]]:
    """Those that can change a score, and are not at the defaults, which an upgrade may change."""
    settings = estimator.get_params(deep=deep)
    for name, value in settings.items():
        prefix, _, own = name.rpartition("__")
        owner = settings.get(prefix, estimator)
        if not (HARMLESS.search(own) or is_library_default(owner, own, value)):
            yield name, value


def _short(name: str, value: Any) -> str:
    text = as_text(value, is_whole=False)
    is_shown = len(text) <= LONGEST and not SECRET.search(f"{name} {text}")
    return text if is_shown else f"checksum {zlib.crc32(text.encode(errors='replace')):08x}"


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
        elif sparse.issparse(data):
            data = data.shape, *(each.astype(float) for each in sparse.find(data.tocsr()))
        return str(joblib.hash(np.asarray(data, order="C") if type(data) is np.ndarray else data))
    return ""
