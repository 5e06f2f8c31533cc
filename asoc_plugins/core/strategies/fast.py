"""`strategy="fast"`: the pair Gaussian without a surrogate, a generation at a time.

`FastStrategy` serves one objective, and `ParetoStrategy` several.
"""

import copy
import math

import numpy as np

from asoc_plugins.core.pairs import (
    UNIFORM_VARIANCE,
    AdaptiveGaussian,
    Deviates,
    Gaussian,
    deviations,
    fit_numbers,
)
from asoc_plugins.core.region import Region
from asoc_plugins.core.results import Ranking, has_converged, rank, rank_for_models
from asoc_plugins.core.saving import (
    Record,
    pack,
    unpack_between,
    unpack_count,
    unpack_position,
    unpack_positions,
)
from asoc_plugins.core.strategies.base import BatchStrategy, PoolStrategy
from asoc_plugins.core.support import Floats, Indices

GENERATION_FACTOR = 2  # A generation is this many times the pool. More explores, but is slower.
DOUBLINGS = 6  # Each restart doubles the pool, and after this many it is small again.
# With noise, the pool grows with the square root of the number of results. It has doubled once
# that number is this many times the pool's initial size.
NOISY_PACE = 50
SHIFTED = 5  # One draw in this many is shifted ahead along the mean's recent path.
CENTRAL = 0.1  # With noise, those draws instead lie near the mean, at this share of their offset.
CHOICE_RATE = 0.3  # How fast the options' shares follow the pool. Faster would settle too early.
STALL = 15  # Idle generations, beyond twice the patience, that end a run.
CONVERGED = 1e-11  # Relative spread of the pool's losses at which a run has nothing left to find.
# A run also ends once that spread is below this share of its gap to an earlier run's best.
HOPELESS = 1e-3
COLLAPSED = 1e-28  # The variance at which draws differ by little more than rounding.


class FastStrategy(BatchStrategy):
    """A generation ends once enough results are in, whichever asks they answer.

    Only the best point of a pool is carried into the next, since more would shrink the Gaussian
    too fast.
    """

    def _prepare(self) -> None:
        self._first_size = self._options.pool_size or int(4 + 2 * math.sqrt(self._space.dimension))
        shape = len(self._space.numbers), len(self._space)
        self._deviates = Deviates(self._options.seed, *shape, mirrored=True)
        self._has_steps = bool(self._space.step[self._space.numbers].any())
        self._horizon = 0
        self._begin_run(0, 0, None)

    def _begin_run(self, start: int, restarts: int, earlier_best: int | None) -> None:
        self._seen = start  # Results before here have been learned from, or are skipped.
        self._restarts = restarts
        self._earlier_best = earlier_best  # The best point of the earlier runs.
        self._pool: Indices = np.empty(0, dtype=np.intp)
        self._model: AdaptiveGaussian | None = None
        self._shares = self._categorical.even

    @property
    def _size(self) -> int:
        if self._options.noisy:  # Near the optimum, more draws are needed to average out noise.
            results = max(self._seen - self._horizon, 0)
            growth = math.sqrt(results / (NOISY_PACE * self._first_size))
            return int(self._first_size * min(1 + growth, 2**DOUBLINGS))
        return self._first_size << self._restarts % (DOUBLINGS + 1)

    def batch_size(self) -> int:
        generation = GENERATION_FACTOR * self._size
        missing = self._seen + generation - len(self._history)
        return missing if 0 < missing < generation else generation

    def pool(self) -> Indices:
        ahead = self._advanced()
        latest = self._new_results()  # These results count even if they have just ended a run.
        among = np.union1d(ahead._pool, latest[latest >= ahead._horizon])
        order, scores = rank(self._history, among)
        return order[~np.isnan(scores)][: self._size]

    def leaders(self) -> Indices:
        self._advance()
        return self._pool[:1]

    def gaussian(self) -> Gaussian:
        model = self._advanced()._model
        return Gaussian.of_cube(len(self._space.numbers)) if model is None else model.gaussian

    def state(self) -> Record:
        return {
            "seen": self._seen,
            "horizon": self._horizon,
            "restarts": self._restarts,
            "champion": self._earlier_best,
            "pool": self._pool.tolist(),
            "tracker": self._model and self._model.state(),
            "shares": pack(self._shares),
        }

    def restore(self, state: Record) -> None:
        told = len(self._history)
        earlier_best = unpack_position(state["champion"], told)
        self._begin_run(unpack_count(state["seen"]), unpack_count(state["restarts"]), earlier_best)
        self._horizon = unpack_count(state["horizon"], told)
        self._pool = unpack_positions(state["pool"], told)
        self._shares = unpack_between(state["shares"], 0, 1, len(self._shares))
        if state["tracker"] is not None:
            self._model = AdaptiveGaussian.from_state(state["tracker"], len(self._space.numbers))

    def _draw(self, first: int, normal: Floats, uniform: Floats, region: Region) -> Floats:
        self._advance()
        space, model = self._space, self._model
        if model is None:
            return self._recentred(region.from_cube(uniform), self._earlier_best)
        root = self._with_steps(model.gaussian).root() if self._has_steps else model.root
        numbers = model.mean + deviations(normal, root)
        special = numbers[-first % SHIFTED :: SHIFTED]
        if self._options.noisy:  # The mean is then better than the draws, so try points near it.
            special += (1 - CENTRAL) * (model.mean - special)
        else:
            special += model.mean_shift()
        if len(space.numbers) == len(space):
            return numbers
        drawn = np.zeros(uniform.shape)
        drawn[:, space.numbers] = numbers
        shares = self._shares + self._mutation * (self._categorical.even - self._shares)
        drawn[:, space.choices] = self._categorical.draw(shares, uniform[:, space.choices])
        return drawn

    def _new_results(self) -> Indices:
        return self._drift.without_checks(self._seen, len(self._history))

    def _advanced(self) -> "FastStrategy":
        """A copy that has learned from the latest results. Updates change no array in place."""
        clone = copy.copy(self)
        clone._advance()
        return clone

    def _advance(self) -> None:
        if self._drift.horizon > self._horizon:
            self._follow_drift()
        told = len(self._history)
        if told - self._seen < GENERATION_FACTOR * self._size:
            return
        elite, fresh = self._pool[self._pool >= self._horizon][:1], self._new_results()
        if self._options.noisy:  # The best loss is then mostly luck, so no point is kept.
            elite = elite[:0]
        elif elite.size and elite[0] >= self._seen:
            fresh = fresh[fresh != elite[0]]
        order, scores = rank_for_models(self._history, np.concatenate([elite, fresh]))
        drawn = told - self._seen
        size = self._size if self._model is None else max(self._size, drawn // 4)
        pool, self._seen = order[np.isfinite(scores)][:size], told
        if len(pool) < 2:
            self._pool = pool
            if self._model is not None:
                self._restart()
            return
        improved = [*pool.tolist(), *elite.tolist()].index(elite[0]) if elite.size else 0
        self._learn(pool, improved, drawn)
        if self._options.noisy and self._model is not None:
            ranked = self._history.coordinates(order)[:, self._space.numbers]
            self._model = self._model.above_noise(ranked)
        if self._is_finished(Ranking(pool, scores[: len(pool)])):
            self._restart()

    def _learn(self, pool: Indices, improved: int, drawn: int) -> None:
        space, points = self._space, self._history.coordinates(pool)
        numbers = points[:, space.numbers]
        if self._model is None:
            variance = UNIFORM_VARIANCE * self._box_size(self._earlier_best)[space.numbers] ** 2
            self._model = AdaptiveGaussian.about(numbers, variance, drawn)
        else:
            noisy = self._options.noisy
            hasty = self._restarts == 0 and not noisy  # Later runs are there to be thorough.
            self._model = self._model.updated(numbers, improved, noisy=noisy, hasty=hasty)
        if space.choices.size:
            latest = self._categorical.first_slot(points)
            blend = (1 - CHOICE_RATE) * self._shares + CHOICE_RATE * latest
            self._shares = self._categorical.normalised(blend)
        self._pool = pool

    def _is_finished(self, pool: Ranking) -> bool:
        """Whether the run has converged, has stalled, or cannot catch up with an earlier one."""
        assert self._model is not None
        model = self._model
        if model.idle > 2 * model.patience(self._size) + STALL:
            return True
        if model.mean.size and model.gaussian.variances.max() < COLLAPSED:
            return not (self._has_steps or self._space.choices.size)
        behind, earlier_best = 0.0, None if self._options.noisy else self._earlier_best
        if earlier_best is not None and self._history.is_feasible(np.array([earlier_best]))[0]:
            behind = float(pool.scores[0]) - float(self._history.losses[earlier_best])
        return has_converged(self._history, pool, CONVERGED, HOPELESS * behind)

    def _restart(self) -> None:
        rivals = [p for p in (*self._pool[:1], self._earlier_best) if p is not None]
        order, _ = rank(self._history, np.array(rivals, dtype=np.intp))
        earlier_best = int(order[0]) if order.size else None
        # The results that are still to come would lead back to the old run's optimum.
        start = self._seen + len(self._pending.expected())
        self._begin_run(start, self._restarts + 1, earlier_best)

    def _follow_drift(self) -> None:
        drift = self._drift
        if drift.jump > self._horizon:
            self._begin_run(drift.jump, 0, drift.jump)
        else:
            self._pool, self._earlier_best, self._restarts = np.array([drift.horizon]), None, 0
            if self._model is not None:
                self._model = self._model.refreshed(is_outpaced=drift.is_outpaced)
        self._horizon = drift.horizon


POOL_SIZE = 40  # Pool size for each objective after the first. More is finer, but slower.
MAX_POOL = 400  # Sorting a pool into fronts takes quadratic time.
FINEST = 0.05  # Each draw's multiple of the Gaussian's spread is log-uniform from this to 1.5.
MUTATED = 0.2  # The share of draws that instead redraw about one parameter uniformly.


class ParetoStrategy(PoolStrategy):
    """Draws lie about the pool's points, since one mean would sit in the middle of the front."""

    def _prepare(self) -> None:
        space, objectives = self._space, self._history.objectives
        self._size = self._options.pool_size or min(POOL_SIZE * (objectives - 1), MAX_POOL)
        shape = len(space.numbers), 2 * len(space) + 3
        self._deviates = Deviates(self._options.seed, *shape, mirrored=False)
        self._model: tuple[Floats, Floats] | None = None

    def batch_size(self) -> int:
        return max(self._size // 2, 2)

    def pool(self) -> Indices:
        told, pool, seen = len(self._history), self._pool, self._seen
        if (pool < self._drift.horizon).any():  # The latest results are the least out of date.
            pool, seen = pool[:0], max(told - 2 * self._size, self._drift.jump)
        among = np.r_[pool, self._drift.without_checks(seen, told)]
        order, scores = rank_for_models(self._history, among)
        return order[np.isfinite(scores)][: self._size]

    def gaussian(self) -> Gaussian:
        return self._fit(self.pool() if self._is_due() else self._pool)

    def leaders(self) -> Indices:
        self._advance()
        return self._pool

    def _advance(self) -> None:
        if self._is_due():
            self._pool, self._seen, self._model = self.pool(), len(self._history), None

    def _is_due(self) -> bool:
        return len(self._history) - self._seen >= self.batch_size()

    def _fit(self, pool: Indices) -> Gaussian:
        numbers = self._history.coordinates(pool)[:, self._space.numbers]
        return fit_numbers(numbers, conditional=False).shrunk()

    def _draw(self, first: int, normal: Floats, uniform: Floats, region: Region) -> Floats:
        space = self._space
        self._advance()
        (parent, scale, kind), (cube, chances) = uniform[:, :3].T, np.hsplit(uniform[:, 3:], 2)
        fresh = region.from_cube(cube)
        if len(self._pool) < 2:
            return fresh
        if self._model is None:
            gaussian = self._with_steps(self._fit(self._pool))
            self._model = self._history.coordinates(self._pool), gaussian.root()
        points, root = self._model
        drawn = points[(parent * len(points)).astype(np.intp)]
        scales = np.where(kind < MUTATED, 0, FINEST * (1.5 / FINEST) ** scale)
        drawn[:, space.numbers] += deviations(normal, root) * scales[:, None]
        redrawn = (chances == chances.min(axis=1, keepdims=True)) & (kind < MUTATED)[:, None]
        redrawn |= space.is_choice & (chances < 0.5 / len(space))
        return np.where(redrawn | np.isnan(drawn), fresh, drawn)
