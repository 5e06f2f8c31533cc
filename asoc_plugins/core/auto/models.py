"""The history as one table, and the models that one proposal fits to its columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats, Indices, Mask
from asoc_plugins.core.surrogate import WINDOW, Kernel, Posterior, PriorMean, Sample, fit

# A run explores at first. That fades between these numbers of results for each parameter, where
# at most `MAX_COUNTED` parameters count.
EXPLORING, MAX_COUNTED = (2, 7), 7
MAX_CONSTRAINTS = 6  # More constraints than this share one model, of the largest of them.


class Observations(NamedTuple):
    """A row for each result. One that was stopped early has the loss that it was heading for."""

    coordinates: Floats
    losses: Floats  # A column for each objective, and NaN for a failure.
    constraints: Floats  # NaN where a constraint was not reported.
    ages: Indices  # How many results have come since each.
    incumbents: Indices  # The places of the feasible results that a candidate has to beat.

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

    def constraint_samples(self) -> list[Sample | None]:
        """A sample for the failures, then one for each constraint. None where all results pass."""
        constraints = self.constraints
        if constraints.shape[1] > MAX_CONSTRAINTS:
            constraints = _largest(constraints)
        columns = np.where(self.failed, 0.5, -0.5), *_finite(constraints).T
        return [self._constraint_sample(column) for column in columns]

    def _constraint_sample(self, values: Floats) -> Sample | None:
        if not (values > 0).any():
            return None
        return Sample(self.coordinates, values, self.ages, _threshold(values))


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


class Models(NamedTuple):
    """A posterior for each objective, and for each constraint that some result has violated.

    Not failing counts as the first constraint.
    """

    observations: Observations
    objectives: list[Posterior]
    constraints: list[Posterior]
    # The kernels to start the next fit from: of the failures, the objectives and the constraints.
    kernels: list[Kernel]
    exploration: float  # How much the run still explores, from 1 down to 0.

    @classmethod
    def fitted(
        cls,
        space: Space,
        observations: Observations,
        kernels: Sequence[Kernel],
        initial: Kernel,
        steps: int,
        prior_mean: PriorMean | None,
    ) -> "Models":
        """Fit each quantity, starting from its entry in `kernels`, or else from `initial`.

        The `prior_mean` serves a single objective, until it has more results than one window.
        While the run explores, a model predicts the average loss far from any result. That
        average is low, since results gather in good places, so unvisited places look attractive.
        """
        objectives = observations.objective_samples()
        failures, *constraints = observations.constraint_samples()
        samples = [failures, *objectives, *constraints]
        kernels = [*kernels, *[initial] * (len(samples) - len(kernels))]
        per_parameter = len(observations.losses) / min(space.dimension, MAX_COUNTED)
        exploration = float(np.interp(per_parameter, EXPLORING, [1, 0]))
        models = cls(observations, [], [], kernels, exploration)
        for place, sample in enumerate(samples):
            if sample is not None:
                is_objective = 1 <= place <= len(objectives)
                is_guided = is_objective and len(objectives) == 1 and len(sample.values) <= WINDOW
                model = fit(
                    space,
                    sample,
                    kernels[place],
                    steps=steps,
                    fit_mean=not is_objective or not exploration,
                    prior_mean=prior_mean if is_guided else None,
                )
                (models.objectives if is_objective else models.constraints).append(model)
                kernels[place] = model.next_kernel
        return models

    def given(self, pending: Floats) -> "Models":
        return self._replace(
            objectives=[model.given(pending) for model in self.objectives],
            constraints=[model.given(pending) for model in self.constraints],
        )

    def rivals(self) -> Floats:
        """The targets to beat: a row for each incumbent, and for each feasible pending point."""
        pending = np.array([model.pending_targets for model in self.objectives])
        for model in self.constraints:
            pending[:, model.pending_targets > model.window.thresholds] = np.nan
        incumbents = self.observations.coordinates[self.observations.incumbents]
        told = [
            model.window.thresholds if model.kernel.is_exact else model.predict(incumbents)[0]
            for model in self.objectives
        ]
        return np.hstack([told, pending[:, ~np.isnan(pending[0])]]).T
