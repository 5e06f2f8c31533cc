"""The surrogate as others use it: `fit` it to results, then `predict` and `score` candidates."""

import math
from typing import NamedTuple

import numpy as np

from asoc_plugins.core.saving import Record
from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats, Indices
from asoc_plugins.core.surrogate.acquisition import Acquisition
from asoc_plugins.core.surrogate.kernel import Kernel
from asoc_plugins.core.surrogate.local_model import LocalModel, Sample

MAX_CONSTRAINTS = 6  # More than this share one model, of the largest of them.
MAX_FRONT = 64  # Points of the front that a candidate is measured against: accuracy against time.
# If more than `MAX_MISSES` of the `LATEST` results were infeasible, a safety margin applies.
LATEST, MAX_MISSES = 8, 3


class TrainingData(NamedTuple):
    """Results to fit. The models are local, and are centred on the first."""

    coordinates: Floats
    losses: Floats  # A column for each objective, and NaN for a failure.
    constraints: Floats  # NaN where one was not reported.
    ages: Indices  # How many results have come since each.
    incumbents: Indices  # Which of them a candidate has to beat. All of those are feasible.


class Surrogate:
    """A Gaussian process for each objective and constraint.

    Their kernels' parameters are kept from one `fit` to the next. If it is `timed`, the objective
    drifts and a result's age is one more input. If `plain`, the kernels keep one length
    scale per parameter however many results there are, and warp no input. `OPTIMISM` explains
    `optimistic`.
    """

    def __init__(
        self,
        space: Space,
        *,
        noisy: bool,
        timed: bool = False,
        plain: bool = False,
        optimistic: bool = True,
    ) -> None:
        self._space, self._is_plain, self._is_optimistic = space, plain, optimistic
        self.is_noisy, self.is_timed = noisy, timed
        self.kernels: list[Kernel] = []  # For the objectives, then for the constraints.

    @property
    def smooths(self) -> bool:
        """Whether its predictions are a better guide than the told losses."""
        return self.is_noisy or self.is_timed

    def fit(
        self, data: TrainingData, *, steps: int, fit_mean: bool, pending: Floats | None = None
    ) -> None:
        """Take `steps` gradient steps on the kernels' parameters, and condition on the data.

        `pending` are the coordinates of points that have no result yet. `GaussianProcess`
        explains `fit_mean`, which applies to the objectives.
        """
        pending = data.coordinates[:0] if pending is None else pending
        incumbents = _thinned(data.losses, data.incumbents)
        self._objectives, self._constraints = self._local_models(data, incumbents, steps)
        for model in self._objectives:
            model.fit(pending, steps=steps, fit_mean=fit_mean)
        for model in self._constraints:
            model.fit(pending, steps=steps, fit_mean=True)
        self._acquisition = Acquisition(
            self._objectives,
            self._constraints,
            data.coordinates[incumbents],
            safety=_safety_margin(data),
            smooths=self.smooths,
            noisy=self.is_noisy,
            exploits=fit_mean,
            optimistic=self._is_optimistic,
        )

    def predict(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """The first objective's mean and standard deviation, on the scale of its targets."""
        return self.first.predict(coordinates)

    def score(self, coordinates: Floats) -> Floats:
        """The logarithm of the acquisition function. Higher is better."""
        return self._acquisition(coordinates)

    def aim_at_best_of(self, coordinates: Floats) -> None:
        """Where fixed values put the incumbent out of reach, have the best of these be beaten."""
        self._acquisition.aim_at(float(self.predict(coordinates)[0].min()))

    @property
    def first(self) -> LocalModel:
        """The model of the first objective, which says what results were used, and their shape."""
        return self._objectives[0]

    @property
    def is_exact(self) -> bool:
        """Whether the told losses of one objective alone decide which point is best."""
        return len(self._objectives) == 1 and not (self._constraints or self.smooths)

    def state(self) -> Record:
        return {"timed": self.is_timed, "metrics": [kernel.state() for kernel in self.kernels]}

    def restore(self, state: Record) -> None:
        kernels = self._first_kernels(len(state["metrics"]))
        for kernel, saved in zip(kernels, state["metrics"], strict=True):
            kernel.restore(saved)

    def _first_kernels(self, count: int) -> list[Kernel]:
        while len(self.kernels) < count:
            kernel = Kernel(self._space, timed=self.is_timed, noisy=self.is_noisy)
            if self._is_plain:
                kernel.warping = kernel.warping.without_bends()
            self.kernels = [*self.kernels, kernel]
        return self.kernels[:count]

    def _local_models(
        self, data: TrainingData, incumbents: Indices, steps: int
    ) -> tuple[list[LocalModel], list[LocalModel]]:
        """Those of the objectives, and those of the constraints that some result has violated."""
        space, (coordinates, losses, constraints, ages, _) = self._space, data
        if constraints.shape[1] > MAX_CONSTRAINTS:
            constraints = _largest(constraints)
        constraints = _finite(constraints)
        kernels = self._first_kernels(losses.shape[1] + constraints.shape[1])
        single = losses.shape[1] == 1  # On a front, the middling values of each matter as well.
        objectives = [
            LocalModel(
                space,
                kernel,
                Sample(coordinates, column, ages),
                column[incumbents],
                magnify=single,
            )
            for kernel, column in zip(kernels, losses.T, strict=False)
        ]
        limits = []
        for kernel, column in zip(kernels[len(objectives) :], constraints.T, strict=True):
            if (column > 0).any():
                known = ~np.isnan(column)
                sample = Sample(coordinates[known], column[known], ages[known])
                limits.append(LocalModel(space, kernel, sample, _threshold(column), magnify=True))
        if steps and not self._is_plain:
            for kernel in kernels:
                kernel.allow_rotation(len(coordinates))
        return objectives, limits


def _thinned(losses: Floats, incumbents: Indices) -> Indices:
    """Of a large Pareto front, the points nearest the first result and the least crowded ones."""
    if len(incumbents) <= MAX_FRONT or losses.shape[1] == 1:
        return incumbents
    ranks = np.argsort(np.argsort(losses[np.r_[0, incumbents]], axis=0), axis=0)
    nearest = incumbents[np.argsort(((ranks[1:] - ranks[0]) ** 2).sum(axis=1))]
    return np.union1d(nearest[: MAX_FRONT // 2], incumbents[: MAX_FRONT // 2])


def _largest(constraints: Floats) -> Floats:
    """Each result's largest constraint, once all are scaled to a like size."""
    sizes = np.abs(np.where(np.isfinite(constraints), constraints, 0))
    typical = np.median(sizes, axis=0)
    with np.errstate(over="ignore"):
        scaled = constraints / np.where(typical > 0, typical, 1)
    return np.asarray(np.fmax.reduce(scaled, axis=1, keepdims=True))


def _finite(constraints: Floats) -> Floats:
    """With each infinity cut to its column's largest finite size, on the same side of zero."""
    if not np.isinf(constraints).any():
        return constraints
    sizes = np.abs(np.where(np.isfinite(constraints), constraints, 0)).max(axis=0)
    sizes[sizes == 0] = 1
    return np.asarray(np.clip(constraints, -sizes, sizes))


def _threshold(values: Floats) -> Floats:
    """The value that separates feasible from infeasible.

    It is zero, unless the constraint reports exactly zero wherever it holds. Then it is half the
    least violation, or the model would give every feasible point a chance of only a half.
    """
    is_flat = not (values < 0).any() and (values == 0).any()
    return np.array([values[values > 0].min() / 2 if is_flat else 0.0])


def _safety_margin(data: TrainingData) -> float:
    """How many standard deviations inside the predicted feasible region a candidate must lie.

    A model can be confident about a constraint's boundary and yet wrong. Without a margin after
    several infeasible results, the search would keep proposing just outside the boundary.
    """
    misses = int((data.constraints[data.ages <= LATEST] > 0).any(axis=1).sum())
    return (misses - MAX_MISSES) / 2 if misses > MAX_MISSES and len(data.incumbents) else -math.inf
