"""Score candidates by what the surrogates of all objectives and constraints expect of them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from asoc_plugins.core.results import Undominated, is_nondominated
from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats, Indices
from asoc_plugins.core.surrogate.gaussian_process import log_expected_improvement
from asoc_plugins.core.surrogate.kernel import Metric
from asoc_plugins.core.surrogate.local_model import Sample, Screen

LATEST, ALLOWED = 8, 3  # Of so many latest results, so many may be infeasible without a retreat.
MAX_CONSTRAINTS = 6  # More than this share one surrogate, of the worst of them.
RULED_OUT = 1e30  # Puts a candidate behind all others, whatever they promise.
FRONT = 64  # Points of the front that a candidate is measured against: accuracy against time.
MARGIN = 0.3  # Volume counts this share past the front's ends: the ends against the middle.


class Evidence(NamedTuple):
    """Observations, of which the surrogates are centred on the first."""

    coordinates: Floats
    losses: Floats  # A column for each objective, and NaN for a failure.
    constraints: Floats  # NaN where one was not reported.
    ages: Indices
    leaders: Indices  # The places of those that a candidate has to beat. None is infeasible.


def count_screens(objectives: int, constraints: int) -> int:
    return objectives + (constraints if constraints <= MAX_CONSTRAINTS else 1)


def _worst(constraints: Floats) -> Floats:
    sizes = np.abs(np.where(np.isfinite(constraints), constraints, 0))
    typical = np.median(sizes, axis=0)
    with np.errstate(over="ignore"):
        scaled = constraints / np.where(typical > 0, typical, 1)
    return np.asarray(np.fmax.reduce(scaled, axis=1, keepdims=True))


def _limit(values: Floats) -> Floats:
    """Zero, unless that is what a constraint reports all over its feasible side."""
    violations = values[(values > 0) & (values < np.inf)]
    is_flat = not (values < 0).any() and (values == 0).any()
    return np.array([violations.min(initial=np.inf) / 2 if is_flat else 0.0])


class Panel:
    """One proposal's surrogates. Call `convene` before `score`."""

    def __init__(self, space: Space, metrics: list[Metric], evidence: Evidence) -> None:
        coordinates, losses, constraints, ages, leaders = evidence
        if len(leaders) > FRONT and losses.shape[1] > 1:
            leaders = _thinned(losses, leaders)
        self._is_smoothed = metrics[0].is_noisy or metrics[0].is_timed
        self._is_noisy = metrics[0].is_noisy
        self._leaders = coordinates[leaders]
        self.objectives = [
            Screen(space, metric, Sample(coordinates, column, ages), column[leaders])
            for metric, column in zip(metrics, losses.T, strict=False)
        ]
        self._constraints = []
        # A surrogate can be sure of an edge and wrong, so after a run of misses a candidate must
        # be this many deviations inside it. Else the search would hover just outside an optimum.
        misses = (constraints[ages <= LATEST] > 0).any(axis=1).sum()
        self._safety = (misses - ALLOWED) / 2 if misses > ALLOWED and len(leaders) else -math.inf
        if constraints.shape[1] > MAX_CONSTRAINTS:
            constraints = _worst(constraints)
        for metric, column in zip(metrics[losses.shape[1] :], constraints.T, strict=True):
            if (column > 0).any():
                known = ~np.isnan(column)
                sample = Sample(coordinates[known], column[known], ages[known])
                self._constraints.append(Screen(space, metric, sample, _limit(column)))

    def newton(self) -> Floats | None:
        """`Screen.newton`, where the losses of one objective alone decide."""
        is_plain = len(self.objectives) == 1 and not (self._constraints or self._is_smoothed)
        return self.objectives[0].newton() if is_plain else None

    def follow_windows(self) -> None:
        for screen in self.objectives + self._constraints:
            screen.follow_window()

    def learn(self, steps: int) -> None:
        for screen in self.objectives + self._constraints:
            screen.learn(steps)

    def convene(self, number: int, running: Floats) -> None:
        """Fit the surrogates, and settle what there is to beat.

        Proposals alternate between the surrogate's two prior means: the hopeful one finds other
        basins, and the fitted one finishes the present basin.
        """
        expected = np.array([s.fit(running, fit_mean=number % 2 == 1) for s in self.objectives])
        for screen in self._constraints:
            expected[:, screen.fit(running, fit_mean=True) > screen.marks] = np.nan
        known = [
            s.predict(self._leaders)[0] if self._is_smoothed else s.marks for s in self.objectives
        ]
        rivals = np.hstack([known, expected[:, ~np.isnan(expected[0])]]).T
        self._bar: float | Undominated | None = None
        if len(self._leaders) and len(self.objectives) == 1:
            self._bar = float(rivals.min())
        elif len(self._leaders):
            front = rivals[is_nondominated(rivals)]
            margin = MARGIN * np.maximum(np.ptp(front, axis=0), 1)
            self._bar = Undominated(front, front.max(axis=0) + margin)

    def score(self, coordinates: Floats) -> Floats:
        """The logarithm of the expected improvement, times the chance of being feasible."""
        scores = self._feasibility(coordinates)
        if self._bar is None:
            return scores
        if isinstance(self._bar, Undominated):
            means, deviations = np.stack([s.predict(coordinates) for s in self.objectives], axis=1)
            return scores + np.log(np.maximum(self._bar.expected_gain(means, deviations), 1e-300))
        mean, deviation = self.objectives[0].predict(coordinates)
        if self._is_noisy:  # Another draw is worth little where the doubt is below the noise.
            noise = self.objectives[0].noise
            scores += np.log(np.maximum(1 - noise / np.hypot(noise, deviation), 1e-12))
        return scores + log_expected_improvement(self._bar - mean, deviation)

    def _feasibility(self, coordinates: Floats) -> Floats:
        scores = np.zeros(len(coordinates))
        for screen in self._constraints:
            mean, deviation = screen.predict(coordinates)
            inside = (screen.marks - mean) / np.hypot(deviation, screen.noise)
            scores += log_ndtr(inside) - RULED_OUT * np.maximum(self._safety - inside, 0)
        return scores


def _thinned(losses: Floats, leaders: Indices) -> Indices:
    """The part of a front about the first observation in full, and the rest in outline."""
    places = np.argsort(np.argsort(losses[np.r_[0, leaders]], axis=0), axis=0)
    nearest = leaders[np.argsort(((places[1:] - places[0]) ** 2).sum(axis=1))]
    return np.union1d(nearest[: FRONT // 2], leaders[: FRONT // 2])
