"""Candidates keep apart where the score jumps about, and still close in where it is smooth."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import uniform
from sklearn.base import BaseEstimator

from asoc_plugins.sklearn import ASOCSearchCV

NAMES = "a", "b", "c"


class Bowl(BaseEstimator):
    """Its `jitter` is the same for the same settings, as that of a seeded model is."""

    def __init__(self, a=0.9, b=0.9, c=0.9, jitter=0.0):
        self.a, self.b, self.c, self.jitter = a, b, c, jitter

    def fit(self, X, y=None):
        return self

    def score(self, X, y=None):
        point = np.array([self.a, self.b, self.c])
        luck = np.random.default_rng((point * 60).astype(int)).normal()
        return self.jitter * luck - (np.abs(point - 0.3) ** 1.7).sum()


def searched(model, spec, seed, **options):
    space = dict.fromkeys(NAMES, spec)
    search = ASOCSearchCV(model, space, n_iter=40, cv=2, random_state=seed, **options)
    return search.fit(np.zeros((4, 1)))


@pytest.mark.parametrize("batch_size", [1, 4])
def test_the_budget_is_not_spent_beside_a_lucky_candidate(batch_size):
    shares = []
    for seed in range(4):
        search = searched(Bowl(jitter=0.2), uniform(0, 1), seed, batch_size=batch_size)
        points = np.array([[p[name] for name in NAMES] for p in search.cv_results_["params"]])
        shares.append(np.mean(cdist(points, points[[search.best_index_]], "chebyshev") < 0.1))
    assert np.mean(shares) < 0.35


def test_a_smooth_score_is_still_refined():
    assert np.median([searched(Bowl(), uniform(0, 1), s).best_score_ for s in range(3)]) > -0.005


def test_the_best_of_a_few_listed_values_is_found_beside_its_neighbours():
    values = [n / 10 for n in range(10)]
    for seed in range(3):
        assert searched(Bowl(), values, seed).best_params_ == dict.fromkeys(NAMES, 0.3)
