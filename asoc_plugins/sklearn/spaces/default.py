"""`default_space`: the table's entries for an estimator, and for those inside it."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from asoc_plugins.core.space import is_estimator
from asoc_plugins.sklearn._private_api import is_search
from asoc_plugins.sklearn.spaces.known_spaces import ALIASES, SPACES, Size
from asoc_plugins.sklearn.spaces.unstated_settings import BOOSTERS, libraries_of

USUAL = Size(rows=1000, features=20, variance=1.0)  # Stands in for data that is not given.
SAMPLE = 2**18  # About this many values show the variance of the data.


def default_space(estimator: Any, X: Any = None) -> dict[str, Any]:
    """The space that `ASOCSearchCV` searches if it is given none, as a dict to read or edit.

    Parameters
    ----------
    estimator : estimator
        One of scikit-learn's common models, or of LightGBM, XGBoost or CatBoost, or a subclass.
        It may be inside a pipeline or a wrapper. The space suits its other settings.
    X : array-like, optional
        The data, to whose size the ranges are suited.

    Examples
    --------
    >>> from sklearn.svm import SVC
    >>> list(default_space(SVC())), list(default_space(SVC(kernel="linear")))
    (['C', 'gamma'], ['C'])
    """
    if not is_estimator(estimator):
        raise TypeError(f"estimator must be an estimator, got {estimator!r}")
    if space := dict(_ranges(estimator, "", _size(X))):
        return space
    settings = estimator.get_params()
    example = next((k for k, v in settings.items() if type(v) is float), "parameter")
    raise ValueError(
        f"estimator is a {type(estimator).__name__}, for which there is no default space. Write "
        f'one, as in param_distributions={{"{example}": Float(1e-3, 1e3, log=True)}}, with Float, '
        "Int and Choice from asoc_plugins, or with lists and scipy.stats distributions."
    )


def _ranges(estimator: Any, prefix: str, size: Size) -> Iterator[tuple[str, Any]]:
    if is_search(estimator) or type(estimator).__name__ == "FrozenEstimator":
        return
    settings, libraries = estimator.get_params(), libraries_of(estimator)
    entries = (
        SPACES.get(k.__module__.partition(".")[0], {}).get(k.__name__)
        for k in type(estimator).__mro__
    )
    # A class such as `LogisticRegressionCV` tunes itself.
    if (entry := next(filter(None, entries), None)) and "cv" not in settings:
        own = defaultdict[str, Any](lambda: None, vars(estimator) | settings)
        for name, spec in entry(own, size).items():
            aliases = ALIASES.get(name, []) if libraries & BOOSTERS else []
            name = next((alias for alias in aliases if settings.get(alias) is not None), name)
            # CatBoost lists only the settings that it was given.
            if spec is not None and (name in settings or "catboost" in libraries):
                yield prefix + name, spec
    # The steps of a pipeline may rescale the data, and most often standardise it.
    size = size._replace(variance=1.0) if "steps" in settings else size
    for name, inner in settings.items():
        if "__" not in name and is_estimator(inner):
            yield from _ranges(inner, f"{prefix}{name}__", size)


def _size(X: Any) -> Size:
    if X is None:
        return USUAL
    shape = getattr(X, "shape", None) or (len(X), *np.shape(X[0] if len(X) else ()))
    size = Size(shape[0], max(shape[1], 1) if len(shape) > 1 else USUAL.features, 1.0)
    rows = slice(None, None, max(shape[0] * size.features // SAMPLE, 1))
    with suppress(TypeError, ValueError, KeyError), np.errstate(all="ignore"):  # X may be texts.
        sample = (X.tocsr() if hasattr(X, "tocsr") else getattr(X, "iloc", X))[rows]
        values = np.asarray(sample.toarray() if hasattr(X, "tocsr") else sample, dtype=float)
        if (values := values[np.isfinite(values)]).size and 1e-100 < values.var() < 1e100:
            return size._replace(variance=float(values.var()))
    return size
