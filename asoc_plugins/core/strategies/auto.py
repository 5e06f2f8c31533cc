"""`strategy="auto"`: the pair Gaussian proposes many candidates, and a surrogate picks one."""

import numpy as np

from asoc_plugins.core.pairs import Gaussian, fit_numbers
from asoc_plugins.core.proposers import (
    Candidates,
    initial_design,
    quadratic_minimum,
)
from asoc_plugins.core.region import Region
from asoc_plugins.core.results import Ranking
from asoc_plugins.core.saving import Record
from asoc_plugins.core.strategies.base import Strategy
from asoc_plugins.core.strategies.models import Models
from asoc_plugins.core.strategies.run import AutoRun
from asoc_plugins.core.support import Floats, Indices
from asoc_plugins.core.surrogate import Observations, Posterior

INITIAL_DESIGN = 4  # Space-filling points before the model takes over: coverage against budget.
MAX_PENDING = 32  # The latest pending points that the surrogate considers: spread against time.
MAX_STEPS = 12  # The kernels take a gradient step for each new result, and at most this many.
MAX_LOST = 100  # The latest lost points that count as failures.
QUADRATIC_EVERY = 5  # How often a quadratic is tried, apart from after each improvement.


class AutoStrategy(Strategy):
    """`propose` follows the stages of docs/algorithm.md. `AutoRun` handles restarts and drift."""

    def _prepare(self) -> None:
        self._run = AutoRun(self._history, self._drift, self._options, 0)

    def propose(self, number: int, region: Region, rng: np.random.Generator) -> Floats:
        run, ranking = self._run.updated(self._pending)
        self._run, pending, told = run, region.pending(MAX_PENDING), len(self._history)

        # Initial design.
        is_early = told - run.start + len(pending) < INITIAL_DESIGN
        if is_early or len(run.pool(ranking)) < 2 or self._is_flat(ranking):
            return initial_design(self._space, region, number, rng)

        # Surrogate. Proposals alternate between its two prior means: the targets' mean finds
        # other basins, and the fitted constant finishes the present one.
        if new_results := told - run.seen:
            run.note_progress(ranking)
        ranking = self._centred(ranking, rng)
        space = self._space
        data = Observations.of(self._history, ranking, is_exact=run.is_exact)
        data = data.with_failures(*region.lost(MAX_LOST))
        steps = min(new_results, MAX_STEPS)
        models = Models.fitted(
            space, data, run.kernels, run.initial_kernel, steps=steps, fit_mean=number % 2 == 1
        ).given(space.encode(pending))
        run.kernels, model = models.kernels, models.objectives[0]

        # Pool, and pair Gaussian.
        ranking = self._reranked(ranking, model)
        pool = self._history.coordinates(run.pool(ranking))
        gaussian = self._pair_gaussian(pool)
        run.seen = told
        incumbents = self._incumbents(ranking, pool)
        candidates = Candidates(self._space, self._categorical, region, pool, incumbents, rng)

        # Quadratic step.
        if new_results and run.is_exact and len(models.objectives) == 1:
            is_due = number % QUADRATIC_EVERY == 0 or not (run.idle or len(pending))
            numbers = quadratic_minimum(model) if is_due else None
            if (
                numbers is not None
                and region.admits(step := candidates.at(numbers))
                and models.allows(step)
            ):
                return step

        # Candidates: drawn, scored by the acquisition function, and refined.
        reachable = None
        if region.has_fixed_values:
            reachable = region.snapped(np.nan_to_num(data.coordinates))[1]
        score = models.acquisition(reachable)
        scaled = gaussian.scaled_about(candidates.best, run.step_size)
        return candidates.ranked(scaled, score, model.shape(), is_local=model.window.is_local)

    def pool(self) -> Indices:
        return self._run.pool(self._run.ranking())

    def gaussian(self) -> Gaussian:
        pool = self._history.coordinates(self.pool())
        if len(pool) < 2:
            return Gaussian.of_cube(len(self._space.numbers))
        return self._pair_gaussian(pool)

    def parts(self) -> list[object]:
        return [self, self._run]

    def state(self) -> Record:
        return self._run.state()

    def restore(self, state: Record) -> None:
        self._run = self._run.restored(state)

    def _is_flat(self, ranking: Ranking) -> bool:
        """Whether the results are all alike, so that a model would only go to the box's faces."""
        history, space = self._history, self._space
        results = ranking.order[np.isfinite(ranking.scores)]
        if ranking.scores[0] != ranking.scores[len(results) - 1] or space.is_open.any():
            return not space.dimension
        told = np.column_stack([history.all_losses[results], history.violations(results)])
        return not space.dimension or bool(((told == told[0]) | np.isnan(told)).all())

    def _centred(self, ranking: Ranking, rng: np.random.Generator) -> Ranking:
        """With the result first that the surrogate is to be centred on."""
        place = 0
        if self._history.objectives > 1:  # Any point of the front, the less crowded more often.
            place = int(rng.random() ** 2 * np.count_nonzero(ranking.scores == 0))
        elif self._options.noisy:
            place = int((ranking.order == self._run.favourite).argmax())
        if not place:
            return ranking
        return ranking.take(np.r_[place, :place, place + 1 : len(ranking.order)])

    def _reranked(self, ranking: Ranking, model: Posterior) -> Ranking:
        """The results to take the pool from, in the light of the fitted surrogate."""
        used = model.window.used
        if self._history.objectives > 1:  # The part of the front that the surrogate knows.
            near = ranking.take(used)
            return near if np.isfinite(near.scores).sum() > 1 else ranking
        if self._run.is_exact:
            return ranking
        predicted = np.full(len(ranking.order), np.inf)
        predicted[used], _ = model.predict(model.window.sample.coordinates[used])
        violations = self._history.violations(ranking.order)
        places: Indices = np.lexsort((predicted, violations, ~np.isfinite(ranking.scores)))
        self._run.favourite = int(ranking.order[places[0]])
        return ranking.take(places)

    def _incumbents(self, ranking: Ranking, pool: Floats) -> Floats:
        """The coordinates of the best point, or of the Pareto front."""
        if self._history.objectives > 1 and (ranking.scores == 0).any():
            return self._history.coordinates(ranking.order[ranking.scores == 0])
        return pool[:1]

    def _pair_gaussian(self, pool: Floats) -> Gaussian:
        """Conditioning on the best point needs more points than there are numbers."""
        numbers = pool[:, self._space.numbers]
        return fit_numbers(numbers, conditional=len(pool) > numbers.shape[1] + 2).shrunk()
