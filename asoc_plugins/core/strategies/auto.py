"""`strategy="auto"`: the pair Gaussian proposes many candidates, and a surrogate picks one."""

import numpy as np

from asoc_plugins.core.pairs import Gaussian, covariance_shape, fit_numbers
from asoc_plugins.core.results import Ranking
from asoc_plugins.core.saving import Record, pack, unpack, unpack_count, unpack_positions
from asoc_plugins.core.strategies.base import Strategy
from asoc_plugins.core.strategies.candidates import Candidates
from asoc_plugins.core.strategies.region import Region
from asoc_plugins.core.support import Floats, Indices
from asoc_plugins.core.surrogate import WINDOW, Advisor

OPENING = 8  # Space-filling points before the model takes over: coverage against budget.
POOL_SHARE, MIN_POOL = 3, 4  # The pool is a third of a run until it is full: focus against data.
MAX_POOL = 100  # In many dimensions a larger pool would lag too far behind the best point.
MEMORY = 400  # A long run keeps this many of its best and of its latest: detail against time.
RUNNING = 32  # The latest running points that the surrogates mind: spread against time.
NEWTON_EVERY = 5  # How often a quadratic is tried, apart from after each improvement.
WIDENING, NARROWING = 1.4, 0.95  # A long run's spread, after a new best and after none.
CONVERGED = 1e-12  # Relative spread of the pool's losses at which a run has nothing left to find.


class Auto(Strategy):
    """A search is a series of runs. Each has its own opening, pool and surrogates."""

    def _prepare(self) -> None:
        self._full_pool = self._options.pool_size or min(6 + 2 * self._dimension, MAX_POOL)
        self._patience = 50 + 15 * self._dimension  # Idle updates that end a run.
        self._begin_run(0)

    def _begin_run(self, start: int, *, timed: bool = False) -> None:
        self._start = start  # The run's first position in the history.
        self._seen = start  # The covariance and the advisor know the history up to here.
        self._cut = start  # Before here, the run has only its `_veterans` left.
        self._veterans: Indices = np.empty(0, dtype=np.intp)
        self._idle = 0  # Updates since the best point changed. A warm start is only one.
        self._focus = 1.0  # The share of the Gaussian's reach that candidates get.
        self._covariance: Floats | None = None
        self._advisor = Advisor(self._history, timed=timed, noisy=self._options.noisy)

    def propose(self, number: int, region: Region, rng: np.random.Generator) -> Floats:
        ranking, running = self._take_stock(), region.running(RUNNING)
        told, advisor = len(self._history), self._advisor
        is_opening = told - self._start + len(running) < OPENING
        if is_opening or len(self._pool_of(ranking)) < 2 or not self._dimension:
            return self._open(number, region, rng)
        if news := told - self._seen:
            self._note_progress(ranking)
        ranking = advisor.centred(ranking, rng)
        coordinates = self._history.coordinates(ranking.order, margin=1)
        panel = advisor.panel(ranking, coordinates, news)
        panel.convene(number, self._space.encode(running))
        candidates, gaussian = self._candidates(
            advisor.reranked(ranking, coordinates, panel), region, rng
        )

        is_due = number % NEWTON_EVERY == 0 or not (self._idle or len(running))
        numbers = panel.newton() if news and is_due else None
        preferred = None if numbers is None else candidates.at(numbers)
        if preferred is None or not region.admits(preferred):
            screen = panel.objectives[0]
            focused = gaussian.drawn_to(candidates.best, self._focus)
            preferred = candidates.ranked(
                focused, panel.score, screen.shape(), is_local=screen.is_local
            )
        if news:
            panel.learn(1)
            self._covariance, self._seen = gaussian.covariance, told
        return preferred

    def pool(self) -> Indices:
        return self._pool_of(self._ranking())

    def gaussian(self) -> Gaussian:
        pool = self._history.coordinates(self.pool())
        return self._fit(pool) if len(pool) > 1 else Gaussian.of_cube(len(self._space.numbers))

    def state(self) -> Record:
        return {
            "start": self._start,
            "seen": self._seen,
            "cut": self._cut,
            "veterans": self._veterans.tolist(),
            "idle": self._idle,
            "focus": self._focus,
            "covariance": None if self._covariance is None else pack(self._covariance),
            **self._advisor.state(),
        }

    def restore(self, state: Record) -> None:
        self._begin_run(unpack_count(state["start"]), timed=bool(state["timed"]))
        last = max(len(self._history), self._start)  # A run may start ahead, past stragglers.
        self._seen, self._cut = (unpack_count(state[name], last) for name in ("seen", "cut"))
        self._veterans = unpack_positions(state["veterans"], len(self._history))
        self._idle, self._focus = unpack_count(state["idle"]), float(unpack(state["focus"]))
        if state["covariance"] is not None:
            shape = covariance_shape(len(self._space.numbers))
            self._covariance = unpack(state["covariance"], *shape)
        self._advisor.restore(state)

    def _take_stock(self) -> Ranking:
        """The present run's observations, once it is settled which those are."""
        self._follow_drift()
        told, ranking = len(self._history), self._ranking()
        if told > self._seen and self._is_spent(ranking):
            self._begin_run(told + self._stragglers())
        elif len(ranking.order) > 2 * MEMORY + WINDOW:
            self._cut = told - MEMORY
            self._veterans = np.sort(ranking.order[ranking.order < self._cut][:MEMORY])
        else:
            return ranking
        return self._ranking()

    def _follow_drift(self) -> None:
        """A jump begins a new run. In a slow drift the run slides, and age comes to matter."""
        if self._drift.jump > self._start:
            self._begin_run(self._drift.jump)
        start = self._start
        if self._drift.horizon > start:
            start = max(start, len(self._history) - WINDOW)
        if (self._drift.horizon > start) != self._advisor.is_timed:
            self._begin_run(start, timed=not self._advisor.is_timed)
        elif start > self._start:
            self._start, self._cut, self._seen = start, start, max(self._seen, start)
            self._veterans = self._veterans[:0]

    def _ranking(self) -> Ranking:
        jump = self._drift.jump
        latest = self._drift.without_checks(max(self._cut, jump), len(self._history))
        return self._ranked(np.concatenate([self._veterans[self._veterans >= jump], latest]))

    def _pool_of(self, ranking: Ranking) -> Indices:
        share = max(MIN_POOL, len(ranking.order) // POOL_SHARE)
        size = self._options.pool_size or min(self._full_pool, share)
        return ranking.order[np.isfinite(ranking.scores)][:size]

    @property
    def _has_one_best(self) -> bool:
        """Whether a new best point, or the lack of one, is a sign of anything."""
        return self._history.objectives == 1 and not self._advisor.is_blurred

    def _note_progress(self, ranking: Ranking) -> None:
        """On rugged ground the pool stays scattered, so the draws close in by themselves."""
        self._idle = 0 if ranking.order[0] >= self._seen else self._idle + 1
        if self._has_one_best and len(ranking.order) > WINDOW:
            self._focus = min(self._focus * (NARROWING if self._idle else WIDENING), 1)

    def _is_spent(self, ranking: Ranking) -> bool:
        """Whether the run has long stopped improving, or for a while and has converged."""
        if not self._has_one_best or self._idle < self._full_pool:
            return False
        pool = self._pool_of(ranking)
        if len(pool) < self._full_pool or pool[0] >= self._seen:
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
            scrambler = np.random.default_rng([self._options.seed, self._start, 1])
            sobol = qmc.Sobol(len(space), rng=scrambler)
            cube[0] = sobol.fast_forward(max(number - self._start, 0) + 1).random(1)[0]
        return region.from_cube(cube)

    def _candidates(
        self, ranking: Ranking, region: Region, rng: np.random.Generator
    ) -> tuple[Candidates, Gaussian]:
        pool = self._history.coordinates(self._pool_of(ranking))
        leaders = pool[:1]
        if self._history.objectives > 1 and (ranking.scores == 0).any():
            leaders = self._history.coordinates(ranking.order[ranking.scores == 0])
        return Candidates(self._space, self._choices, region, pool, leaders, rng), self._fit(pool)

    def _fit(self, pool: Floats) -> Gaussian:
        """The pool's pair Gaussian, with its covariance blended into the last."""
        numbers = pool[:, self._space.numbers]
        size = numbers.shape[1]
        fitted = fit_numbers(numbers, conditional=len(pool) > size + 2)
        mean, covariance = fitted.shrunk()
        if self._covariance is not None:
            kept = (1 - 2 / max(len(pool), MIN_POOL)) ** (len(self._history) - self._seen)
            covariance = kept * self._covariance + (1 - kept) * covariance
        return Gaussian(mean, covariance)
