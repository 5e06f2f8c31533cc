"""A model of the loss over the whole space, fitted to a finished search in order to be read."""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from asoc_plugins.core.analysis.anova import Features, draw_functions
from asoc_plugins.core.analysis.outcomes import Outcomes
from asoc_plugins.core.support import HUGE, Floats, Indices, Mask, one_blas_thread

MOST_RESULTS = 120  # The model is fitted to this many. More would take longer, by their cube.
APART = 0.03  # Of results that lie closer than this, in shares of the ranges, one is used.
INACTIVE = -2  # The coordinate of an inactive parameter, which is far from any other value.
EVEN = 12  # This many results, spread over the space, show how large a typical poor loss is.
CAP = 8  # A loss is cut to this many times the gap from the least loss to that poor loss.
DEGREE = 8  # Of the Legendre polynomials that make up a number's effect.
# A stopped result's estimated loss has a standard error equal to its scaled gap to the best loss,
# but at least this.
LEAST_ERROR = 0.3
# The model is reliable if, leaving each result out in turn, it explains this share of their
# variance. Of n results it must also explain k / (n + k), which pure noise seldom reaches. That k
# is `BY_CHANCE`, plus `BY_PARAMETER` for each parameter.
EXPLAINED, BY_CHANCE, BY_PARAMETER = 0.25, 15, 3
MOST_COUNTED = 6  # At most this many parameters count toward k, since few of many matter.


class Landscape:
    """Many functions that could have given the results. They differ where little is known.

    Unlike a search's model, it weighs poor results as much as good ones. `positions` are those of
    the results that it was fitted to, with the best first. Its values are losses less the `least`
    and in units of `unit`.
    """

    def __init__(self, outcomes: Outcomes, positions: Indices, losses: Floats) -> None:
        history = outcomes.history
        self.outcomes, self.space, self.positions = outcomes, history.space, positions
        self.coordinates = history.coordinates(positions, margin=1)
        self.is_stopped = outcomes.is_stopped[positions]
        self.least, gaps = float(losses.min()), losses - losses.min()
        self.unit = float(np.quantile(gaps[gaps > 0][:EVEN], 0.75))
        self.values = np.minimum(gaps, CAP * self.unit) / self.unit
        self.columns: list[int] = [*self.space.numbers.tolist(), *self.space.choices.tolist()]
        tried = [reduce.reduce(self.coordinates, initial=0.5) for reduce in (np.fmin, np.fmax)]
        # An unbounded number has the range of its results.
        self.ranges = np.where(self.space.is_open, tried, self.space.box)
        self._spans = np.fmin(tried[0], self.ranges[0]), np.fmax(tried[1], self.ranges[1])
        # A parameter that was added during the search is missing from results where it is active.
        rows = history.rows[positions]
        is_missing = np.isnan(rows) & ~outcomes.conditions.inactive(rows)
        features = {column: self._fitted_features(column, is_missing) for column in self.columns}
        errors = np.where(self.is_stopped, np.maximum(self.values, LEAST_ERROR), 0)
        with one_blas_thread(), np.errstate(all="ignore"):
            self.functions = draw_functions(features, self.values, errors)

    @classmethod
    def of(cls, outcomes: Outcomes, losses: Floats) -> "Landscape | None":
        """The landscape of one loss for each result, or None if no two distinct points differ."""
        order = np.lexsort((losses, outcomes.is_stopped))
        is_usable = outcomes.has_loss & (np.isfinite(losses) | outcomes.is_stopped)
        if not (order := order[is_usable[order]]).size or not outcomes.space.dimension:
            return None
        positions, means = _thinned(outcomes, order, losses.clip(-HUGE, HUGE))
        is_unknown = np.isnan(means)
        means[is_unknown] = outcomes.estimates(positions[is_unknown])
        positions, means = positions[~np.isnan(means)], means[~np.isnan(means)]
        return cls(outcomes, positions, means) if len(np.unique(means)) > 1 else None

    @cached_property
    def misfit(self) -> float:
        """The share of the results' variance that is unexplained, leaving each out in turn."""
        predicted = np.array([function.left_out for function in self.functions])
        errors = predicted.clip(max=self.values.max()) - self.values
        return float(np.mean(errors**2) / self.values.var())

    @property
    def is_reliable(self) -> bool:
        chance = BY_CHANCE + BY_PARAMETER * min(len(self.columns), MOST_COUNTED)
        least = max(EXPLAINED, chance / (len(self.positions) + chance))
        return self.outcomes.are_enough and 1 - self.misfit >= least

    def losses(self, values: Floats) -> Floats:
        return self.least + self.unit * values

    def rows(self, coordinates: Floats) -> Floats:
        """The nearest rows of the space, with NaN for what the objective would not use."""
        return self.outcomes.conditions.apply(self.space.decode(coordinates))

    def draws(self, count: int, seed: int) -> Floats:
        """Uniform coordinates."""
        low, high = self.ranges
        shares = np.random.default_rng(seed).random((count, len(self.space)))
        return np.asarray(low + (high - low) * shares)

    def sample(self, rows: Floats) -> Floats:
        """Each function's values at these rows."""
        coordinates = self.space.encode(rows)
        features = {c: self.features(c, coordinates[:, c]) for c in self.columns}
        with one_blas_thread():
            values = [function.values(function.products(features)) for function in self.functions]
        return np.asarray(np.minimum(values, CAP))

    def features(self, column: int, coordinates: Floats) -> Floats:
        """A row of features for each coordinate, each with a mean of zero over the range.

        The last feature is zero here. `_fitted_features` uses it to mark a missing value.
        """
        if self.space.is_choice[column]:
            # The options that were not tried share one feature.
            tried = np.unique(self.coordinates[:, column])
            hot = coordinates[:, None] == tried[~np.isnan(tried)]
            if hot.shape[1] <= self.space.high[column]:
                hot = np.column_stack([hot, ~hot.any(axis=1)])
            count = hot.shape[1]
            matrix = (count * hot - 1) / math.sqrt(max(count - 1, 1))
        else:
            low, high = (ends[column] for ends in self._spans)
            places = 2 * (np.nan_to_num(coordinates) - low) / (high - low or 1) - 1
            norms = np.sqrt(2 * np.arange(DEGREE + 1) + 1)
            matrix = (legvander(places.clip(-1, 1), DEGREE) * norms)[:, 1:]
        matrix[np.isnan(coordinates)] = 0
        return np.column_stack([matrix, np.zeros(len(matrix))])

    def _fitted_features(self, column: int, is_missing: Mask) -> Features:
        matrix = self.features(column, self.coordinates[:, column])
        matrix[:, -1] = is_missing[:, column]
        # A line and a parabola are equally likely, and each further degree is less so.
        degrees = np.maximum(np.arange(matrix.shape[1]) - 1.0, 0)
        if self.space.is_choice[column]:
            degrees[:] = 0
        degrees[-1] = 0 if is_missing[:, column].any() else math.inf
        return Features(matrix, degrees)


def _thinned(outcomes: Outcomes, order: Indices, losses: Floats) -> tuple[Indices, Floats]:
    """The first result, and then each time the one that is furthest from those chosen so far.

    A search crowds its results about the best, where they would drown out the rest of the space.
    A point that has finished several times gets the mean of its losses.
    """
    space = outcomes.space
    points = np.nan_to_num(outcomes.history.coordinates(order, margin=1), nan=INACTIVE)
    points[:, space.numbers] /= np.maximum(np.ptp(points[:, space.numbers], axis=0), 1)
    by_column, nearest = np.ascontiguousarray(points.T), np.full(len(order), math.inf)
    chosen, means = list[int](), list[float]()
    losses, is_finished = losses[order], outcomes.is_finished[order]
    while len(chosen) < MOST_RESULTS and nearest[place := int(nearest.argmax())] >= APART**2:
        squares = np.minimum((by_column - by_column[:, [place]]) ** 2, 1).sum(axis=0)
        nearest, repeats = np.minimum(nearest, squares), losses[(squares == 0) & is_finished]
        chosen.append(place)
        means.append((repeats / len(repeats)).sum() if len(repeats) > 1 else losses[place])
    return order[chosen], np.array(means)
