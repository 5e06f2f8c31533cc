"""The models of one proposal, and the acquisition function that they make."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from asoc_plugins.core.auto.acquisition import (
    Term,
    depth,
    feasibility,
    improvement,
    optimism,
    safety_margin,
)
from asoc_plugins.core.auto.front import hypervolume_improvement
from asoc_plugins.core.auto.observations import Observations
from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate import WINDOW, Kernel, Posterior, PriorMean, fit


class Models(NamedTuple):
    """A posterior for each objective, and for each constraint that some result has violated.

    Not failing counts as the first constraint.
    """

    observations: Observations
    objectives: list[Posterior]
    constraints: list[Posterior]
    # The kernels to start the next fit from: of the failures, the objectives and the constraints.
    kernels: list[Kernel]

    @classmethod
    def fitted(
        cls,
        space: Space,
        observations: Observations,
        kernels: Sequence[Kernel],
        initial: Kernel,
        *,
        steps: int,
        prior_mean: PriorMean | None,
        exploits: bool,
    ) -> "Models":
        """A quantity that has none of the `kernels` yet starts from the `initial` one.

        The `prior_mean` serves a single objective, until it has more results than one window.
        For a proposal that `exploits`, the objectives' models fit their constant mean.
        """
        objectives = observations.objective_samples()
        samples = [observations.failure_sample(), *objectives, *observations.constraint_samples()]
        kernels = [*kernels, *[initial] * (len(samples) - len(kernels))]
        models = cls(observations, [], [], kernels)
        for place, sample in enumerate(samples):
            if sample is not None:
                is_objective = 1 <= place <= len(objectives)
                is_guided = is_objective and len(objectives) == 1 and len(sample.values) <= WINDOW
                model = fit(
                    space,
                    sample,
                    kernels[place],
                    steps=steps,
                    fit_mean=exploits or not is_objective,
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

    def terms(self, reachable: Floats | None) -> list[Term]:
        """The logs of the expected improvement, and of the chance of meeting each constraint.

        Until a result is feasible, only those chances count. Where fixed values keep the
        candidates from the best point, `reachable` has points that they can reach.
        """
        margin, first = safety_margin(self.observations), self.objectives[0]
        terms = [feasibility(model, margin) for model in self.constraints]
        if not len(self.observations.incumbents):
            return terms
        if len(self.objectives) > 1:
            return [*terms, hypervolume_improvement(self.objectives, self._rivals())]
        to_beat, factor = float(self._rivals().min()), optimism(first)
        # Improvement on a value far below all predictions would reward uncertainty alone.
        if reachable is not None and (least := float(first.predict(reachable)[0].min())) > to_beat:
            to_beat, factor = least, 1
        return [*terms, improvement(first, to_beat, factor)]

    def allows(self, coordinates: Floats) -> bool:
        """Whether a point is expected to succeed and be feasible, with any safety margin."""
        margin = max(safety_margin(self.observations), 0)
        return all(depth(model, coordinates)[0] >= margin for model in self.constraints)

    def _rivals(self) -> Floats:
        """A row of targets for each incumbent, and each pending point that should be feasible."""
        pending = np.array([model.pending_targets for model in self.objectives])
        for model in self.constraints:
            pending[:, model.pending_targets > model.window.thresholds] = np.nan
        incumbents = self.observations.coordinates[self.observations.incumbents]
        told = [
            model.predict(incumbents)[0]
            if model.kernel.is_noisy or model.kernel.is_timed
            else model.window.thresholds
            for model in self.objectives
        ]
        return np.hstack([told, pending[:, ~np.isnan(pending[0])]]).T
