"""One run of `"auto"`: which results it works from, what it has learned, and when it ends.

A restart, or a jump in a drifting objective, begins a new run.
"""

import numpy as np

from asoc_plugins.core.auto.goals import FrontGoal, Goal, NoisyGoal
from asoc_plugins.core.auto.models import Models, Observations
from asoc_plugins.core.results import (
    Drift,
    History,
    Pending,
    Ranking,
    has_converged,
    rank_for_models,
)
from asoc_plugins.core.saving import Record, unpack_count, unpack_position, unpack_positions
from asoc_plugins.core.strategies import Options
from asoc_plugins.core.support import Indices
from asoc_plugins.core.surrogate import WINDOW, Kernel, Posterior, PriorMean

MAX_STEPS = 12  # The kernels take at most this many gradient steps for one proposal.
MAX_POOL = 100  # In many dimensions a larger pool would lag too far behind the best point.
MEMORY = 400  # A long run keeps this many of its best results, and as many of its latest.
CONVERGED = 1e-12  # Relative spread of the pool's losses at which a run has nothing left to find.


class AutoRun:
    """The results from position `start` on, with kernels of their own."""

    def __init__(
        self, history: History, drift: Drift, options: Options, start: int, *, timed: bool = False
    ) -> None:
        self._history, self._drift, self._options = history, drift, options
        dimension = history.space.dimension
        self._pool_size = options.pool_size or min(6 + 2 * dimension, MAX_POOL)
        self._patience = 50 + 15 * dimension  # Updates without a new best that end a run.
        self.start = start
        self.seen = start  # The kernels have learned from the history up to here.
        self._cut = start  # Results before this position are used only if in `_archive`.
        self._archive: Indices = np.empty(0, dtype=np.intp)
        self.idle = 0  # Updates since the best point changed. An update may bring many results.
        # The position of the result that the previous proposal rated best.
        self._favourite: int | None = None
        self.initial_kernel = Kernel.initial(history.space, noisy=options.noisy, timed=timed)
        # Ordered as `Models.kernels`. The failures' kernel is noisy, since they may be random.
        self.kernels = [Kernel.initial(history.space, noisy=True, timed=timed)]

    def goal(self) -> Goal:
        if self._history.objectives > 1:
            return FrontGoal(self._history)
        kernel = self.kernels[1] if len(self.kernels) > 1 else self.initial_kernel
        if not kernel.is_exact:
            return NoisyGoal(self._history, self._favourite if self._options.noisy else None)
        return Goal(self._history)

    def fit(self, observations: Observations, new: int, prior_mean: PriorMean | None) -> Models:
        """The models, after a gradient step on their kernels for each of the `new` results."""
        space, initial, steps = self._history.space, self.initial_kernel, min(new, MAX_STEPS)
        models = Models.fitted(space, observations, self.kernels, initial, steps, prior_mean)
        self.kernels = models.kernels
        return models

    def reranked(self, goal: Goal, ranking: Ranking, surrogate: Posterior) -> Ranking:
        """The goal's ranking by the surrogate. Its first result is kept for the next proposal."""
        ranking = goal.reranked(ranking, surrogate)
        self._favourite = int(ranking.order[0])
        return ranking

    def ranking(self) -> Ranking:
        jump = self._drift.jump
        latest = self._drift.without_checks(max(self._cut, jump), len(self._history))
        among = np.concatenate([self._archive[self._archive >= jump], latest])
        return rank_for_models(self._history, among)

    def pool(self, ranking: Ranking) -> Indices:
        return ranking.order[np.isfinite(ranking.scores)][: self._pool_size]

    def updated(self, pending: Pending) -> tuple["AutoRun", Ranking]:
        """The run to go on with, which is this one or a new one, and its ranked results."""
        run = self._after_drift()
        told, ranking = len(self._history), run.ranking()
        if told > run.seen and run._is_finished(ranking):
            # The results that are still to come would lead back to the old run's optimum.
            run = self._new(told + len(pending.expected()))
        elif len(ranking.order) > 2 * MEMORY + WINDOW:
            run._cut = told - MEMORY
            run._archive = np.sort(ranking.order[ranking.order < run._cut][:MEMORY])
        else:
            return run, ranking
        return run, run.ranking()

    def catch_up(self, ranking: Ranking) -> int:
        """Note whether the new results have brought a new best, and return how many there are."""
        count = len(self._history) - self.seen
        if count:
            self.idle = 0 if ranking.order[0] >= self.seen else self.idle + 1
        self.seen += count
        return count

    def state(self) -> Record:
        return {
            "start": self.start,
            "seen": self.seen,
            "cut": self._cut,
            "archive": self._archive.tolist(),
            "idle": self.idle,
            "favourite": self._favourite,
            "timed": self.initial_kernel.is_timed,
            "kernels": [kernel.state() for kernel in self.kernels],
        }

    def restored(self, state: Record) -> "AutoRun":
        run = self._new(unpack_count(state["start"]), timed=bool(state["timed"]))
        told = len(self._history)
        last = max(told, run.start)  # A run may start ahead, after results that are pending.
        run.seen, run._cut = (unpack_count(state[name], last) for name in ("seen", "cut"))
        run._archive = unpack_positions(state["archive"], told)
        run.idle = unpack_count(state["idle"])
        run._favourite = unpack_position(state["favourite"], told)
        failures, *others = state["kernels"]
        run.kernels[0] = run.kernels[0].restored(failures)
        run.kernels += map(run.initial_kernel.restored, others)
        return run

    def _new(self, start: int, *, timed: bool = False) -> "AutoRun":
        return AutoRun(self._history, self._drift, self._options, start, timed=timed)

    def _after_drift(self) -> "AutoRun":
        """A jump begins a new run. In a slow drift, a run keeps only its latest results."""
        drift = self._drift
        run = self._new(drift.jump) if drift.jump > self.start else self
        start = run.start
        if drift.horizon > start:
            start = max(start, len(self._history) - WINDOW)
        is_drifting = drift.horizon > start
        if is_drifting != run.initial_kernel.is_timed:
            return self._new(start, timed=is_drifting)
        if start > run.start:
            run.start, run._cut, run.seen = start, start, max(run.seen, start)
            run._archive = run._archive[:0]
        return run

    def _is_finished(self, ranking: Ranking) -> bool:
        """Whether the run has long stopped improving, or has converged and stopped for a while."""
        # With noise or several objectives, a new best may be luck or a trade-off, not progress.
        has_one_best = self._history.objectives == 1 and self.initial_kernel.is_exact
        if not has_one_best or self.idle < self._pool_size:
            return False
        pool = self.pool(ranking)
        if len(pool) < self._pool_size or pool[0] >= self.seen:
            return False
        best = Ranking(pool, ranking.scores[: len(pool)])
        return has_converged(self._history, best, CONVERGED) or self.idle > self._patience
