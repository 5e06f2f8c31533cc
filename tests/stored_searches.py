"""The searches that are stored as fixtures under several versions of Python and the libraries.

`python tests/stored_searches.py FOLDER` writes those that the folder lacks for the running
versions. The fixtures of format 4 were written with release 0.3 on the `PYTHONPATH`.
"""

import statistics
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import RidgeCV
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import KFold

from asoc_plugins.sklearn import ASOCSearchCV

X, Y = np.arange(40.0)[:, None] % 7, np.arange(40.0) % 3
SPACE = {"guess": [0.0, 1.0, 2.0]}


class Scorer:
    def __call__(self, model, x, y):
        return model.score(x, y)


class Guess(RegressorMixin, BaseEstimator):
    """Takes any data, and anything as `extra` or `option`."""

    def __init__(self, guess=0.0, extra=None, option=None):
        self.guess, self.extra, self.option = guess, extra, option

    def fit(self, x, y):
        return self

    def predict(self, x):
        return np.full(np.shape(x)[0], self.guess)


@dataclass
class Row:
    size: int


def objects():
    """A splitter, a scorer, a setting and options that are objects."""
    space = {"cv": [KFold(2), KFold(3), KFold(4)]}
    return ASOCSearchCV(RidgeCV(scoring=Scorer()), space, cv=KFold(2), scoring=Scorer()), X


def rows():
    """Data that are objects."""
    return ASOCSearchCV(Guess(), SPACE, cv=2), [Row(size) for size in range(40)]


def frame():
    columns = {"x": X[:, 0], "text": ["a", np.nan] * 20, "kind": pd.Categorical(["u", "v"] * 20)}
    return ASOCSearchCV(Guess(), SPACE, cv=2), pd.DataFrame(columns)


def library_objects():
    """Objects whose private contents differ between versions of their library."""
    scorer = make_scorer(mean_pinball_loss, greater_is_better=False, alpha=0.2)
    space = {"option": [Path("a"), Path("b"), statistics.median]}
    dates = pd.to_datetime(["2020-01-01", None] * 20)
    x = frame()[1].assign(date=dates)
    return ASOCSearchCV(Guess(extra=x.columns), space, cv=2, scoring=scorer), x


def write(folder):
    python = "python{}.{}".format(*sys.version_info)
    pandas = f"pandas{pd.__version__.partition('.')[0]}"
    makers = {objects: python, rows: python, frame: pandas}
    if folder.name != "v4":  # Format 4 hashed their private contents.
        makers[library_objects] = f"{python}-{pandas}"
    for make, versions in makers.items():
        if not (path := folder / f"{make.__name__}-{versions}.json").exists():
            search, x = make()
            search.set_params(n_iter=2, checkpoint=path, random_state=0).fit(x, Y)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
