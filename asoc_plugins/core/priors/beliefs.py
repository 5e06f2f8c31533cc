"""What a prior says about one space: where to begin, and what loss to expect elsewhere."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from asoc_plugins.core.priors.prior import EarlierStudy, Point, Prior, matched_row, renamed
from asoc_plugins.core.region import SAME, Region
from asoc_plugins.core.space import Space
from asoc_plugins.core.support import Floats
from asoc_plugins.core.surrogate import GaussianProcess, Kernel, Posterior, Sample, Window, fit

STEPS = 20  # Gradient steps that fit an earlier study's kernel.
FIRST_POINTS = 3  # Proposals that come from the earlier studies alone.
CONSIDERED = 300  # They are chosen among this many of the studies' best points. More take longer.
APART = 0.2  # These first points differ by this share of some range, or in an option.
NEAR = 0.3  # A guess promises a lower loss within about this share of each of its ranges.
DEPTH = 2.0  # How much lower, in standard deviations of the targets, before any result is in.
# Before any result the weights add up to `TRUST`, and each is uncertain by `DOUBT`. More trust
# gains more from a good prior, and takes longer to leave a bad one.
TRUST, DOUBT = 0.7, 1.0
HEAVIEST = 3  # Only this many of the studies, by their weights, are consulted for each candidate.


def _rows(space: Space, points: Sequence[Point]) -> Floats:
    return np.array([matched_row(space, p) for p in points]).reshape(len(points), len(space))


class _StudyModel:
    """An earlier study's Gaussian process, which ignores the parameters that the study lacked."""

    def __init__(self, space: Space, rows: Floats, losses: Floats) -> None:
        self._space, self.rows, self._losses = space, rows, losses
        self._is_known = ~np.isnan(rows).all(axis=0)
        self._at_results: dict[bytes, float] = {}

    @classmethod
    def of(cls, space: Space, study: EarlierStudy) -> "_StudyModel | None":
        """The study's model, or None if none of its successes has a parameter of this space."""
        rows = _rows(space, study.points)
        is_kept = ~np.isnan(rows).all(axis=1) & ~np.isnan(study.losses)
        is_usable = np.isfinite(study.losses[is_kept]).any()
        return cls(space, rows[is_kept], study.losses[is_kept]) if is_usable else None

    def __call__(self, coordinates: Floats) -> Floats:
        return self._posterior.mean(np.where(self._is_known, coordinates, 0))

    def at_results(self, points: dict[bytes, Floats], keys: list[bytes]) -> list[float]:
        """The predictions for `keys`, which are cached.

        Each point is predicted on its own, so that its rounding does not depend on the batch.
        """
        known = self._at_results
        for key in points.keys() - known.keys():
            known[key] = float(self(points[key][None])[0])
        return [known[key] for key in keys]

    @cached_property
    def _posterior(self) -> Posterior:
        space = self._space
        coordinates = space.encode(self.rows).clip(space.lower - 1, space.upper + 1)
        ages = np.zeros(len(self._losses), np.intp)
        sample = Sample(np.where(self._is_known, coordinates, 0), self._losses, ages)
        return fit(space, sample, Kernel.initial(space, noisy=True, plain=True), steps=STEPS)


class Beliefs:
    """A prior, matched to a space. It fits nothing until a prediction is needed."""

    def __init__(self, space: Space, prior: Prior) -> None:
        self._space, prior = space, renamed(prior, space.columns)
        models = (_StudyModel.of(space, study) for study in prior.studies)
        self._studies = [model for model in models if model is not None]
        rows = _rows(space, prior.guesses)
        self._guesses = space.snap(rows[~np.isnan(rows).all(axis=1)])

    def __bool__(self) -> bool:
        return bool(self._studies or len(self._guesses))

    @property
    def first_points(self) -> int:
        """How many proposals the prior chooses by itself."""
        return len(self._guesses) + (FIRST_POINTS if self._studies else 0)

    def untried_guesses(self, known: Floats) -> Floats:
        """The rows of the guesses that none of the `known` coordinates is close to."""
        coordinates = self._space.encode(self._guesses)
        is_close = [
            ((np.abs(known - guess) <= SAME) | np.isnan(guess)).all(axis=1).any()
            for guess in coordinates
        ]
        return np.asarray(self._guesses[~np.array(is_close, dtype=bool)])

    def promising(self, region: Region, known: Floats, spare: Floats) -> Floats:
        """The earlier studies' points that lie apart from the `known` ones, most promising first.

        `spare` coordinates fill in what a point lacks. The very first proposal goes by the losses
        as told, since a define-by-run space is not yet whole enough to fit a model.
        """
        if not self._studies:
            return known[:0]
        each = math.ceil(CONSIDERED / len(self._studies))
        rows = np.vstack([study.rows[:each] for study in self._studies])
        points, seen = region.snapped(np.where(np.isnan(rows), spare, self._space.encode(rows)))
        if not len(known):
            return points
        differences = np.abs(np.nan_to_num(seen, nan=-1)[:, None] - np.nan_to_num(known, nan=-1))
        is_apart = (differences.max(axis=2) >= APART).all(axis=1)
        expected = sum(study(seen[is_apart]) for study in self._studies)
        return np.asarray(points[is_apart][np.argsort(expected, kind="stable")])

    def prior_mean(self, window: Window, kernel: Kernel) -> Callable[[Floats], Floats]:
        """The sum of the studies' predictions and the guesses' dips, weighted to fit the results.

        The weights are zero or more, and come from generalised least squares under the kernel.
        """
        coordinates, parts = window.coordinates, list[Callable[[Floats], Floats]](self._studies)
        keys = [point.tobytes() for point in coordinates]
        points = dict(zip(keys, coordinates, strict=True))
        columns = [np.array(study.at_results(points, keys)) for study in self._studies]
        if len(self._guesses):
            parts.append(self._beside_guesses)
            columns.append(self._beside_guesses(coordinates))
        table = np.column_stack(columns)
        centres = table.mean(axis=0)
        process = GaussianProcess(kernel, window.inputs, window.targets, fit_mean=False)
        table, targets = process.whitened(table - centres), process.whitened(window.targets)
        used = np.arange(len(parts))
        weights = _weights(table, targets)
        if len(used) > HEAVIEST:
            used = np.argsort(-weights, kind="stable")[:HEAVIEST]
            weights = _weights(table[:, used], targets)
        chosen = [(w, parts[i], centres[i]) for w, i in zip(weights, used, strict=True) if w]
        return lambda points: sum(
            (w * (part(points) - centre) for w, part, centre in chosen), np.zeros(len(points))
        )

    def _beside_guesses(self, coordinates: Floats) -> Floats:
        """A loss that is level, but for a dip at each guess."""
        guesses = self._space.encode(self._guesses)
        is_given = ~np.isnan(guesses)
        gaps = np.nan_to_num(np.abs(coordinates[:, None] - guesses), nan=1).clip(max=1)
        squares = (np.where(is_given, gaps / NEAR, 0) ** 2).sum(axis=2) / is_given.sum(axis=1)
        return np.asarray(-DEPTH / (1 + squares.min(axis=1)))


def _weights(table: Floats, targets: Floats) -> Floats:
    """Non-negative least squares, with one more equation that holds each weight near its share."""
    count = table.shape[1]
    rows = np.vstack([table, np.eye(count) / DOUBT])
    return np.asarray(nnls(rows, np.r_[targets, np.full(count, TRUST / count / DOUBT)])[0])
