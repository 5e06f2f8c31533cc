"""A model of the loss over the whole space, fitted to a finished search to be read."""

import math

import numpy as np

from asoc_plugins.core.analysis.selection import fit_sparsely
from asoc_plugins.core.results import Conditions, History, rank
from asoc_plugins.core.support import HUGE, Floats, Indices, one_blas_thread
from asoc_plugins.core.surrogate import NOISY_WINDOW, Sample

FEWEST = 10  # With fewer results than this, no model is fitted.
EVEN = 12  # At least this many results show how large the losses usually are.
APART = 0.03  # Results that lie closer than this, in shares of the ranges, count once.
FENCE = 3.0  # A loss is cut to this many times the gap from the least to the upper quartile.
# The model is reliable if, leaving each result out in turn, it explains this share of their
# variance, and that is this many standard errors above nothing.
EXPLAINED, SIGNIFICANT = 0.25, 3.0


class Landscape:
    """Unlike a search's model, it weighs poor results as much as good ones, in the loss's units.

    `positions` are those of the results that it was fitted to, with the best first.
    """

    def __init__(self, history: History, positions: Indices, losses: Floats) -> None:
        self.space, self.positions = history.space, positions
        self._conditions = Conditions(history, len(history))
        self.coordinates = history.coordinates(positions, margin=1)
        self._least, gaps = losses.min(), losses - losses.min()
        even = gaps[: max(EVEN, len(gaps) // 4)]  # The first results are spread over the space.
        gaps = np.minimum(gaps, FENCE * np.quantile(even, 0.75) or gaps.max())
        self.extent = float(self._least), float(self._least + gaps.max())  # Once they are cut.
        values = gaps / gaps.max()
        self._centre, self._unit = gaps.max() * values.mean(), gaps.max() * values.std()
        sample = Sample(self.coordinates, values, 0 * positions, is_warped=False)
        with one_blas_thread(), np.errstate(under="ignore"):
            self._model, self.is_used = fit_sparsely(self.space, sample)
        self.explained = 1 - float(np.mean(self._model.process.left_out_errors() ** 2))

    @classmethod
    def of(cls, history: History, losses: Floats) -> "Landscape | None":
        """The fitted landscape, or None if too few `losses` are finite, or all are the same."""
        order = np.argsort(losses, kind="stable")
        order = order[np.isfinite(losses[order])]
        if len(order) < FEWEST or not history.space.dimension:
            return None
        positions, means = _thinned(history, order, losses.clip(-HUGE, HUGE))
        return cls(history, positions, means) if len(means) > 1 and np.ptp(means) > 0 else None

    @property
    def is_reliable(self) -> bool:
        least = max(EXPLAINED, SIGNIFICANT**2 / (len(self.positions) + SIGNIFICANT**2))
        return self.explained >= least

    @property
    def noise(self) -> float:
        """The standard deviation of what the model takes for noise, in the loss's units."""
        return float(self._unit * self._model.noise)

    @property
    def spread(self) -> float:
        """The standard deviation of the losses that the model was fitted to."""
        return float(self._unit)

    def as_seen(self, coordinates: Floats) -> Floats:
        """The nearest points of the space, with NaN for what the objective would not use."""
        return self.space.encode(self._conditions.apply(self.space.decode(coordinates)))

    def draws(self, count: int, seed: int) -> Floats:
        """Uniform coordinates. An unbounded parameter is drawn over the range of its results."""
        space, (low, high) = self.space, self.ranges()
        return np.asarray(
            low + (high - low) * np.random.default_rng(seed).random((count, len(space)))
        )

    def ranges(self) -> Floats:
        tried = [reduce.reduce(self.coordinates, initial=0.5) for reduce in (np.fmin, np.fmax)]
        return np.where(self.space.is_open, tried, self.space.box)

    def mean(self, seen: Floats) -> Floats:
        return np.asarray(
            self._least + (self._centre + self._unit * self._model.mean(self._used(seen)))
        )

    def predict(self, seen: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of the loss."""
        mean, deviation = self._model.predict(self._used(seen))
        return self._least + (self._centre + self._unit * mean), self._unit * deviation

    def difference(self, first: Floats, second: Floats) -> tuple[float, float]:
        """The mean and the standard deviation of the loss at one point less that at another."""
        encode = self._model.window.encoder
        mean, deviation = self._model.process.difference(
            encode(self._used(first[None])), encode(self._used(second[None]))
        )
        return self._unit * mean, self._unit * deviation

    def _used(self, seen: Floats) -> Floats:
        return np.where(self.is_used, seen, 0)


def landscapes_of(history: History) -> list[Landscape | None]:
    """A landscape for each objective."""
    return [
        Landscape.of(history, comparable_losses(history, i)) for i in range(history.objectives)
    ]


def comparable_losses(history: History, objective: int) -> Floats:
    """A loss for each result. One that was stopped has the loss that it was heading for."""
    losses = history.all_losses[:, objective].copy()
    if history.curves:
        order, scores = rank(history, np.fromiter(history.curves, np.intp))
        losses[order] = scores
    return losses


def _thinned(history: History, order: Indices, losses: Floats) -> tuple[Indices, Floats]:
    """The best result, and then each time the one that is furthest from those chosen so far.

    A search crowds its results about the best, where they would drown out the rest of the space.
    Those that count as one point are averaged.
    """
    space = history.space
    points = np.nan_to_num(history.coordinates(order, margin=1), nan=-2)
    points[:, space.numbers] /= np.maximum(np.ptp(points[:, space.numbers], axis=0), 1)
    by_column = np.ascontiguousarray(points.T)
    chosen, nearest, owners = (
        list[int](),
        np.full(len(order), math.inf),
        np.zeros(len(order), np.intp),
    )
    while len(chosen) < NOISY_WINDOW and nearest[place := int(nearest.argmax())] >= APART**2:
        squares = np.minimum((by_column - by_column[:, [place]]) ** 2, 1).sum(axis=0)
        owners[squares < nearest] = len(chosen)
        nearest = np.minimum(nearest, squares)
        chosen.append(place)
    is_merged = nearest < APART**2
    counts = np.bincount(owners[is_merged])
    shares = losses[order[is_merged]] / counts[owners[is_merged]]
    return order[chosen], np.asarray(np.bincount(owners[is_merged], shares), dtype=float)
