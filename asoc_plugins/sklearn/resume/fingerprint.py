"""What must stay the same for the scores of a later `fit` to compare with the earlier ones."""

import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import PackageNotFoundError, version
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from asoc_plugins.sklearn._folds import Fold, is_listed, is_repeatable
from asoc_plugins.sklearn._scores import Scores
from asoc_plugins.sklearn.resume.data_digest import digest_data
from asoc_plugins.sklearn.resume.digest import CURRENT, Rules, digest, digest_apart
from asoc_plugins.sklearn.resume.model_settings import ModelSettings
from asoc_plugins.sklearn.resume.old_digests import (
    OLD_RULES,
    digest_of_format_3,
    digests_of_format_2,
)

VERSION = 4  # The format in which the digests of the data last changed.

Hash: TypeAlias = Callable[..., str]  # It takes data and `rules`.
Accepted: TypeAlias = dict[str, list[Any]]  # For each term, the digests that are accepted.


class Fingerprint:
    """The estimator, data, groups, folds and scoring of one `fit`."""

    def __init__(
        self,
        estimator: Any,
        X: Any,
        y: Any,
        params: Mapping[str, Any],
        cv: Any,
        listed_folds: list[Fold] | None,
        scoring: Any,
        with_train: bool,
    ) -> None:
        """`listed_folds` are those of a `cv` that is an iterable."""
        self._kind, self._cv, self._scoring = type(estimator).__qualname__, cv, scoring
        self._with_train = bool(with_train)
        self._data = {"X": X, "y": y, "groups": params.get("groups")}
        # Weights and the like are data. Other metadata, such as callbacks, need not compare.
        self._arrays = {k: v for k, v in params.items() if k != "groups" and _is_array(v)}
        self._listed_folds = listed_folds
        self._digests = self._digests_of_data(digest_data, CURRENT) | self._digests_of_code()
        self._model_settings = ModelSettings(estimator, scoring)

    def stamp(self, scores: Scores) -> None:
        """Mark the scores as belonging to this search."""
        scores.fingerprint, scores.settings = self._accepted(), self._model_settings.digests()
        scores.estimator = self._kind

    def difference(self, scores: Scores) -> str | None:
        """How the search of these scores differs from this one, as a phrase for the error."""
        if scores.estimator not in (None, self._kind):
            return f"another estimator, a {scores.estimator}"
        if differs := self._other_terms(scores):
            return f"another {differs[0]}"
        if scores.settings is None:  # Formats 1 to 4 did not store them.
            return None
        return self._model_settings.edit(scores.settings, [x.params for x in scores.candidates])

    def _accepted(self) -> Accepted:
        """A scorer or splitter may change as it is used, so it is accepted as it is now too."""
        now = self._digests | self._digests_of_code()
        accepted = {name: sorted({first, now[name]}) for name, first in self._digests.items()}
        return accepted | {"version": [VERSION], "software": list(_software())}

    def _other_terms(self, scores: Scores) -> list[str]:
        earlier = scores.fingerprint
        if not isinstance(earlier["X"], list):
            return [k for k, v in self._as_in_format_2().items() if earlier[k] not in v]
        differing = [k for k, v in self._digests.items() if k in earlier and v not in earlier[k]]
        if "software" not in earlier:  # As in formats 3 and 4.
            hash_data = digest_data if "version" in earlier else digest_of_format_3
            for rules in OLD_RULES:
                if differing:
                    old = self._as_in_format_3_or_4(hash_data, rules)
                    differing = [k for k in differing if old[k] not in earlier[k]]
        return differing

    def _digests_of_data(self, hash_data: Hash, rules: Rules) -> dict[str, str]:
        digest_of = partial(hash_data, rules=rules)
        digests = {name: digest_of(data) for name, data in self._data.items()} | {
            "set of weights or other metadata": digest(
                {k: digest_of(v) for k, v in self._arrays.items()}
            ),
            "return_train_score": digest(self._with_train),
        }
        if hasattr(self._data["X"], "columns"):
            digests["order of columns"] = digest(list(self._data["X"].columns), rules)
        if (folds := self._listed_folds) is not None:
            digests["cv"] = digest([[digest_of(rows) for rows in fold] for fold in folds])
        return digests

    def _digests_of_code(self) -> dict[str, str]:
        cv, (scoring, _) = self._cv, digest_apart(self._sorted_scoring())
        return {"scoring": scoring} | ({} if is_listed(cv) else {"cv": digest(cv)})

    def _sorted_scoring(self) -> Any:
        scoring = self._scoring
        return sorted(scoring) if isinstance(scoring, list | tuple) else scoring

    def _as_in_format_3_or_4(self, hash_data: Hash, rules: Rules) -> dict[str, str]:
        """Those formats hashed the scorer together with its variables."""
        code = {"scoring": self._sorted_scoring()}
        if not is_listed(self._cv):
            code["cv"] = self._cv
        data = self._digests_of_data(hash_data, rules)
        return data | {name: digest(each, rules) for name, each in code.items()}

    def _as_in_format_2(self) -> Accepted:
        """The weaker fingerprint of formats 1 and 2."""
        cv, scoring = self._cv, self._scoring
        is_named = cv is None or isinstance(cv, Integral) or hasattr(cv, "split")
        if not (scoring is None or isinstance(scoring, str)):
            scoring = "callable" if callable(scoring) else sorted(map(str, scoring))
        return {name: digests_of_format_2(data) for name, data in self._data.items()} | {
            "cv": [repr(cv) if is_named and is_repeatable(cv) else type(cv).__name__],
            "scoring": [scoring],
            "return_train_score": [self._with_train],
        }


def upgrade_note(scores: Scores) -> str:
    """Sentences to end an error with, if other versions stored these scores, or else nothing."""
    stored = scores.fingerprint.get("software", ["an earlier release of asoc-plugins"])
    others = [str(each) for each in stored if each not in _software()]
    return bool(others) * (
        f". The search was stored with {' and '.join(others)}. An upgrade of Python or of a "
        "library can make something count as changed when it is not. If that is the cause, "
        "finish the search with the versions that stored it"
    )


@cache
def _software() -> tuple[str, ...]:
    """The versions that most often change a hash."""
    found = ["Python {}.{}".format(*sys.version_info)]
    for library in "scikit-learn", "pandas":
        with suppress(PackageNotFoundError):
            found.append(f"{library} {version(library)}")
    return tuple(found)


def _is_array(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) and all(np.isscalar(item) for item in value[:1])
    return is_list or hasattr(value, "shape")
