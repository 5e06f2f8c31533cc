"""What must stay the same for the scores of a later `fit` to compare with the earlier ones."""

import sys
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import sklearn

from asoc_plugins.sklearn._scores import Scores
from asoc_plugins.sklearn._settings import Settings
from asoc_plugins.sklearn.fitting import Fold, is_listed, is_repeatable
from asoc_plugins.sklearn.resume.data_digest import digest_data
from asoc_plugins.sklearn.resume.digest import (
    digest,
    digest_apart,
    digests_by_any_python,
    portable_digest,
)
from asoc_plugins.sklearn.resume.model_settings import ModelSettings
from asoc_plugins.sklearn.resume.old_digests import digest_of_format_3, digests_of_format_2

VERSION = 4  # The format in which the digests of the data last changed.
SOFTWARE = "Python {}.{}".format(*sys.version_info), f"scikit-learn {sklearn.__version__}"

Fingerprint: TypeAlias = dict[str, list[Any]]  # For each term, the digests that are accepted.


class Terms:
    """The estimator, data, groups, folds and scoring of one `fit`."""

    def __init__(
        self,
        settings: Settings,
        X: Any,
        y: Any,
        params: Mapping[str, Any],
        listed_folds: list[Fold] | None,
    ) -> None:
        """`listed_folds` are those of a `cv` that is an iterable."""
        self._settings, self._data = settings, {"X": X, "y": y, "groups": params.get("groups")}
        # Weights and the like are data. Other metadata, such as callbacks, need not compare.
        self._arrays = {k: v for k, v in params.items() if k != "groups" and _is_array(v)}
        self._listed_folds = listed_folds
        self._digests = self._digests_of_data(digest_data) | self._digests_of_code()
        self._model_settings = ModelSettings(settings.estimator, settings.scoring)

    def stamp(self, scores: Scores) -> None:
        """Mark the scores as belonging to these terms."""
        scores.fingerprint, scores.settings = self._fingerprint(), self._model_settings.digests()
        scores.estimator = type(self._settings.estimator).__qualname__

    def difference(self, scores: Scores) -> str | None:
        """How the search of these scores differs from this one, as a phrase for the error."""
        if scores.estimator not in (None, type(self._settings.estimator).__qualname__):
            return f"another estimator, a {scores.estimator}"
        if differs := self._other_terms(scores):
            return f"another {differs[0]}"
        if scores.settings is None:  # Formats 1 to 4 did not store them.
            return None
        return self._model_settings.edit(scores.settings, scores.candidates)

    def _fingerprint(self) -> Fingerprint:
        """A scorer or splitter may change as it is used, so it is accepted as it is now too."""
        now = self._digests | self._digests_of_code()
        accepted = {name: sorted({first, now[name]}) for name, first in self._digests.items()}
        return accepted | {"version": [VERSION], "software": list(SOFTWARE)}

    def _other_terms(self, scores: Scores) -> list[str]:
        earlier = scores.fingerprint
        if not isinstance(earlier["X"], list):
            return [k for k, v in self._as_in_format_2().items() if earlier[k] not in v]
        now = {name: {each} for name, each in self._digests.items()}
        if "version" not in earlier:
            now |= {k: {v} for k, v in self._digests_of_data(digest_of_format_3).items()}
        if scores.settings is None:  # Formats 3 and 4, which included the scorer's variables.
            now["scoring"] = digests_by_any_python(self._scoring())
            if not is_listed(self._settings.cv):
                now["cv"] |= digests_by_any_python(self._settings.cv)
        return [k for k, v in now.items() if k in earlier and v.isdisjoint(earlier[k])]

    def _digests_of_data(self, digest_of: Callable[[Any], str]) -> dict[str, str]:
        digests = {name: digest_of(data) for name, data in self._data.items()} | {
            "set of weights or other metadata": digest(
                {k: digest_of(v) for k, v in self._arrays.items()}
            ),
            "return_train_score": digest(bool(self._settings.return_train_score)),
        }
        if hasattr(self._data["X"], "columns"):
            digests["order of columns"] = digest(list(self._data["X"].columns))
        if (folds := self._listed_folds) is not None:
            digests["cv"] = digest([[digest_of(rows) for rows in fold] for fold in folds])
        return digests

    def _digests_of_code(self) -> dict[str, str]:
        cv, (scoring, _) = self._settings.cv, digest_apart(self._scoring())
        return {"scoring": scoring} | ({} if is_listed(cv) else {"cv": portable_digest(cv)})

    def _scoring(self) -> Any:
        scoring = self._settings.scoring
        return sorted(scoring) if isinstance(scoring, list | tuple) else scoring

    def _as_in_format_2(self) -> Fingerprint:
        """The weaker fingerprint of formats 1 and 2."""
        cv, scoring = self._settings.cv, self._settings.scoring
        is_named = cv is None or isinstance(cv, Integral) or hasattr(cv, "split")
        if not (scoring is None or isinstance(scoring, str)):
            scoring = "callable" if callable(scoring) else sorted(map(str, scoring))
        return {name: digests_of_format_2(data) for name, data in self._data.items()} | {
            "cv": [repr(cv) if is_named and is_repeatable(cv) else type(cv).__name__],
            "scoring": [scoring],
            "return_train_score": [bool(self._settings.return_train_score)],
        }


def upgrade_note(scores: Scores) -> str:
    """A sentence to end an error with, if other versions stored these scores, or else nothing."""
    others = [str(each) for each in scores.fingerprint.get("software", ()) if each not in SOFTWARE]
    return bool(others) * (
        f". The search was stored with {' and '.join(others)}. With another version, "
        "an unchanged function or object can count as changed"
    )


def _is_array(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) and all(np.isscalar(item) for item in value[:1])
    return is_list or hasattr(value, "shape")
