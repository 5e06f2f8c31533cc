"""What counts as progress for one objective, with exact or with noisy losses."""

import numpy as np

from asoc_plugins.core.auto.acquisition import Score, log_expected_improvement
from asoc_plugins.core.auto.models import Models, Observations
from asoc_plugins.core.region import Region
from asoc_plugins.core.results import History, Ranking, is_nondominated, unscored_violations
from asoc_plugins.core.support import Floats, Indices
from asoc_plugins.core.surrogate import Posterior


class Goal:
    """What a proposal tries to beat: the least loss that was told.

    `NoisyGoal` and `FrontGoal` set other goals.
    """

    is_exact = True  # Whether the told losses alone say which point is best.
    # A kernel that is fitted to few results is too sure of itself, so while a run explores, its
    # deviations are enlarged by up to this share.
    optimism = 0.8

    def __init__(self, history: History) -> None:
        self._history = history

    def centred(self, ranking: Ranking, rng: np.random.Generator) -> Ranking:
        """The ranking, with that result first which the models are to be centred on."""
        return ranking

    def observations(self, ranking: Ranking) -> Observations:
        history, (order, scores) = self._history, ranking
        feasible = np.flatnonzero(np.isfinite(scores) & history.is_feasible(order))
        losses, incumbents = self._losses_and_incumbents(ranking, feasible)
        coordinates, ages = history.coordinates(order, margin=1), len(history) - order
        return Observations(coordinates, losses, history.constraints[order], ages, incumbents)

    def reranked(self, ranking: Ranking, model: Posterior) -> Ranking:
        """The results to take the pool from, in the light of the fitted surrogate."""
        return ranking

    def centres(self, ranking: Ranking) -> Indices:
        """The positions of the results that candidates are drawn about.

        They are the best one, and the infeasible ones that no other result beats in both loss and
        violation. A better feasible basin often lies beside one of those.
        """
        order, scores = ranking.take(np.flatnonzero(np.isfinite(ranking.scores)))
        if not (violations := self._history.violations(order)).any():
            return order[:1]
        is_promising = is_nondominated(np.column_stack([scores, violations])) & (violations > 0)
        return np.append(order[0], order[1:][is_promising[1:]])

    def gain(self, models: Models, region: Region) -> Score:
        """The log of the expected improvement."""
        model, to_beat = models.objectives[0], float(models.rivals().min())
        optimism = 1 + self.optimism * models.exploration
        # Fixed values may keep the candidates far from the best point. Improvement on a value
        # below all their predictions would then reward uncertainty alone.
        if region.has_fixed_values:
            reachable = region.snapped(np.nan_to_num(models.observations.coordinates))[1]
            if (least := float(model.predict(reachable)[0].min())) > to_beat:
                to_beat, optimism = least, 1

        def gain(coordinates: Floats) -> Floats:
            mean, deviation = model.predict(coordinates)
            logs = log_expected_improvement(to_beat - mean, optimism * deviation)
            return logs + self._log_discount(model, deviation)

        return gain

    def _losses_and_incumbents(
        self, ranking: Ranking, feasible: Indices
    ) -> tuple[Floats, Indices]:
        losses = ranking.scores
        if self._history.constraints.size:  # `rank` gives a score to a violation without a loss.
            losses = np.where(unscored_violations(self._history, ranking.order), np.nan, losses)
        return losses[:, None], feasible[:1]

    def _log_discount(self, model: Posterior, deviation: Floats) -> Floats | float:
        return 0.0


class NoisyGoal(Goal):
    """Under noise or a slow drift a told loss misleads, so the least prediction is to be beaten.

    The models are centred on the `favourite`, the result that the previous proposal rated best.
    """

    is_exact = False
    optimism = 0.0  # Noise makes a model unsure enough as it is.

    def __init__(self, history: History, favourite: int | None) -> None:
        self._history, self._favourite = history, favourite

    def centred(self, ranking: Ranking, rng: np.random.Generator) -> Ranking:
        return ranking.led_by(int((ranking.order == self._favourite).argmax()))

    def reranked(self, ranking: Ranking, model: Posterior) -> Ranking:
        predicted = np.full(len(ranking.order), np.inf)
        predicted[model.window.used] = model.mean(model.window.coordinates)
        violations = self._history.violations(ranking.order)
        return ranking.take(np.lexsort((predicted, violations, ~np.isfinite(ranking.scores))))

    def _losses_and_incumbents(
        self, ranking: Ranking, feasible: Indices
    ) -> tuple[Floats, Indices]:
        return super()._losses_and_incumbents(ranking, feasible)[0], feasible

    def _log_discount(self, model: Posterior, deviation: Floats) -> Floats | float:
        """The log of augmented expected improvement's discount.

        An evaluation teaches little where the model's standard deviation is below the noise.
        """
        if not model.kernel.is_declared_noisy:
            return 0.0
        return np.asarray(
            np.log(np.maximum(1 - model.noise / np.hypot(model.noise, deviation), 1e-12))
        )
