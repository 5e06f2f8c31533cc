"""What must stay the same for the scores of a later `fit` to compare with the earlier ones."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from numbers import Integral
from typing import Any, TypeAlias

import joblib
import numpy as np

from asoc_plugins.sklearn._digest import digest, digest_data
from asoc_plugins.sklearn._folds import is_listed, is_repeatable
from asoc_plugins.sklearn._settings import Settings

Fingerprint: TypeAlias = dict[str, list[Any]]  # For each term, the digests that are accepted.


class Terms:
    """The data, groups, folds and scoring of one `fit`."""

    def __init__(self, settings: Settings, X: Any, y: Any, params: Mapping[str, Any]) -> None:
        self._settings, self._data = settings, {"X": X, "y": y, "groups": params.get("groups")}
        # Weights and the like are data. Other metadata, such as callbacks, need not compare.
        arrays = {k: digest_data(v) for k, v in params.items() if k != "groups" and _is_array(v)}
        self._digests = {name: digest_data(data) for name, data in self._data.items()} | {
            "set of weights or other metadata": digest(arrays),
            "return_train_score": digest(bool(settings.return_train_score)),
        }
        if hasattr(X, "columns"):
            self._digests["order of columns"] = digest(list(X.columns))
        self._digests |= self._digests_of_code()

    def add_listed_folds(self, folds: Iterable[Any]) -> None:
        """For a `cv` that is an iterable, which can be read only once the search has begun."""
        self._digests["cv"] = digest([[digest_data(rows) for rows in fold] for fold in folds])

    def fingerprint(self) -> Fingerprint:
        """A scorer or splitter may change as it is used, so it is accepted as it is now too."""
        now = self._digests | self._digests_of_code()
        return {name: sorted({first, now[name]}) for name, first in self._digests.items()}

    def check(self, earlier: Mapping[str, Any]) -> None:
        if isinstance(earlier["X"], list):
            differs = [k for k, v in self._digests.items() if k in earlier and v not in earlier[k]]
        else:
            differs = [k for k, v in self._as_in_format_2().items() if v != earlier[k]]
        if differs:
            raise ValueError(
                f"warm_start=True continues a search that had another {differs[0]}, so the "
                "scores would not compare; pass the same one, or set warm_start=False"
            )

    def _digests_of_code(self) -> dict[str, str]:
        cv, scoring = self._settings.cv, self._settings.scoring
        names = sorted(scoring) if isinstance(scoring, list | tuple) else scoring
        return {"scoring": digest(names)} | ({} if is_listed(cv) else {"cv": digest(cv)})

    def _as_in_format_2(self) -> dict[str, Any]:
        """The weaker fingerprint of formats 1 and 2."""
        cv, scoring = self._settings.cv, self._settings.scoring
        is_named = cv is None or isinstance(cv, Integral) or hasattr(cv, "split")
        if not (scoring is None or isinstance(scoring, str)):
            scoring = "callable" if callable(scoring) else sorted(map(str, scoring))
        return {name: _digest_of_format_2(data) for name, data in self._data.items()} | {
            "cv": repr(cv) if is_named and is_repeatable(cv) else type(cv).__name__,
            "scoring": scoring,
            "return_train_score": bool(self._settings.return_train_score),
        }


def _is_array(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) and all(np.isscalar(item) for item in value[:1])
    return is_list or hasattr(value, "shape")


def _digest_of_format_2(data: Any) -> Any:
    """The contents of numeric data, and the shape or length of anything else."""
    if not hasattr(data, "shape"):
        return len(data) if hasattr(data, "__len__") else None
    with suppress(TypeError, ValueError, RuntimeError):
        if hasattr(data, "__array__") and (array := np.asarray(data)).dtype.kind in "biuf":
            return joblib.hash(np.ascontiguousarray(array))
    return str(data.shape)
