"""`strategy="auto"`: the pair Gaussian proposes many candidates, and a surrogate picks one."""

import numpy as np

from asoc_plugins.core.arrays import Floats, Indices
from asoc_plugins.core.candidates import Candidates
from asoc_plugins.core.gaussian import MAX_FULL, Gaussian, fit_numbers
from asoc_plugins.core.metric import Metric
from asoc_plugins.core.panel import Evidence, Panel, count_screens
from asoc_plugins.core.ranking import Ranking
from asoc_plugins.core.record import Record, pack, unpack, unpack_count
from asoc_plugins.core.region import Region
from asoc_plugins.core.screen import WINDOW, Screen
from asoc_plugins.core.strategy import Strategy

OPENING = 8  # Space-filling points before the model takes over: coverage against budget.
POOL_SHARE, MIN_POOL = 3, 4  # The pool is a third of a run until it is full: focus against data.
MAX_POOL = 100  # In many dimensions a larger pool would lag too far behind the best point.
RUNNING = 32  # The latest running points that the surrogate minds; older ones may be abandoned.
MAX_LEADERS = 1000  # Points that a candidate is compared with, at most.
STEPS, MAX_STEPS = 2, 20  # Metric steps for each new result, and at most for one proposal.
CONVERGED = 1e-12  # Relative spread of the pool's losses at which a run has nothing left to find.


class Auto(Strategy):
    """A search is a series of runs. Each has its own opening, pool and metric."""

    def _prepare(self) -> None:
        self._full_pool = self._options.pool_size or min(6 + 2 * self._dimension, MAX_POOL)
        self._patience = 50 + 15 * self._dimension  # Idle updates that end a run.
        self._begin_run(0)

    def _begin_run(self, start: int) -> None:
        self._start = start  # The run's first position in the history.
        self._seen = start  # The covariance and the metrics know the history up to here.
        self._idle = 0  # Updates since the best point changed. A warm start is only one.
        self._favourite: int | None = None  # The point that looked best through the noise.
        self._covariance: Floats | None = None
        self._is_timed = False
        self._metrics: list[Metric] = []  # For the objectives, then for the constraints.

    def propose(self, number: int, region: Region, rng: np.random.Generator) -> Floats:
        self._follow_drift()
        told, ranking = len(self._history), self._ranking()
        if told > self._seen and self._is_spent(ranking):
            self._begin_run(told + self._stragglers())
            ranking = self._ranking()
        running = region.running(RUNNING)
        is_opening = told - self._start + len(running) < OPENING
        if is_opening or len(self._pool_of(ranking)) < 2 or not self._dimension:
            return self._open(number, region, rng)
        if told > self._seen:
            self._idle = 0 if ranking.order[0] >= self._seen else self._idle + 1
        ranking = self._centred(ranking, rng)
        evidence = self._evidence(ranking)
        panel = Panel(self._space, self._all_metrics(), evidence)
        if told > self._seen:
            for metric in self._metrics:
                metric.widen(told - self._start)
            panel.learn(min(STEPS * (told - self._seen), MAX_STEPS))
        panel.convene(number, self._space.encode(running))
        pool, leaders = self._guides(ranking, evidence, panel.objectives[0])
        gaussian = self._fit(pool)
        if told > self._seen:
            self._covariance, self._seen = gaussian.covariance, told
        candidates = Candidates(self._space, self._choices, region, pool, leaders, rng)
        return candidates.ranked(gaussian, panel.objectives[0].shape(), panel.score)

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
            "favourite": self._favourite,
            "covariance": None if self._covariance is None else pack(self._covariance),
            "timed": self._is_timed,
            "metrics": [metric.state() for metric in self._metrics],
        }

    def restore(self, state: Record) -> None:
        told = len(self._history)
        self._start = unpack_count(state["start"])  # Ahead of the history, past stragglers.
        self._seen = unpack_count(state["seen"], max(told, self._start))
        self._idle = unpack_count(state["idle"])
        self._favourite = state["favourite"] and unpack_count(state["favourite"], told - 1)
        if state["covariance"] is not None:
            size = len(self._space.numbers)
            self._covariance = unpack(state["covariance"], *[size] * (1 + (size <= MAX_FULL)))
        self._is_timed = bool(state["timed"])
        self._metrics = [self._new_metric() for _ in state["metrics"]]
        for metric, saved in zip(self._metrics, state["metrics"], strict=True):
            metric.restore(saved)

    def _new_metric(self) -> Metric:
        return Metric(self._space, timed=self._is_timed, noisy=self._options.noisy)

    def _all_metrics(self) -> list[Metric]:
        count = count_screens(self._history.objectives, self._history.constraints.shape[1])
        self._metrics += [self._new_metric() for _ in range(count - len(self._metrics))]
        return self._metrics[:count]

    def _follow_drift(self) -> None:
        """A jump begins a new run. In a slow drift the run slides, and the metric knows of age."""
        if self._drift.jump > self._start:
            self._begin_run(self._drift.jump)
        if self._drift.horizon > self._start:
            self._start = max(self._start, len(self._history) - WINDOW)
            self._seen = max(self._seen, self._start)
        if (self._drift.horizon > self._start) != self._is_timed:
            self._is_timed, self._metrics, self._seen = not self._is_timed, [], self._start

    def _centred(self, ranking: Ranking, rng: np.random.Generator) -> Ranking:
        """With the observation first that the surrogates are to look around."""
        order, scores = ranking
        if self._history.objectives > 1:  # Any of the front, the less crowded more often.
            place = int(rng.random() ** 2 * np.count_nonzero(scores == 0))
        else:
            place = int((order == self._favourite).argmax()) if self._options.noisy else 0
        if not place:
            return ranking
        places = np.r_[place, :place, place + 1 : len(order)]
        return Ranking(order[places], scores[places])

    def _evidence(self, ranking: Ranking) -> Evidence:
        history, (order, scores) = self._history, ranking
        leaders = np.flatnonzero(np.isfinite(scores) & history.is_feasible(order))
        if history.objectives > 1:
            losses, leaders = history.all_losses[order], leaders[scores[leaders] == 0]
        else:
            losses, leaders = scores[:, None], leaders[: None if self._is_blurred else 1]
        coordinates, ages = self._points(order, margin=1), len(history) - order
        return Evidence(
            coordinates, losses, history.constraints[order], ages, leaders[:MAX_LEADERS]
        )

    @property
    def _is_blurred(self) -> bool:
        """Whether a loss that was told may differ from what the point is worth now."""
        return self._options.noisy or self._is_timed

    def _guides(
        self, ranking: Ranking, evidence: Evidence, screen: Screen
    ) -> tuple[Floats, Floats]:
        """The coordinates of the pool, and of the points that candidates are drawn about."""
        order, scores = ranking
        if self._history.objectives > 1:
            near = Ranking(order[screen.kept], scores[screen.kept])
            pool = self._points(
                self._pool_of(near if np.isfinite(near.scores).sum() > 1 else ranking)
            )
            leaders = near.order[near.scores == 0]
            return pool, self._points(leaders) if leaders.size else pool[:1]
        if self._is_blurred:
            expected = np.full(len(order), np.inf)
            expected[screen.kept], _ = screen.predict(evidence.coordinates[screen.kept])
            places = np.lexsort((expected, self._history.violations(order), ~np.isfinite(scores)))
            ranking, self._favourite = (
                Ranking(order[places], scores[places]),
                int(order[places[0]]),
            )
        pool = self._points(self._pool_of(ranking))
        return pool, pool[:1]

    def _ranking(self) -> Ranking:
        start = max(self._start, self._drift.jump)
        return self._ranked(self._drift.without_checks(start, len(self._history)))

    def _pool_of(self, ranking: Ranking) -> Indices:
        share = max(MIN_POOL, len(ranking.order) // POOL_SHARE)
        size = self._options.pool_size or min(self._full_pool, share)
        return ranking.order[np.isfinite(ranking.scores)][:size]

    def _is_spent(self, ranking: Ranking) -> bool:
        """Whether the run has long stopped improving, or for a while and has converged."""
        if self._is_blurred or self._history.objectives > 1:
            return False
        pool = self._pool_of(ranking)
        if min(len(pool), self._idle) < self._full_pool or pool[0] >= self._seen:
            return False
        is_converged = self._has_converged(Ranking(pool, ranking.scores[: len(pool)]), CONVERGED)
        return is_converged or self._idle > self._patience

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
