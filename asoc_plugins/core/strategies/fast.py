"""`strategy="fast"`: the pair Gaussian alone, by generations, with restarts."""

import copy
import math

import numpy as np

from asoc_plugins.core.pairs import UNIFORM_VARIANCE, Deviates, Gaussian, Tracker, deviations
from asoc_plugins.core.results import Ranking, rank
from asoc_plugins.core.saving import Record, pack, unpack, unpack_count, unpack_positions
from asoc_plugins.core.strategies.base import BatchStrategy
from asoc_plugins.core.strategies.region import Region
from asoc_plugins.core.strategies.selection import has_converged, rank_for_models
from asoc_plugins.core.support import Floats, Indices

DRAWS_PER_PLACE = 2  # A generation is this many times the pool: a broad view against speed.
DOUBLINGS = 6  # Each restart doubles the pool, and after this many it is small again.
NOISY_PACE = 50  # With noise, the pool doubles over this many times its first size in results.
PUSHED = 5  # One draw in this many is pushed ahead along the mean's path.
CENTRAL = 0.1  # With noise, those draws instead keep only this share of their way from the mean.
CHOICE_RATE = 0.3  # How fast the options' shares follow the pool: speed against early lock-in.
STALL = 15  # Idle generations, beyond twice the patience, that end a run.
CONVERGED = 1e-11  # Relative spread of the pool's losses at which a run has nothing left to find.
HOPELESS = 1e-3  # The same, as a share of how far the run is behind an earlier one.
COLLAPSED = 1e-28  # The variance at which draws differ by little more than rounding.


class Fast(BatchStrategy):
    """A generation ends once enough results are in, whichever asks they answer.

    Of a pool, only the best point is carried into the next: more would make it collapse.
    """

    def _prepare(self) -> None:
        self._first_size = self._options.pool_size or int(4 + 2 * math.sqrt(self._space.dimension))
        shape = len(self._space.numbers), len(self._space)
        self._deviates = Deviates(self._options.seed, *shape, even=True)
        self._has_steps = bool(self._space.step[self._space.numbers].any())
        self._horizon = 0
        self._begin_run(0, 0, None)

    def _begin_run(self, start: int, restarts: int, champion: int | None) -> None:
        self._seen = start  # The model knows the history up to here, or passes over it.
        self._restarts = restarts
        self._champion = champion  # The best point of the earlier runs.
        self._pool: Indices = np.empty(0, dtype=np.intp)
        self._tracker: Tracker | None = None
        self._shares = self._categorical.even

    @property
    def _size(self) -> int:
        if self._options.noisy:  # Ever finer differences need ever more draws to average over.
            growth = math.sqrt(
                max(self._seen - self._horizon, 0) / (NOISY_PACE * self._first_size)
            )
            return int(self._first_size * min(1 + growth, 2**DOUBLINGS))
        return self._first_size << self._restarts % (DOUBLINGS + 1)

    def batch_size(self) -> int:
        generation = DRAWS_PER_PLACE * self._size
        missing = self._seen + generation - len(self._history)
        return missing if 0 < missing < generation else generation

    def pool(self) -> Indices:
        ahead = self._advanced()
        order, scores = rank(self._history, np.union1d(ahead._pool, ahead._fresh()))
        return order[~np.isnan(scores)][: ahead._size]

    def gaussian(self) -> Gaussian:
        tracker = self._advanced()._tracker
        return Gaussian.of_cube(len(self._space.numbers)) if tracker is None else tracker.gaussian

    def state(self) -> Record:
        return {
            "seen": self._seen,
            "horizon": self._horizon,
            "restarts": self._restarts,
            "champion": self._champion,
            "pool": self._pool.tolist(),
            "tracker": self._tracker and self._tracker.state(),
            "shares": pack(self._shares),
        }

    def restore(self, state: Record) -> None:
        last = len(self._history) - 1
        champion = state["champion"] and unpack_count(state["champion"], last)
        self._begin_run(unpack_count(state["seen"]), unpack_count(state["restarts"]), champion)
        self._horizon = unpack_count(state["horizon"], last + 1)
        self._pool = unpack_positions(state["pool"], last + 1)
        self._shares = unpack(state["shares"], len(self._shares))
        if state["tracker"] is not None:
            self._tracker = Tracker.from_state(state["tracker"], len(self._space.numbers))

    def _draw(self, first: int, normal: Floats, uniform: Floats, region: Region) -> Floats:
        self._advance()
        space, tracker = self._space, self._tracker
        if tracker is None:
            return self._recentred(region.from_cube(uniform), self._champion)
        root = self._with_steps(tracker.gaussian).root() if self._has_steps else tracker.root
        numbers = tracker.mean + deviations(normal, root)
        special = numbers[-first % PUSHED :: PUSHED]
        if self._options.noisy:  # The mean then beats any draw, and `best` should get near it.
            special += (1 - CENTRAL) * (tracker.mean - special)
        else:
            special += tracker.push()
        if len(space.numbers) == len(space):
            return numbers
        drawn = np.zeros(uniform.shape)
        drawn[:, space.numbers] = numbers
        shares = self._shares + self._mutation * (self._categorical.even - self._shares)
        drawn[:, space.choices] = self._categorical.draw(shares, uniform[:, space.choices])
        return drawn

    def _fresh(self) -> Indices:
        return self._drift.without_checks(self._seen, len(self._history))

    def _advanced(self) -> "Fast":
        """A twin that has learned from the latest results. No update changes an array in place."""
        twin = copy.copy(self)
        twin._advance()
        return twin

    def _advance(self) -> None:
        if self._drift.horizon > self._horizon:
            self._follow_drift()
        told = len(self._history)
        if told - self._seen < DRAWS_PER_PLACE * self._size:
            return
        elite, fresh = self._pool[self._pool >= self._horizon][:1], self._fresh()
        if self._options.noisy:  # The best of a noisy pool is the luckiest.
            elite = elite[:0]
        elif elite.size and elite[0] >= self._seen:
            fresh = fresh[fresh != elite[0]]
        order, scores = rank_for_models(self._history, np.concatenate([elite, fresh]))
        drawn = told - self._seen
        size = self._size if self._tracker is None else max(self._size, drawn // 4)
        pool, self._seen = order[np.isfinite(scores)][:size], told
        if len(pool) < 2:
            self._pool = pool
            if self._tracker is not None:
                self._restart()
            return
        improved = [*pool.tolist(), *elite.tolist()].index(elite[0]) if elite.size else 0
        self._learn(pool, improved, drawn)
        if self._options.noisy and self._tracker is not None:
            self._tracker = self._tracker.above_noise(
                self._history.coordinates(order)[:, self._space.numbers]
            )
        if self._is_spent(Ranking(pool, scores[: len(pool)])):
            self._restart()

    def _learn(self, pool: Indices, improved: int, drawn: int) -> None:
        space, points = self._space, self._history.coordinates(pool)
        numbers = points[:, space.numbers]
        if self._tracker is None:
            variance = UNIFORM_VARIANCE * self._reach(self._champion)[space.numbers] ** 2
            self._tracker = Tracker.about(numbers, variance, drawn)
        else:
            self._tracker = self._tracker.updated(numbers, improved, noisy=self._options.noisy)
        if space.choices.size:
            latest = self._categorical.first_slot(points)
            blend = (1 - CHOICE_RATE) * self._shares + CHOICE_RATE * latest
            self._shares = self._categorical.normalised(blend)
        self._pool = pool

    def _is_spent(self, pool: Ranking) -> bool:
        """Whether the run has converged, has stalled, or cannot catch up with an earlier one."""
        assert self._tracker is not None
        tracker = self._tracker
        if tracker.idle > 2 * tracker.patience(self._size) + STALL:
            return True
        if tracker.mean.size and tracker.gaussian.variances.max() < COLLAPSED:
            return not (self._has_steps or self._space.choices.size)
        behind, champion = 0.0, None if self._options.noisy else self._champion
        if champion is not None and self._history.is_feasible(np.array([champion]))[0]:
            behind = float(pool.scores[0]) - float(self._history.losses[champion])
        return has_converged(self._history, pool, CONVERGED, HOPELESS * behind)

    def _restart(self) -> None:
        rivals = self._pool[:1].tolist() + ([] if self._champion is None else [self._champion])
        order, _ = rank(self._history, np.array(rivals, dtype=np.intp))
        champion = int(order[0]) if order.size else None
        # The results that are still to come would lead back to the old run's optimum.
        start = self._seen + len(self._pending.expected())
        self._begin_run(start, self._restarts + 1, champion)

    def _follow_drift(self) -> None:
        drift = self._drift
        if drift.jump > self._horizon:
            self._begin_run(drift.jump, 0, drift.jump)
        else:
            self._pool, self._champion, self._restarts = np.array([drift.horizon]), None, 0
            if self._tracker is not None:
                self._tracker = self._tracker.refreshed(is_outpaced=drift.is_outpaced)
        self._horizon = drift.horizon
