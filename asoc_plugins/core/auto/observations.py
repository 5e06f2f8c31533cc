"""The history as one table for the models, and the sample of each quantity in that table."""

from typing import NamedTuple

import numpy as np

from asoc_plugins.core.results import History, Ranking, unscored_violations
from asoc_plugins.core.support import Floats, Indices, Mask
from asoc_plugins.core.surrogate import Sample

MAX_CONSTRAINTS = 6  # More constraints than this share one model, of the largest of them.
MAX_FRONT = 64  # Points of a Pareto front that a candidate is measured against. More take longer.


class Observations(NamedTuple):
    """A row for each result. One that was stopped early has the loss that it was heading for."""

    coordinates: Floats
    losses: Floats  # A column for each objective, and NaN for a failure.
    constraints: Floats  # NaN where a constraint was not reported.
    ages: Indices  # How many results have come since each.
    incumbents: Indices  # The places of the feasible results that a candidate has to beat.

    @classmethod
    def of(cls, history: History, ranking: Ranking, *, is_exact: bool) -> "Observations":
        """The ranked results. Unless the losses are exact, any feasible result may be the best."""
        order, scores = ranking
        feasible = np.flatnonzero(np.isfinite(scores) & history.is_feasible(order))
        constraints = history.constraints[order]
        if history.objectives > 1:
            losses = history.all_losses[order]
            incumbents = _thinned(losses, feasible[scores[feasible] == 0])
        else:
            losses, incumbents = scores[:, None], feasible[:1] if is_exact else feasible
            if constraints.size:  # `rank` gives a score to a violation that has no loss.
                losses = np.where(unscored_violations(history, order)[:, None], np.nan, losses)
        coordinates = history.coordinates(order, margin=1)
        return cls(coordinates, losses, constraints, len(history) - order, incumbents)

    @property
    def failed(self) -> Mask:
        """A result that broke a constraint and has no loss is infeasible, and not a failure."""
        return np.isnan(self.losses[:, 0]) & ~(self.constraints > 0).any(axis=1)

    def with_failures(self, coordinates: Floats, ages: Indices) -> "Observations":
        if not len(coordinates):
            return self
        losses, constraints = (
            np.pad(table, [(0, len(coordinates)), (0, 0)], constant_values=np.nan)
            for table in (self.losses, self.constraints)
        )
        ages = np.concatenate([self.ages, ages])
        coordinates = np.vstack([self.coordinates, coordinates])
        return Observations(coordinates, losses, constraints, ages, self.incumbents)

    def objective_samples(self) -> list[Sample]:
        return [
            Sample(self.coordinates, column, self.ages, column[self.incumbents])
            for column in self.losses.T
        ]

    def failure_sample(self) -> Sample | None:
        """A sample that treats failing as one more constraint, or None if nothing has failed."""
        return self._constraint_sample(np.where(self.failed, 0.5, -0.5))

    def constraint_samples(self) -> list[Sample | None]:
        """A sample for each constraint, or None for one that no result has violated."""
        constraints = self.constraints
        if constraints.shape[1] > MAX_CONSTRAINTS:
            constraints = _largest(constraints)
        return [self._constraint_sample(column) for column in _finite(constraints).T]

    def _constraint_sample(self, values: Floats) -> Sample | None:
        is_violated = (values > 0).any()
        return (
            Sample(self.coordinates, values, self.ages, _threshold(values))
            if is_violated
            else None
        )


def _thinned(losses: Floats, incumbents: Indices) -> Indices:
    """A large Pareto front's points nearest the first result, and its least crowded ones."""
    if len(incumbents) <= MAX_FRONT:
        return incumbents
    ranks = np.argsort(np.argsort(losses[np.r_[0, incumbents]], axis=0), axis=0)
    nearest = incumbents[np.argsort(((ranks[1:] - ranks[0]) ** 2).sum(axis=1))]
    return np.union1d(nearest[: MAX_FRONT // 2], incumbents[: MAX_FRONT // 2])


def _largest(constraints: Floats) -> Floats:
    """Each result's largest constraint, once all are scaled to a like size."""
    sizes = np.abs(np.where(np.isfinite(constraints), constraints, 0))
    typical = np.median(sizes, axis=0)
    with np.errstate(over="ignore"):
        scaled = constraints / np.where(typical > 0, typical, 1)
    return np.asarray(np.fmax.reduce(scaled, axis=1, keepdims=True))


def _finite(constraints: Floats) -> Floats:
    """The constraints, with each infinity cut to the largest finite size in its column."""
    if not np.isinf(constraints).any():
        return constraints
    sizes = np.abs(np.where(np.isfinite(constraints), constraints, 0)).max(axis=0)
    sizes[sizes == 0] = 1
    return np.asarray(np.clip(constraints, -sizes, sizes))


def _threshold(values: Floats) -> Floats:
    """The value that separates feasible from infeasible.

    It is zero, unless the constraint reports exactly zero wherever it holds. Then it is half the
    least violation, or the model would give every feasible point a chance of only a half.
    """
    is_flat = not (values < 0).any() and (values == 0).any()
    return np.array([values[values > 0].min() / 2 if is_flat else 0.0])
