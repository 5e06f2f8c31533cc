"""`strategy="auto"`: the pair Gaussian proposes many candidates, and a surrogate picks one."""

import numpy as np
from scipy.stats import qmc

from asoc_plugins.core.arrays import Floats, Indices
from asoc_plugins.core.candidates import Candidates
from asoc_plugins.core.gaussian import Gaussian, fit_numbers
from asoc_plugins.core.history import History
from asoc_plugins.core.metric import Metric
from asoc_plugins.core.ranking import Ranking, rank
from asoc_plugins.core.record import Record, pack, unpack, unpack_count
from asoc_plugins.core.region import Region
from asoc_plugins.core.screen import Screen
from asoc_plugins.core.strategy import Strategy

OPENING = 8  # Space-filling points before the model takes over: coverage against budget.
POOL_SHARE, MIN_POOL = 3, 4  # The pool is a third of a run until it is full: focus against data.
RUNNING = 32  # The latest running points that the surrogate minds; older ones may be abandoned.
STEPS, MAX_STEPS = 2, 20  # Metric steps for each new result, and at most for one proposal.
CONVERGED = 1e-12  # Relative spread of the pool's losses at which a run has nothing left to find.


class Auto(Strategy):
    """A search is a series of runs. Each has its own opening, pool and metric."""

    def __init__(self, history: History, seed: int, pool_size: int | None) -> None:
        super().__init__(history, seed, pool_size)
        self._dimension = len(self._space.numbers) + len(self._space.choices)
        self._full_pool = pool_size or 6 + 2 * self._dimension
        self._patience = 50 + 15 * self._dimension  # Idle updates that end a run.
        self._begin_run(0)

    def _begin_run(self, start: int) -> None:
        self._start = start  # The run's first position in the history.
        self._seen = start  # The covariance and the metric know the history up to here.
        self._idle = 0  # Updates since the best point changed. A warm start is only one.
        self._covariance: Floats | None = None
        self._metric = Metric(self._space)

    def propose(self, number: int, region: Region, rng: np.random.Generator) -> Floats:
        told, ranking = len(self._history), self._ranking()
        if told > self._seen and self._is_spent(ranking):
            self._begin_run(told)
            ranking = self._ranking()
        pool, running = self._points(self._pool_of(ranking)), region.running(RUNNING)
        if told - self._start + len(running) < OPENING or len(pool) < 2 or not self._dimension:
            return self._open(number, region, rng)
        gaussian = self._fit(pool)
        coordinates = self._points(ranking.order, margin=1)
        screen = Screen(self._space, self._metric, coordinates, ranking.scores)
        if told > self._seen:
            self._idle = 0 if ranking.order[0] >= self._seen else self._idle + 1
            self._metric.widen(told - self._start)
            screen.learn(min(STEPS * (told - self._seen), MAX_STEPS))
            self._covariance, self._seen = gaussian.covariance, told
        judge = screen.judge(number, self._space.encode(running))
        candidates = Candidates(self._space, region, pool, rng)
        return candidates.ranked(gaussian, screen.shape(), judge.score)

    def pool(self) -> Indices:
        return self._pool_of(self._ranking())

    def gaussian(self) -> Gaussian:
        pool = self._points(self.pool())
        return self._fit(pool) if len(pool) > 1 else Gaussian.of_cube(len(self._space.numbers))

    def state(self) -> Record:
        return {
            "start": self._start,
            "seen": self._seen,
            "idle": self._idle,
            "covariance": None if self._covariance is None else pack(self._covariance),
            "metric": self._metric.state(),
        }

    def restore(self, state: Record) -> None:
        self._seen = unpack_count(state["seen"], len(self._history))
        self._start = unpack_count(state["start"], self._seen)
        self._idle = unpack_count(state["idle"])
        if state["covariance"] is not None:
            size = len(self._space.numbers)
            self._covariance = unpack(state["covariance"], size, size)
        self._metric.restore(state["metric"])

    def _ranking(self) -> Ranking:
        """This run's observations. Those out of bounds inform, but stand behind the others."""
        order, scores = rank(self._history, np.arange(self._start, len(self._history)))
        rows = self._history.rows[order]
        outside = ((rows < self._space.low) | (rows > self._space.high)).any(axis=1)
        places = np.argsort(outside + 2 * ~np.isfinite(scores), kind="stable")
        places = places[scores[places] != -np.inf]  # No slope leads there, and none leads on.
        return Ranking(order[places], scores[places])

    def _pool_of(self, ranking: Ranking) -> Indices:
        share = max(MIN_POOL, len(ranking.order) // POOL_SHARE)
        size = self._pool_size or min(self._full_pool, share)
        return ranking.order[np.isfinite(ranking.scores)][:size]

    def _is_spent(self, ranking: Ranking) -> bool:
        """Whether the run has long stopped improving, or for a while and has converged."""
        pool = self._pool_of(ranking)
        if min(len(pool), self._idle) < self._full_pool or pool[0] >= self._seen:
            return False
        scores = ranking.scores[: len(pool)] / 2
        is_converged = np.ptp(scores) <= CONVERGED * abs(scores[0])
        return bool(is_converged or self._idle > self._patience)

    def _open(self, number: int, region: Region, rng: np.random.Generator) -> Floats:
        """The centre, then scrambled Sobol points, with uniform draws as spares."""
        space = self._space
        cube = rng.random((OPENING, len(space)))
        if number == 0:
            cube[0, ~space.is_choice] = 0.5
        else:
            sobol = qmc.Sobol(len(space), rng=np.random.default_rng([self._seed, self._start, 1]))
            cube[0] = sobol.fast_forward(max(number - self._start, 0) + 1).random(1)[0]
        return region.rows(region.from_cube(cube))

    def _fit(self, pool: Floats) -> Gaussian:
        """The pool's pair Gaussian, stretched to the best point and blended into the last."""
        numbers = pool[:, self._space.numbers]
        mean, covariance = fit_numbers(numbers, conditional=len(pool) > numbers.shape[1] + 2)
        lead = np.nan_to_num(numbers[0] - mean)
        _, covariance = Gaussian(mean, covariance + np.outer(lead, lead) / 2).shrunk()
        if self._covariance is not None:
            kept = (1 - 2 / max(len(pool), MIN_POOL)) ** (len(self._history) - self._seen)
            covariance = kept * self._covariance + (1 - kept) * covariance
        return Gaussian(mean, covariance)
