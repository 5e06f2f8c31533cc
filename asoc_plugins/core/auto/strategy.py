"""`strategy="auto"`: the pair Gaussian proposes many candidates, and a surrogate picks one."""

import numpy as np

from asoc_plugins.core.auto.acquisition import Feasibility, acquisition
from asoc_plugins.core.auto.candidates import Candidates, pool_gaussian
from asoc_plugins.core.auto.coverage import initial_design, is_flat, neglected_region
from asoc_plugins.core.auto.run import AutoRun
from asoc_plugins.core.pairs import Gaussian
from asoc_plugins.core.region import Region
from asoc_plugins.core.results import Drift, History, Ranking
from asoc_plugins.core.saving import Record
from asoc_plugins.core.strategies import Options, Strategy
from asoc_plugins.core.support import Floats, Indices
from asoc_plugins.core.surrogate import PriorMean

INITIAL_DESIGN = 4  # Points before the model takes over. More cover the space, and cost budget.
MAX_PENDING = 32  # The latest pending points that the models consider. More take longer.
MAX_LOST = 100  # The latest points that were never told and count as failures.
QUADRATIC_EVERY = 5  # The quadratic step is tried this often, and after each new best.
# The search counts as stalled after this many updates without a new best. A neglected option is
# then tried, and for that purpose pending points count as such updates.
STALLED = 2
TRUSTING = 10  # So many proposals use a prior even if the search has stalled.


class AutoStrategy(Strategy):
    """Fits models to the results, and proposes the candidate that their acquisition rates best.

    `AutoRun` deals with long runs and drift: it says which results count, and keeps what the
    models have learned. Its `Goal` deals with noise and with several objectives. The `Region`
    knows the costs, and what a budget can still afford.
    """

    def _prepare(self) -> None:
        self._run = AutoRun(self._history, self._drift, self._options, 0)

    def propose(self, number: int, region: Region, rng: np.random.Generator) -> Floats:
        self._run, ranking = self._run.updated(self._pending)
        run, space, history = self._run, self._space, self._history
        pending = space.encode(region.pending(MAX_PENDING))
        if self._lacks_results(ranking, len(pending)):
            return initial_design(space, region, self._options.seed, run.start, number, rng)

        # 1. Observations.
        ranking = region.repeatable_first(ranking)
        new_results = run.catch_up(ranking)
        goal = run.goal()
        ranking = goal.centred(ranking, rng)
        observations = goal.observations(ranking).with_failures(*region.lost(MAX_LOST))

        # 2. Models.
        models = run.fit(observations, new_results, self._prior_mean(number)).given(pending)
        surrogate = models.objectives[0]
        ranking = run.reranked(goal, ranking, surrogate)

        # 3. Acquisition, over the region or a neglected part of it.
        if run.idle + len(pending) >= STALLED and space.choices.size:
            region = neglected_region(space, region, observations, pending, rng)
        gain = goal.gain(models, region) if len(observations.incumbents) else None
        feasibility = Feasibility(models)
        score = acquisition(gain, feasibility, region.costs)

        # 4. Proposers: the quadratic step if it is due and holds up, or else scored draws.
        pool = history.coordinates(run.pool(ranking))
        centres = history.coordinates(goal.centres(ranking))
        candidates = Candidates(space, self._categorical, region, pool, centres, rng)
        is_due = new_results and (number % QUADRATIC_EVERY == 0 or not (run.idle or len(pending)))
        if is_due and goal.is_exact and not region.has_fixed_values:
            step = candidates.quadratic_step(surrogate)
            if step is not None and region.admits(step) and feasibility.is_expected(step):
                return step
        return candidates.ranked(score, surrogate)

    def pool(self) -> Indices:
        return self._run.pool(self._run.ranking())

    def gaussian(self) -> Gaussian:
        return pool_gaussian(self._space, self._history.coordinates(self.pool()))

    def parts(self) -> list[object]:
        return [self, self._run]

    def state(self) -> Record:
        return self._run.state()

    def restore(self, state: Record) -> None:
        self._run = self._run.restored(state)

    def _lacks_results(self, ranking: Ranking, pending: int) -> bool:
        is_early = len(self._history) - self._run.start + pending < INITIAL_DESIGN
        return is_early or len(self._run.pool(ranking)) < 2 or is_flat(self._history, ranking)

    def _prior_mean(self, number: int) -> PriorMean | None:
        """What the prior expects of the loss, or None for every other proposal of a stalled run.

        Results that crowd about an earlier study's optimum agree with that study even if the
        optimum has moved.
        """
        is_doubted = number >= TRUSTING and self._run.idle >= STALLED and number % 2 == 0
        return self._beliefs.prior_mean if self._beliefs and not is_doubted else None


def first_model(history: History, drift: Drift, options: Options) -> tuple[Indices, Gaussian]:
    """The pool and the Gaussian that a search would begin with, given these results."""
    run = AutoRun(history, drift, options, 0)
    pool = run.pool(run.ranking())
    return pool, pool_gaussian(history.space, history.coordinates(pool))
