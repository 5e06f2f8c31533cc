"""Estimators that several tests share. Workers import this module, so it imports little."""

import os
import time

import numpy as np
from simulation import Simulation
from sklearn.base import BaseEstimator
from sklearn.linear_model import Ridge


class Stub(BaseEstimator):
    """Takes any data and learns nothing. Its best `x` is 0.3, and `value` has no effect."""

    def __init__(self, x=0.5, value=None):
        self.x, self.value = x, value

    def fit(self, X, y):
        self.rows_ = np.shape(X)[0]
        return self

    def score(self, X, y):
        return -((self.x - 0.3) ** 2)


class Timed(Stub):
    """Each fit takes `seconds` on the simulated clock."""

    def __init__(self, x=0.5, seconds=1):
        self.x, self.seconds = x, seconds

    def fit(self, X, y):
        Simulation.current.spend(self.seconds)
        return super().fit(X, y)


class Risky(Ridge):
    """Hangs if `alpha` is 2, and ends its process if it is 3. Its best `alpha` is the least."""

    def fit(self, X, y):
        time.sleep(600 * (self.alpha == 2))
        return os._exit(3) if self.alpha == 3 else super().fit(X, y)


class Writes(Ridge):
    """Spoils every array that it is given."""

    def fit(self, X, y, sample_weight=None):
        super().fit(X, y, sample_weight)
        X[:], y[:], sample_weight[:] = 0, 0, 0
        return self

    def predict(self, X):
        predictions, X[:] = super().predict(X), 0
        return predictions
