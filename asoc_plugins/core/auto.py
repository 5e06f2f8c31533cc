"""`strategy="auto"`: the pair Gaussian proposes many candidates, and a surrogate picks one."""

import numpy as np

from asoc_plugins.core.arrays import Floats, Indices
from asoc_plugins.core.candidates import Candidates
from asoc_plugins.core.gaussian import MAX_FULL, Gaussian, fit_numbers
from asoc_plugins.core.metric import Metric
from asoc_plugins.core.ranking import Ranking
from asoc_plugins.core.record import Record, pack, unpack, unpack_count
from asoc_plugins.core.region import Region
from asoc_plugins.core.screen import WINDOW, Screen
from asoc_plugins.core.strategy import Strategy

OPENING = 8  # Space-filling points before the model takes over: coverage against budget.
POOL_SHARE, MIN_POOL = 3, 4  # The pool is a third of a run until it is full: focus against data.
MAX_POOL = 100  # In many dimensions a larger pool would lag too far behind the best point.
RUNNING = 32  # The latest running points that the surrogate minds; older ones may be abandoned.
STEPS, MAX_STEPS = 2, 20  # Metric steps for each new result, and at most for one proposal.
CONVERGED = 1e-12  # Relative spread of the pool's losses at which a run has nothing left to find.


class Auto(Strategy):
    """A search is a series of runs. Each has its own opening, pool and metric."""

    def _prepare(self) -> None:
        self._dimension = len(self._space.numbers) + len(self._space.choices)
        self._full_pool = self._options.pool_size or min(6 + 2 * self._dimension, MAX_POOL)
        self._patience = 50 + 15 * self._dimension  # Idle updates that end a run.
        self._begin_run(0)

    def _begin_run(self, start: int) -> None:
        self._start = start  # The run's first position in the history.
        self._seen = start  # The covariance and the metric know the history up to here.
        self._idle = 0  # Updates since the best point changed. A warm start is only one.
        self._covariance: Floats | None = None
        self._metric = Metric(self._space, timed=False)

    def propose(self, number: int, region: Region, rng: np.random.Generator) -> Floats:
        self._follow_drift()
        told, ranking = len(self._history), self._ranking()
        if told > self._seen and not self._metric.is_timed and self._is_spent(ranking):
            self._begin_run(told)
            ranking = self._ranking()
        running = region.running(RUNNING)
        is_opening = told - self._start + len(running) < OPENING
        if is_opening or len(self._pool_of(ranking)) < 2 or not self._dimension:
            return self._open(number, region, rng)
        coordinates = self._points(ranking.order, margin=1)
        ages = told - ranking.order if self._metric.is_timed else None
        screen = Screen(self._space, self._metric, coordinates, ranking.scores, ages)
        if told > self._seen:
            self._idle = 0 if ranking.order[0] >= self._seen else self._idle + 1
            self._metric.widen(told - self._start)
            screen.learn(min(STEPS * (told - self._seen), MAX_STEPS))
        judge = screen.judge(number, self._space.encode(running))
        if self._metric.is_timed:
            ranking = judge.reranked(ranking, coordinates)
        pool = self._points(self._pool_of(ranking))
        gaussian = self._fit(pool)
        if told > self._seen:
            self._covariance, self._seen = gaussian.covariance, told
        candidates = Candidates(self._space, self._choices, region, pool, rng)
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
            self._covariance = unpack(state["covariance"], *[size] * (1 + (size <= MAX_FULL)))
        self._metric = Metric(self._space, timed=bool(state["metric"]["timed"]))
        self._metric.restore(state["metric"])

    def _follow_drift(self) -> None:
        """A jump begins a new run. In a slow drift the run slides, and the metric knows of age."""
        if self._drift.jump > self._start:
            self._begin_run(self._drift.jump)
        if self._drift.horizon > self._start:
            self._start = max(self._start, len(self._history) - WINDOW)
            self._seen = max(self._seen, self._start)
        is_drifting = self._drift.horizon > self._start
        if is_drifting != self._metric.is_timed:
            self._metric, self._seen = Metric(self._space, timed=is_drifting), self._start

    def _ranking(self) -> Ranking:
        start = max(self._start, self._drift.jump)
        return self._ranked(self._drift.without_checks(start, len(self._history)))

    def _pool_of(self, ranking: Ranking) -> Indices:
        share = max(MIN_POOL, len(ranking.order) // POOL_SHARE)
        size = self._options.pool_size or min(self._full_pool, share)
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
        from scipy.stats import qmc  # Takes 25 MB and half a second, which "fast" can do without.

        space = self._space
        cube = rng.random((OPENING, len(space)))
        if number == 0:
            cube[0, ~space.is_choice] = 0.5
        else:
            sobol = qmc.Sobol(
                len(space), rng=np.random.default_rng([self._options.seed, self._start, 1])
            )
            cube[0] = sobol.fast_forward(max(number - self._start, 0) + 1).random(1)[0]
        return region.rows(region.from_cube(cube))

    def _fit(self, pool: Floats) -> Gaussian:
        """The pool's pair Gaussian, stretched to the best point and blended into the last."""
        numbers = pool[:, self._space.numbers]
        size = numbers.shape[1]
        fitted = fit_numbers(numbers, conditional=len(pool) > size + 2, full=size <= MAX_FULL)
        mean, covariance = fitted.stretched(
            np.nan_to_num(numbers[0] - fitted.mean) / 2**0.5
        ).shrunk()
        if self._covariance is not None:
            kept = (1 - 2 / max(len(pool), MIN_POOL)) ** (len(self._history) - self._seen)
            covariance = kept * self._covariance + (1 - kept) * covariance
        return Gaussian(mean, covariance)
