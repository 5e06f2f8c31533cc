"""`strategy="auto"`: the pair Gaussian proposes many candidates, and a surrogate picks one."""

import numpy as np

from asoc_plugins.core.auto.acquisition import RULED_OUT, Term, per_cost, total
from asoc_plugins.core.auto.candidates import Candidates
from asoc_plugins.core.auto.coverage import initial_design, neglected_region
from asoc_plugins.core.auto.models import Models
from asoc_plugins.core.auto.observations import Observations
from asoc_plugins.core.auto.quadratic import quadratic_minimum
from asoc_plugins.core.auto.run import AutoRun
from asoc_plugins.core.pairs import Gaussian, fit_numbers
from asoc_plugins.core.region import Region
from asoc_plugins.core.results import Drift, History, Ranking
from asoc_plugins.core.saving import Record
from asoc_plugins.core.space import Space
from asoc_plugins.core.strategies import Options, Strategy
from asoc_plugins.core.support import Floats, Indices
from asoc_plugins.core.surrogate import CostModel, Posterior

INITIAL_DESIGN = 4  # Points before the model takes over. More cover the space, and cost budget.
MAX_PENDING = 32  # The latest pending points that the models consider. More take longer.
MAX_LOST = 100  # The latest points that were never told and count as failures.
MAX_STEPS = 12  # The kernels take a gradient step for each new result, and at most this many.
QUADRATIC_EVERY = 5  # The quadratic step is tried this often, and after each new best.
STALLED = 2  # Updates without a new best, or pending points, before a neglected option is tried.
TRUSTING = 10  # So many proposals use a prior even if the search has stalled.


class AutoStrategy(Strategy):
    """Observations feed models, whose acquisition function chooses among proposers' candidates.

    `AutoRun` says which results count, and keeps what the models have learned from them.
    """

    def _prepare(self) -> None:
        self._run = AutoRun(self._history, self._drift, self._options, 0)

    def propose(self, number: int, region: Region, rng: np.random.Generator) -> Floats:
        run, ranking = self._run.updated(self._pending)
        self._run, space, told = run, self._space, len(self._history)
        pending = space.encode(region.pending(MAX_PENDING))
        by_cost = self._cost_terms(region)
        is_early = told - run.start + len(pending) < INITIAL_DESIGN
        if is_early or len(run.pool(ranking)) < 2 or self._is_flat(ranking):
            cube = initial_design(space, self._options.seed, run.start, number, rng)
            design = region.from_cube(cube)
            return (
                design[np.argsort(-total(by_cost)(region.snapped(design)[1]))]
                if by_cost
                else design
            )

        new_results = run.catch_up(ranking)
        ranking = self._centred(ranking, rng)
        observations = Observations.of(self._history, ranking, is_exact=run.is_exact)
        observations = observations.with_failures(*region.lost(MAX_LOST))
        steps = min(new_results, MAX_STEPS)
        # Proposals take turns to explore other basins and to exploit the present one.
        exploits = number % 2 == 1
        # Results that crowd about an earlier study's optimum agree with that study even if the
        # optimum has moved. So a stalled search explores without the prior.
        doubts_prior = number >= TRUSTING and run.idle >= STALLED and not exploits
        prior_mean = self._beliefs.prior_mean if self._beliefs and not doubts_prior else None
        models = Models.fitted(
            space,
            observations,
            run.kernels,
            run.initial_kernel,
            steps=steps,
            prior_mean=prior_mean,
            exploits=exploits,
        ).given(pending)
        run.kernels, model = models.kernels, models.objectives[0]
        ranking = self._reranked(ranking, model)

        if run.idle + len(pending) >= STALLED and space.choices.size:
            tried = np.vstack([observations.coordinates, pending])
            failed = np.pad(observations.failed, (0, len(pending)))
            region = neglected_region(space, region, tried, failed, rng)
        pool = self._history.coordinates(run.pool(ranking))
        incumbents = self._incumbents(ranking, pool)
        candidates = Candidates(space, self._categorical, region, pool, incumbents, rng)
        is_due = number % QUADRATIC_EVERY == 0 or not (run.idle or len(pending))
        step = self._quadratic_step(models, candidates, region) if new_results and is_due else None
        if step is not None and total(by_cost)(step)[0] > -RULED_OUT / 2:
            return step
        reachable = None
        if region.has_fixed_values:
            reachable = region.snapped(np.nan_to_num(observations.coordinates))[1]
        gaussian = _pair_gaussian(space, pool).scaled_about(candidates.best, run.step_size)
        score, is_local = total([*models.terms(reachable), *by_cost]), model.window.is_local
        return candidates.ranked(gaussian, score, model.shape(), is_local=is_local)

    def pool(self) -> Indices:
        return self._run.pool(self._run.ranking())

    def gaussian(self) -> Gaussian:
        return _pair_gaussian(self._space, self._history.coordinates(self.pool()))

    def parts(self) -> list[object]:
        return [self, self._run]

    def state(self) -> Record:
        return self._run.state()

    def restore(self, state: Record) -> None:
        self._run = self._run.restored(state)

    def _cost_terms(self, region: Region) -> list[Term]:
        if (
            region.cost_left is None
            or (model := CostModel.of(self._history, region.cost_left)) is None
        ):
            return []
        return [per_cost(model)]

    def _quadratic_step(
        self, models: Models, candidates: Candidates, region: Region
    ) -> Floats | None:
        """The minimum of a quadratic through exact losses, if that is a point worth proposing."""
        if not self._run.is_exact or len(models.objectives) > 1 or region.has_fixed_values:
            return None
        if (numbers := quadratic_minimum(models.objectives[0])) is None:
            return None
        step = candidates.at(numbers)
        return step if region.admits(step) and models.allows(step) else None

    def _is_flat(self, ranking: Ranking) -> bool:
        """Whether the results are all alike, so that a model would only go to the box's faces."""
        history, space = self._history, self._space
        results = ranking.order[np.isfinite(ranking.scores)]
        if ranking.scores[0] != ranking.scores[len(results) - 1] or space.is_open.any():
            return not space.dimension
        told = np.column_stack([history.all_losses[results], history.violations(results)])
        return not space.dimension or bool(((told == told[0]) | np.isnan(told)).all())

    def _centred(self, ranking: Ranking, rng: np.random.Generator) -> Ranking:
        """The ranking, with that result first which the models are to be centred on."""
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


def first_model(history: History) -> tuple[Indices, Gaussian]:
    """The pool and the Gaussian that a search would begin with, given these results."""
    run = AutoRun(history, Drift(history, noisy=False), Options.checked(0), 0)
    pool = run.pool(run.ranking())
    return pool, _pair_gaussian(history.space, history.coordinates(pool))


def _pair_gaussian(space: Space, pool: Floats) -> Gaussian:
    """The pool's Gaussian, conditioned on the best point if the pool is large enough."""
    numbers = pool[:, space.numbers]
    if len(pool) < 2:
        return Gaussian.of_cube(numbers.shape[1])
    return fit_numbers(numbers, conditional=len(pool) > numbers.shape[1] + 2).shrunk()
